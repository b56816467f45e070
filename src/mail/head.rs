//! A message's header block, with each field exactly as it was folded (RFC 5322 2.2).

use std::borrow::Cow;

use mail_parser::parsers::MessageStream;

use crate::base::text;

/// How much of a header block is read and kept. Our relays' lines are at the top, so padding
/// further down changes nothing.
pub const MAX_HEAD: usize = 256 << 10;

const MAX_DECODED: usize = 1000;

pub struct Field<'a> {
    pub name: &'a str,
    pub value: Cow<'a, str>,
}

pub struct Head<'a> {
    pub bytes: &'a [u8],
    /// The whole message, from its first field on.
    pub message: &'a [u8],
    pub fields: Vec<Field<'a>>,
    /// The sender in an mbox `From ` line.
    pub mbox_sender: Option<&'a [u8]>,
    /// Whether the empty line that ends the block was seen.
    pub is_complete: bool,
}

impl<'a> Head<'a> {
    pub fn parse(message: &'a [u8]) -> Self {
        let mut rest = message
            .strip_prefix(b"\xef\xbb\xbf")
            .unwrap_or(message)
            .trim_ascii_start();
        let mut mbox_sender = None;
        if let Some(from_line) = rest
            .strip_prefix(b"From ")
            .filter(|after| !after.trim_ascii_start().starts_with(b":"))
        {
            mbox_sender = from_line
                .split(u8::is_ascii_whitespace)
                .next()
                .filter(|sender| !matches!(*sender, b"" | b"-"));
            rest = from_line
                .splitn(2, |byte| *byte == b'\n')
                .nth(1)
                .unwrap_or_default();
        }
        let message = rest;
        let rest = &rest[..rest.len().min(MAX_HEAD)];
        // Each field's start and end; a line that starts with white space continues the last one.
        let mut spans = Vec::<(usize, usize)>::new();
        let mut end = 0;
        let mut is_complete = false;
        for line in rest.split_inclusive(|byte| *byte == b'\n') {
            match (line, spans.last_mut()) {
                (b"\n" | b"\r\n", _) => is_complete = true,
                ([b' ' | b'\t', ..], Some((_, last_end))) => *last_end = end + line.len(),
                _ => spans.push((end, end + line.len())),
            }
            if is_complete {
                break;
            }
            end += line.len();
        }
        let fields = spans
            .into_iter()
            .filter_map(|(start, end)| field(&rest[start..end]))
            .collect();
        Self {
            bytes: &rest[..end],
            message,
            fields,
            mbox_sender,
            is_complete,
        }
    }

    pub fn all<'h>(&'h self, name: &'h str) -> impl Iterator<Item = &'h str> {
        self.fields
            .iter()
            .filter(move |field| field.name.eq_ignore_ascii_case(name))
            .map(|field| field.value.trim())
    }

    pub fn get<'h>(&'h self, name: &'h str) -> Option<&'h str> {
        self.all(name).next()
    }

    /// The start of a field's text, on one line and with its encoded words read (RFC 2047).
    pub fn decoded(&self, name: &str) -> String {
        let value = self.get(name).unwrap_or_default();
        let value = &value[..value.floor_char_boundary(MAX_DECODED)];
        let line = format!("{value}\n");
        let decoded = MessageStream::new(line.as_bytes()).parse_unstructured();
        decoded.as_text().unwrap_or_default().to_owned()
    }

    /// The envelope sender as the delivering server recorded it; empty for the null sender.
    pub fn return_path(&self) -> Option<String> {
        let written = self
            .get("Return-Path")
            .map(Cow::from)
            .or_else(|| self.mbox_sender.map(text::decode_loosely))?;
        let sender = written.trim_matches(['<', '>', ' ']);
        Some(if sender.eq_ignore_ascii_case("MAILER-DAEMON") {
            String::new()
        } else {
            text::excerpt(sender, 320)
        })
    }

    /// Whether this is a report on another message's delivery (RFC 3464, RFC 6522), or one of the
    /// plain bounces of Exim and qmail.
    pub fn is_delivery_report(&self) -> bool {
        self.get("Content-Type")
            .is_some_and(|kind| text::strip_prefix_any_case(kind, "multipart/report").is_some())
            || self.get("X-Failed-Recipients").is_some()
            || self
                .all("Received")
                .any(|line| line.starts_with("(qmail ") && line.contains(" invoked for bounce)"))
    }

    /// Whether the message says that a program wrote it (RFC 3834 5, and older habits).
    pub fn is_automatic(&self) -> bool {
        let keyword = |value: &str| {
            value
                .split([';', '('])
                .next()
                .unwrap_or_default()
                .trim()
                .to_ascii_lowercase()
        };
        self.all("Auto-Submitted")
            .any(|value| keyword(value) != "no")
            || self
                .all("Precedence")
                .any(|value| keyword(value) == "auto_reply")
            || ["X-Autoreply", "X-Autorespond"]
                .iter()
                .any(|name| self.get(name).is_some())
    }
}

fn field(bytes: &[u8]) -> Option<Field<'_>> {
    let (name, value) = bytes.split_at(bytes.iter().position(|byte| *byte == b':')?);
    let name = std::str::from_utf8(name.trim_ascii_end()).ok()?;
    (!name.is_empty() && name.bytes().all(|byte| byte.is_ascii_graphic())).then(|| Field {
        name,
        value: text::decode_loosely(&value[1..]),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_block_ends_at_the_first_empty_line() {
        let head = Head::parse(b"\xef\xbb\xbfFrom MAILER-DAEMON Tue Mar  3 10:00:00 2026\nRECEIVED : a\r\n\tb\r\nSubject: caf\xe9\r\n\r\nReceived: body\r\n");
        assert_eq!(head.all("Received").collect::<Vec<_>>(), ["a\r\n\tb"]);
        assert_eq!(head.get("subject"), Some("café"));
        assert_eq!(head.return_path().as_deref(), Some(""));
        assert!(head.is_complete && head.bytes.ends_with(b"\xe9\r\n"));
    }
}
