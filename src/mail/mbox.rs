//! Splits an mbox into its messages' header blocks (RFC 4155 appendix A).
//!
//! Some writers escape a body's `From ` line only after an empty line. Splitting anywhere else would
//! let a spammer write a second message, with any source, into the first.

use std::io::{self, BufRead, Read};

use super::head::MAX_HEAD;
use crate::base::saved::Stream;

/// Up to [`MAX_HEAD`] bytes of the next line. The rest of a longer one is skipped.
fn next_line(input: &mut Stream) -> io::Result<Vec<u8>> {
    let mut line = Vec::new();
    if input.take(MAX_HEAD as u64).read_until(b'\n', &mut line)? == MAX_HEAD
        && !line.ends_with(b"\n")
    {
        input.skip_until(b'\n')?;
    }
    Ok(line)
}

/// The first line that is not blank, without a byte-order mark.
pub fn first_line(input: &mut Stream) -> io::Result<Vec<u8>> {
    loop {
        let line = next_line(input)?;
        let text = line.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&line);
        if line.is_empty() || !text.trim_ascii().is_empty() {
            return Ok(text.to_vec());
        }
    }
}

fn has_time(line: &[u8]) -> bool {
    line.windows(3)
        .any(|time| time[0].is_ascii_digit() && time[1] == b':' && time[2].is_ascii_digit())
}

/// `From sender Tue Mar  3 10:00:00 2026`, the sender alone, or one of Thunderbird's bare forms.
pub fn is_separator(line: &[u8]) -> bool {
    let has_sender_or_time =
        |rest: &[u8]| has_time(rest) || (rest.contains(&b'@') && !rest.contains(&b' '));
    is_bare(line)
        || after_from(line).is_some_and(|rest| !rest.starts_with(b":") && has_sender_or_time(rest))
}

fn after_from(line: &[u8]) -> Option<&[u8]> {
    line.strip_prefix(b"From ").map(<[u8]>::trim_ascii)
}

fn is_bare(line: &[u8]) -> bool {
    matches!(after_from(line), Some(b"" | b"-"))
}

fn is_empty_line(line: &[u8]) -> bool {
    matches!(line, b"\n" | b"\r\n")
}

pub struct Mbox {
    input: Stream,
    /// The line that starts the next message.
    separator: Option<Vec<u8>>,
    /// Whether the first line ends in stray white space, and so the empty lines do too.
    is_padded: bool,
    /// Whether the first line has a time, and so the other separators do too.
    is_timed: bool,
    /// Whether it starts as Thunderbird's do, whose versions mix lines with and without a time.
    is_thunderbirds: bool,
    /// Whether the last message had a separator in it that was not followed.
    has_doubt: bool,
}

impl Mbox {
    pub fn new(separator: Vec<u8>, input: Stream) -> Self {
        let is_padded =
            !is_bare(&separator) && !is_empty_line(&separator[separator.trim_ascii_end().len()..]);
        Self {
            input,
            is_timed: has_time(&separator),
            is_thunderbirds: separator.starts_with(b"From - "),
            separator: Some(separator),
            is_padded,
            has_doubt: false,
        }
    }

    fn read_head(&mut self, mut head: Vec<u8>) -> io::Result<Vec<u8>> {
        let mut in_body = false;
        let mut after_blank = false;
        loop {
            let line = next_line(&mut self.input)?;
            let separates =
                is_separator(&line) && (has_time(&line) || !self.is_timed || self.is_thunderbirds);
            if line.is_empty() || (after_blank && separates) {
                self.separator = Some(line).filter(|line| !line.is_empty());
                return Ok(head);
            }
            // "From 9:00 to 17:00" is no reason for doubt.
            self.has_doubt |= separates && (line.contains(&b'@') || is_bare(&line));
            self.has_doubt |= after_blank && is_separator(&line) && is_bare(&line);
            if !in_body && head.len() < MAX_HEAD {
                head.extend_from_slice(&line);
            }
            after_blank = is_empty_line(&line) || (self.is_padded && line.trim_ascii().is_empty());
            in_body |= after_blank;
        }
    }
}

impl Iterator for Mbox {
    type Item = io::Result<Vec<u8>>;

    fn next(&mut self) -> Option<Self::Item> {
        if std::mem::take(&mut self.has_doubt) {
            return Some(Err(io::Error::other(
                "a \"From \" line in it has no empty line before it, or is unlike the first, so what follows was not read as a message",
            )));
        }
        let separator = self.separator.take()?;
        Some(self.read_head(separator))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn split(text: &str) -> Vec<bool> {
        let mut input: Stream = Box::new(io::Cursor::new(text.to_owned()));
        let first = first_line(&mut input).unwrap();
        assert!(is_separator(&first));
        Mbox::new(first, input).map(|head| head.is_ok()).collect()
    }

    #[test]
    fn messages_are_split_however_saved_and_a_doubtful_split_is_reported() {
        let clean =
            "From a@example.net Tue Mar  3 10:00:00 2026\nSubject: x\n\nOpen\nFrom 9:00, text\n\n"
                .repeat(2);
        for saved in [
            format!("\u{feff}\n \n{clean}"),
            clean.replace('\n', " \n"),
            clean.replace('\n', "\r\r\n"),
            clean.replace("a@example.net Tue Mar  3 10:00:00 2026", ""),
            clean.replace("a@example.net Tue Mar  3 10:00:00 2026", "- "),
            clean
                .replacen("a@example.net", "-", 1)
                .replace("a@example.net Tue Mar  3 10:00:00 2026", ""),
            clean.replace(" Tue Mar  3 10:00:00 2026", ""),
        ] {
            assert_eq!(split(&saved), [true, true], "{saved}");
        }
        assert_eq!(
            split(&clean.replace("Open", "From b@example.net")),
            [true, true]
        );
        for gap in ["text\n", "text\n \n"] {
            assert_eq!(split(&clean.replace("text\n\n", gap)), [true, false]);
        }
    }

    #[test]
    fn a_bare_separator_after_timed_ones_is_reported() {
        let rest = "Subject: a\n\ntext\n\nFrom - \nSubject: b\n\ntext\n";
        let separator = b"From a@example.net Tue Mar  3 10:00:00 2026\n".to_vec();
        let mut mbox = Mbox::new(separator, Box::new(rest.as_bytes()));
        assert!(mbox.any(|message| message.is_err()));
    }
}
