//! Reads the lines in which an administrator declares which addresses may send mail.

use std::collections::HashMap;
use std::fmt;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::targets;
use crate::base::range::Range;

pub const MAX_STATEMENTS: usize = 50;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display, strum::EnumString,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub enum Verb {
    Deny,
    Allow,
    /// Withdraws what was declared before.
    Forget,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Statement {
    pub verb: Verb,
    pub range: Range,
}

impl fmt::Display for Statement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.verb, self.range)
    }
}

/// A line that belongs to a declaration, but cannot be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Garbled;

enum Line {
    Statement(Statement),
    /// It starts like a statement, but has no range.
    Mistyped,
    Prose,
}

fn read_line(line: &str) -> Line {
    let line = line.trim_start_matches(['-', '*', '\u{2022}', ' ']).trim();
    let Some((verb, rest)) = line.split_once(|c: char| c.is_whitespace() || c == ':') else {
        return Line::Prose;
    };
    let is_host_name = rest.trim_end_matches('.').contains('.') && !rest.trim().contains(' ');
    match verb.parse() {
        Ok(verb) if is_host_name || rest.contains(|c: char| c.is_ascii_digit()) => {
            rest.parse().map_or(Line::Mistyped, |range| {
                Line::Statement(Statement { verb, range })
            })
        }
        _ => Line::Prose,
    }
}

/// The statements in a message. Where there is one, any other line that starts like one, names an
/// address or contradicts one is an error: leaving out a mistyped `allow` would turn a `deny` on the
/// writer's own mail server.
pub fn statements(subject: &str, lines: &[String]) -> Vec<Result<Statement, Garbled>> {
    let mut found = Vec::new();
    for line in lines.iter().filter_map(|line| line.split('#').next()) {
        match read_line(line) {
            Line::Statement(statement) => found.push(Ok(statement)),
            Line::Prose if !targets::are_in(line) => {}
            Line::Prose | Line::Mistyped => found.push(Err(Garbled)),
        }
    }
    // Alone, "Allow 192.0.2.7" as a subject is how people ask to be delisted.
    let declares = found.iter().any(Result::is_ok);
    match read_line(subject) {
        Line::Statement(first) if declares || first.verb != Verb::Allow => {
            found.insert(0, Ok(first))
        }
        Line::Mistyped if declares => found.insert(0, Err(Garbled)),
        _ => {}
    }
    let mut verbs = HashMap::new();
    for entry in &mut found {
        if entry.is_ok_and(|Statement { verb, range }| *verbs.entry(range).or_insert(verb) != verb)
        {
            *entry = Err(Garbled);
        }
    }
    if found.iter().any(Result::is_ok) {
        found
    } else {
        Vec::new()
    }
}
