//! Invented mail, and a client for LMTP and SMTP.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

/// A Received line as Postfix writes it, with a decoy HELO and a queue id of its own.
pub fn received(source: &str, at: i64) -> String {
    static QUEUE_ID: AtomicU64 = AtomicU64::new(0);
    let id = QUEUE_ID.fetch_add(1, Ordering::Relaxed);
    let date = jiff::Timestamp::from_second(at)
        .unwrap()
        .strftime("%a, %d %b %Y %T +0000");
    format!(
        "Received: from [198.51.100.250] (unknown [{source}])\r\n\tby mx.example.org (Postfix) with ESMTP id {id:08X}; {date}\r\n"
    )
}

pub fn spam_at(source: &str, at: i64) -> String {
    format!(
        "{}From: s@example.net\r\nSubject: offer\r\n\r\nthe secret body\r\n",
        received(source, at)
    )
}

pub fn spam(source: &str) -> String {
    spam_at(source, super::now())
}

pub trait Stream: Read + Write + Send {}
impl<T: Read + Write + Send> Stream for T {}

pub struct Lmtp(BufReader<Box<dyn Stream>>);

impl Lmtp {
    pub fn over(stream: impl Stream + 'static) -> Self {
        Self(BufReader::new(Box::new(stream)))
    }

    /// Connected, with the greeting still unread.
    pub fn connect(port: u16) -> io::Result<Self> {
        let stream = TcpStream::connect(("127.0.0.1", port))?;
        stream.set_read_timeout(Some(Duration::from_secs(30)))?;
        stream.set_nodelay(true)?;
        Ok(Self::over(stream))
    }

    pub fn tcp(port: u16) -> Self {
        Self::connect(port).unwrap().greeted()
    }

    pub fn greeted(mut self) -> Self {
        assert_eq!((self.code(), self.say("LHLO mx.example.org")), (220, 250));
        self
    }

    pub fn send(&mut self, bytes: impl AsRef<[u8]>) {
        self.0.get_mut().write_all(bytes.as_ref()).ok();
    }

    /// All lines of the next reply; empty if the connection is gone.
    pub fn reply(&mut self) -> String {
        let mut reply = String::new();
        while self.0.read_line(&mut reply).unwrap_or(0) > 0
            && reply
                .lines()
                .last()
                .is_some_and(|line| line.get(3..4) == Some("-"))
        {}
        reply
    }

    /// The next reply's code; 0 if the connection is gone.
    pub fn code(&mut self) -> u16 {
        self.reply()
            .get(..3)
            .map_or(0, |code| code.parse().unwrap())
    }

    pub fn say(&mut self, line: &str) -> u16 {
        self.send(format!("{line}\r\n"));
        self.code()
    }

    /// Returns the code of the first refusal, or of the reply to the message.
    pub fn deliver(&mut self, from: &str, to: &str, message: &str) -> u16 {
        for command in [
            format!("MAIL FROM:<{from}>"),
            format!("RCPT TO:<{to}>"),
            "DATA".into(),
        ] {
            match self.say(&command) {
                250 | 354 => {}
                refusal => {
                    self.say("RSET");
                    return refusal;
                }
            }
        }
        self.say(&format!(
            "{}\r\n.",
            message
                .trim_end()
                .replace("\r\n", "\n")
                .replace('\n', "\r\n")
                .replace("\n.", "\n..")
        ))
    }
}

/// An mbox with one message from each source.
pub fn mbox(sources: impl IntoIterator<Item = String>) -> String {
    mbox_at(sources, super::now())
}

pub fn mbox_at(sources: impl IntoIterator<Item = String>, at: i64) -> String {
    sources
        .into_iter()
        .map(|source| {
            format!(
                "From a@example.net Tue Mar  3 10:00:00 2026\n{}\n\n",
                spam_at(&source, at)
            )
        })
        .collect()
}
