//! A scripted IMAP server, which bends the grammar as real ones do.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard};

use super::mail;

pub struct Folder {
    /// As LIST shows them.
    pub attributes: &'static str,
    pub name: &'static str,
    pub uid_validity: u32,
    /// Each with its flags. The UID is one more than the index.
    pub messages: Vec<(&'static str, String)>,
}

/// `messages` are flags and a source.
pub fn folder(
    attributes: &'static str,
    name: &'static str,
    messages: &[(&'static str, &str)],
) -> Folder {
    let messages = messages
        .iter()
        .map(|(flags, source)| (*flags, mail::spam(source)));
    Folder {
        attributes,
        name,
        uid_validity: 1,
        messages: messages.collect(),
    }
}

#[derive(Default)]
pub struct Script {
    pub folders: Vec<Folder>,
    /// A command that has the first text gets the second as its answer, with its tag for `TAG`.
    pub overrides: Vec<(&'static str, &'static str)>,
    /// Without tags, and with logins decoded.
    pub heard: Vec<String>,
    /// Every message's INTERNALDATE; without it, the present.
    pub stored_at: Option<i64>,
}

pub struct Server {
    pub port: u16,
    script: Arc<Mutex<Script>>,
}

impl Server {
    pub fn start(folders: Vec<Folder>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let script = Arc::new(Mutex::new(Script {
            folders,
            ..Script::default()
        }));
        let shared = script.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let script = shared.clone();
                std::thread::spawn(move || converse(stream, &script).ok());
            }
        });
        Self { port, script }
    }

    pub fn url(&self) -> String {
        format!("imap://ann@127.0.0.1:{}", self.port)
    }

    pub fn script(&self) -> MutexGuard<'_, Script> {
        self.script.lock().unwrap()
    }

    pub fn times_heard(&self, part: &str) -> usize {
        self.script()
            .heard
            .iter()
            .filter(|command| command.contains(part))
            .count()
    }
}

fn converse(mut stream: TcpStream, script: &Mutex<Script>) -> io::Result<()> {
    let mut lines = BufReader::new(stream.try_clone()?).lines();
    stream.write_all(b"* OK [CAPABILITY IMAP4rev1 ] ready\r\n")?;
    let mut open = 0;
    while let Some(line) = lines.next().transpose()? {
        let (tag, command) = line.split_once(' ').unwrap();
        let mut command = command.to_owned();
        if command.starts_with("AUTHENTICATE") {
            stream.write_all(b"+\r\n")?;
            let encoded = lines.next().transpose()?.unwrap_or_default();
            let decoded = data_encoding::BASE64.decode(encoded.as_bytes()).unwrap();
            command += &format!(" {}", String::from_utf8_lossy(&decoded));
        }
        let answer = script.lock().unwrap().answer(command, &mut open);
        stream.write_all(answer.replace("TAG", tag).as_bytes())?;
    }
    Ok(())
}

impl Script {
    fn answer(&mut self, command: String, open: &mut usize) -> String {
        self.heard.push(command.clone());
        if let Some((_, answer)) = self
            .overrides
            .iter()
            .find(|(part, _)| command.contains(part))
        {
            return (*answer).into();
        }
        let words: Vec<_> = command.split(' ').collect();
        let untagged = match words[0] {
            "CAPABILITY" => "* CAPABILITY IMAP4rev1 AUTH=PLAIN AUTH=XOAUTH2 NAMESPACE \r\n".into(),
            "NAMESPACE" => "* NAMESPACE ((\"\" \"/\")) ((\"Others/\" \"/\")) NIL\r\n".into(),
            "LIST" => {
                let line = |Folder {
                                attributes, name, ..
                            }: &Folder| {
                    format!(
                        "* LIST ({attributes}) \"/\" {{{}}}\r\n{name}\r\n",
                        name.len()
                    )
                };
                self.folders.iter().map(line).collect()
            }
            "EXAMINE" => {
                let is_meant = |folder: &Folder| command == format!("EXAMINE {:?}", folder.name);
                *open = self.folders.iter().position(is_meant).unwrap();
                let Folder {
                    uid_validity,
                    messages,
                    ..
                } = &self.folders[*open];
                let flags = "* FLAGS (\\Seen [Gmail]/Sent Mail a(b) 100%)";
                format!(
                    "{flags}\r\n* {} EXISTS\r\n* OK [UIDVALIDITY {uid_validity}]\r\n",
                    messages.len()
                )
            }
            "UID" => self.fetch(*open, words[2], command.contains("BODY.PEEK[HEADER]")),
            _ => String::new(),
        };
        untagged + "TAG OK done\r\n"
    }

    fn fetch(&self, open: usize, set: &str, wants_head: bool) -> String {
        let is_asked = |uid: usize| {
            set.split(',').any(|run| {
                let (first, last) = run.split_once(':').unwrap_or((run, run));
                (first.parse().unwrap()..=last.parse().unwrap_or(usize::MAX)).contains(&uid)
            })
        };
        let date = jiff::Timestamp::from_second(self.stored_at.unwrap_or_else(super::now))
            .unwrap()
            .strftime("%e-%b-%Y %T +0000")
            .to_string();
        let mut answer = String::new();
        for (uid, (flags, text)) in (1..)
            .zip(&self.folders[open].messages)
            .filter(|(uid, _)| is_asked(*uid))
        {
            let data = match wants_head {
                true => format!("BODY[HEADER] {{{}}}\r\n{text}", text.len()),
                false => format!("FLAGS ({flags}) INTERNALDATE \"{date}\""),
            };
            answer += &format!("* {uid} FETCH ({data} UID {uid})\r\n");
            answer += "* 99 EXISTS\r\n* 1 FETCH (FLAGS (\\Deleted))\r\n* OK Still here {9}\r\n* XNEWS ((\r\n";
        }
        answer
    }
}
