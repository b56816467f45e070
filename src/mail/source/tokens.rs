//! Splits a Received line into words and comments (RFC 5322 3.2.2).

use crate::base::range::Addr;
use crate::base::text::{self, strip_prefix_any_case};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Token<'a> {
    Word(&'a str),
    /// What stands between a pair of parentheses, nested ones included.
    Comment(&'a str),
    Semicolon,
}

impl Token<'_> {
    pub fn is_word(self, wanted: &str) -> bool {
        matches!(self, Token::Word(word) if word.eq_ignore_ascii_case(wanted))
    }
}

/// Turns each line break, with the white space after it, into one space. A tab that follows no
/// line break stays: Haraka lets tabs through in HELO, and there they must not split words.
pub fn unfold(line: &str) -> String {
    let parts = line
        .split('\n')
        .map(|part| part.trim_start_matches([' ', '\t']).trim_end_matches('\r'));
    parts.collect::<Vec<_>>().join(" ").trim().to_owned()
}

pub fn tokens(mut text: &str) -> Vec<Token<'_>> {
    let mut found = Vec::new();
    loop {
        text = text.trim_start();
        let (token, length) = match text.as_bytes() {
            [] => return found,
            [b';', ..] => (Token::Semicolon, 1),
            [b'(', ..] => match comment_end(text) {
                Some(end) => (Token::Comment(text[1..end].trim()), end + 1),
                None => (Token::Word(text), text.len()),
            },
            _ => {
                let start = if text.starts_with("<\"") {
                    quoted_end(text)
                } else {
                    0
                };
                let rest = text[start..].find(|c: char| c.is_whitespace() || c == '(' || c == ';');
                let end = rest.map_or(text.len(), |length| start + length);
                (Token::Word(&text[..end]), end)
            }
        };
        found.push(token);
        text = &text[length..];
    }
}

fn comment_end(text: &str) -> Option<usize> {
    let mut depth = 0usize;
    text.bytes().position(|byte| {
        depth = depth + usize::from(byte == b'(') - usize::from(byte == b')');
        depth == 0
    })
}

/// Where the quoted local part ends in `<"a b"@host>`; at the end of the text if it never does.
fn quoted_end(text: &str) -> usize {
    text::closing_quote(&text[2..]).map_or(text.len(), |position| position + 3)
}

/// Reads `[192.0.2.1]`, with an `IPv6:` tag or a port if there is one (RFC 5321 4.1.3).
pub fn literal(word: &str) -> Option<Addr> {
    let (inside, after) = word.strip_prefix('[')?.split_once(']')?;
    if !after.is_empty() && after.strip_prefix(':')?.parse::<u16>().is_err() {
        return None;
    }
    bare(inside)
}

/// Reads an address without brackets. Exim 3 adds the port with a dot, and Windows a `%` scope.
pub fn bare(word: &str) -> Option<Addr> {
    let word = strip_prefix_any_case(word, "IPv6:").unwrap_or(word);
    if word.contains(char::is_whitespace) {
        return None;
    }
    let unscoped = word.split_once('%').map_or(word, |(addr, _)| addr);
    unscoped.parse().ok().or_else(|| {
        let (addr, port) = word.rsplit_once([':', '.'])?;
        port.parse::<u16>().ok()?;
        addr.parse::<std::net::Ipv4Addr>()
            .ok()
            .map(|addr| Addr::v4(addr.into()))
    })
}
