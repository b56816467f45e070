//! The LMTP dialogue (RFC 2033), without sockets: bytes in, replies and whole messages out.

pub mod data;

use std::io::Write;

use smtp_proto::{Error, Request};

use self::Reply::{Farewell, Mistake, Normal};
use self::data::Data;
use super::envelope::Envelope;
use crate::base::text;

pub const MAX_MESSAGE: usize = 100 << 20;
/// RFC 5321 4.5.3.1.4 asks for 512, and extensions add to that.
const MAX_LINE: usize = 4096;
const MAX_RECIPIENTS: usize = 1000;
const MAX_ERRORS: u32 = 100;

pub struct Delivery {
    pub envelope: Envelope,
    /// The first [`MAX_KEPT`] bytes.
    pub message: Vec<u8>,
    pub oversized: bool,
}

pub enum Step {
    NeedInput,
    /// Store this, then give its recipients their replies with [`Delivery::reply`].
    Deliver(Delivery),
    Close,
}

#[derive(Default)]
pub struct Session {
    greeted: bool,
    envelope: Envelope,
    /// The line so far, or its start if it is too long to keep.
    line: Vec<u8>,
    data: Option<Data>,
    errors: u32,
}

/// A reply line, by what it means for the session.
#[derive(Clone, Copy)]
enum Reply {
    Normal(&'static str),
    /// The client broke the protocol. Too many of these end the session.
    Mistake(&'static str),
    Farewell(&'static str),
}

impl Reply {
    fn write(self, output: &mut Vec<u8>) {
        let (Normal(line) | Mistake(line) | Farewell(line)) = self;
        output.extend_from_slice(line.as_bytes());
        output.extend_from_slice(b"\r\n");
    }
}

impl Session {
    pub fn is_in_transaction(&self) -> bool {
        self.envelope.sender.is_some()
    }

    /// Consumes `input` up to the next thing that the caller has to do.
    pub fn feed(
        &mut self,
        input: &mut &[u8],
        output: &mut Vec<u8>,
        host: &str,
        accepts: impl Fn(&str) -> bool,
    ) -> Step {
        while !input.is_empty() {
            if let Some(data) = &mut self.data {
                if !data.feed(input) {
                    break;
                }
                let Data { kept, size, .. } = self.data.take().unwrap_or_default();
                self.errors = 0;
                return Step::Deliver(Delivery {
                    envelope: std::mem::take(&mut self.envelope),
                    message: kept,
                    oversized: size > MAX_MESSAGE,
                });
            }
            let (part, rest) =
                input.split_at(memchr::memchr(b'\n', input).map_or(input.len(), |end| end + 1));
            *input = rest;
            self.line
                .extend_from_slice(&part[..part.len().min(MAX_LINE + 1 - self.line.len())]);
            if self.line.len() > MAX_LINE && !part.ends_with(b"\n") {
                Mistake("500 5.5.2 Line longer than 4096 bytes; closing").write(output);
                return Step::Close;
            }
            if part.ends_with(b"\n") {
                let line = std::mem::take(&mut self.line);
                let reply = if line.len() > MAX_LINE {
                    Mistake("500 5.5.2 Line longer than 4096 bytes")
                } else {
                    self.command(&line, output, host, &accepts)
                };
                reply.write(output);
                self.errors += u32::from(matches!(reply, Mistake(_)));
                if self.errors > MAX_ERRORS {
                    Farewell("421 4.7.0 Too many errors").write(output);
                }
                if matches!(reply, Farewell(_)) || self.errors > MAX_ERRORS {
                    return Step::Close;
                }
            }
        }
        Step::NeedInput
    }

    fn command(
        &mut self,
        line: &[u8],
        output: &mut Vec<u8>,
        host: &str,
        accepts: impl Fn(&str) -> bool,
    ) -> Reply {
        let request = match Request::parse(&mut line.iter()) {
            Ok(request) => request,
            // Our mail server accepted it, so it is evidence. A refusal would let a spammer off.
            Err(Error::InvalidSenderAddress) => return self.mail(&path_in(line), 0),
            Err(Error::InvalidRecipientAddress) if accepts(&path_in(line)) => {
                return self.recipient(&path_in(line), accepts);
            }
            Err(Error::InvalidRecipientAddress) => {
                return Mistake("501 5.1.3 Bad recipient address");
            }
            Err(Error::UnknownCommand) => return Mistake("500 5.5.1 Unknown command"),
            Err(Error::UnsupportedParameter { .. }) => {
                return Normal("555 5.5.4 Unsupported parameter");
            }
            Err(_) => return Mistake("501 5.5.4 Syntax error"),
        };
        match request {
            Request::Lhlo { .. } => {
                self.greeted = true;
                self.envelope = Envelope::default();
                write!(output, "250-{host}\r\n250-PIPELINING\r\n250-ENHANCEDSTATUSCODES\r\n250-8BITMIME\r\n250-SIZE {MAX_MESSAGE}\r\n").ok();
                Normal("250 SMTPUTF8")
            }
            // RFC 2033 4.1
            Request::Helo { .. } | Request::Ehlo { .. } => {
                Mistake("500 5.5.1 This is LMTP: say LHLO")
            }
            // The parser drops the one address that needs no domain (RFC 5321 4.1.1.3).
            Request::Mail { from }
                if from.address.is_empty()
                    && line
                        .to_ascii_lowercase()
                        .windows(12)
                        .any(|text| text == b"<postmaster>") =>
            {
                self.mail("postmaster", from.size)
            }
            Request::Mail { from } => self.mail(&from.address, from.size),
            Request::Rcpt { to } => self.recipient(&to.address, accepts),
            // RFC 2033 4.2
            Request::Data if self.envelope.recipients.is_empty() => {
                Mistake("503 5.5.1 No valid recipients")
            }
            Request::Data => {
                self.data = Some(Data::new(!line.ends_with(b"\r\n")));
                Normal("354 End data with <CR><LF>.<CR><LF>")
            }
            Request::Rset => {
                self.envelope = Envelope::default();
                Normal("250 2.0.0 Ok")
            }
            Request::Noop { .. } => Normal("250 2.0.0 Ok"),
            Request::Vrfy { .. } => Normal("252 2.5.0 Addresses are not verified"),
            Request::Quit => Farewell("221 2.0.0 Bye"),
            _ => Mistake("502 5.5.1 Command not implemented"),
        }
    }

    fn mail(&mut self, sender: &str, size: usize) -> Reply {
        if !self.greeted {
            return Mistake("503 5.5.1 Say LHLO first");
        }
        if self.is_in_transaction() {
            return Mistake("503 5.5.1 A sender was already given");
        }
        // RFC 1870 6.1
        if size > MAX_MESSAGE {
            return Normal("552 5.3.4 Message larger than 100 MiB");
        }
        self.envelope.sender = Some(text::excerpt(sender, 320));
        Normal("250 2.1.0 Ok")
    }

    fn recipient(&mut self, recipient: &str, accepts: impl Fn(&str) -> bool) -> Reply {
        if !self.is_in_transaction() {
            return Mistake("503 5.5.1 Give a sender first");
        }
        if !accepts(recipient) {
            return Normal("550 5.1.1 No such recipient");
        }
        // RFC 5321 4.5.3.1.10
        if self.envelope.recipients.len() >= MAX_RECIPIENTS {
            return Normal("452 4.5.3 More than 1000 recipients");
        }
        self.envelope
            .recipients
            .push(text::printable(recipient).into_owned());
        Normal("250 2.1.5 Ok")
    }
}

/// The address in a MAIL or RCPT command that does not parse.
fn path_in(line: &[u8]) -> String {
    let line = text::decode_loosely(line);
    let path = line.split_once(':').map_or("", |(_, path)| path.trim());
    let address = path
        .strip_prefix('<')
        .and_then(|rest| rest.rsplit_once('>'))
        .map_or(path, |(address, _)| address);
    // An empty address would be taken for the null sender.
    if address.is_empty() {
        "?".into()
    } else {
        address.into()
    }
}

impl Delivery {
    /// One reply for each accepted recipient (RFC 2033 4.2).
    pub fn reply(&self, stored: bool, output: &mut Vec<u8>) {
        let reply = match (stored, self.oversized) {
            (false, _) => Normal("451 4.3.0 Cannot store the message; try again later"),
            (true, true) => Normal("552 5.3.4 Message larger than 100 MiB"),
            (true, false) => Normal("250 2.0.0 Ok"),
        };
        self.envelope
            .recipients
            .iter()
            .for_each(|_| reply.write(output));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Feeds `input` in pieces of `size`; returns the reply codes and the messages.
    fn talk(input: &[u8], size: usize) -> (String, Vec<Vec<u8>>) {
        let mut session = Session::default();
        let mut output = Vec::new();
        let mut messages = Vec::new();
        for mut piece in input.chunks(size) {
            while let Step::Deliver(delivery) =
                session.feed(&mut piece, &mut output, "h", |to| to.contains("trap"))
            {
                delivery.reply(true, &mut output);
                messages.push(delivery.message);
            }
        }
        let output = String::from_utf8(output).unwrap();
        (
            output
                .lines()
                .filter(|line| &line[3..4] == " ")
                .map(|line| &line[..3])
                .collect::<Vec<_>>()
                .join(" "),
            messages,
        )
    }

    #[test]
    fn a_pipelined_dialogue_reads_the_same_in_pieces_of_any_size() {
        let input = b"EHLO a\r\nMAIL FROM:<>\r\nLHLO a\r\nMAIL FROM:<a b@@c> SIZE=9\r\nDATA\r\nRCPT TO:<trap@x.test>\r\nRCPT TO:<no@x.test>\r\n\
                      RCPT TO:<trap@x.test>\r\nDATA\r\n..a\r\n\r\nb\n.\nc\n.\r\n.\rd\r\n.\r\nMAIL FROM:<> SIZE=999999999\r\nQUIT\r\n";
        for size in 1..input.len() {
            let (codes, messages) = talk(input, size);
            assert_eq!(codes, "500 503 250 250 503 250 550 250 354 250 250 552 221");
            assert_eq!(messages, [b".a\r\n\r\nb\n.\nc\n.\r\n\rd\r\n"]);
        }
    }

    #[test]
    fn a_client_that_uses_bare_line_feeds_throughout_is_understood() {
        assert_eq!(
            talk(
                b"LHLO a\nMAIL FROM:<>\nRCPT TO:<trap@x.test>\nDATA\na\n.\n",
                7
            )
            .1,
            [b"a\n"]
        );
    }
}
