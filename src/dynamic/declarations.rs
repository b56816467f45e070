//! What a range's administrator says about which of its addresses send mail.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::fmt;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::clock::Time;
use crate::names::Mailbox;
use crate::range::Range;
use crate::range_set::RangeSet;
use crate::store::Store;
use crate::store::dynamic::Declaration;

pub const MAX_STATEMENTS: usize = 50;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display, strum::EnumString)]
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

/// `None` if the line does not start like a statement.
fn statement(line: &str) -> Option<Result<Statement, ()>> {
    let line = line.trim_start_matches(['-', '*', '\u{2022}', ' ']).trim();
    let (verb, rest) = line.split_once(|c: char| c.is_whitespace() || c == ':')?;
    let is_host_name = rest.trim_end_matches('.').contains('.') && !rest.trim().contains(' ');
    let verb = verb.parse().ok().filter(|_| is_host_name || rest.contains(|c: char| c.is_ascii_digit()))?;
    Some(rest.parse().map(|range| Statement { verb, range }).map_err(drop))
}

/// The statements in a message. Where there is one, any other line that starts like one, names an
/// address or contradicts one is an error: leaving out a mistyped `allow` would turn a `deny` on the
/// writer's own mail server.
pub fn statements(
    subject: &str,
    lines: &[String],
    names_an_address: fn(&str) -> bool,
) -> Vec<Result<Statement, ()>> {
    let uncommented = lines.iter().filter_map(|line| line.split('#').next());
    let mut found: Vec<_> = uncommented
        .filter_map(|line| statement(line).or_else(|| names_an_address(line).then_some(Err(()))))
        .collect();
    // Alone, "Allow 192.0.2.7" as a subject is how people ask to be delisted.
    let declares = found.iter().any(Result::is_ok);
    found.splice(
        ..0,
        statement(subject).filter(|first| declares || first.is_ok_and(|first| first.verb != Verb::Allow)),
    );
    let mut verbs = HashMap::new();
    for entry in &mut found {
        if entry.is_ok_and(|Statement { verb, range }| *verbs.entry(range).or_insert(verb) != verb) {
            *entry = Err(());
        }
    }
    if found.iter().any(Result::is_ok) { found } else { Vec::new() }
}

/// Smaller ranges override larger ones. What a smaller object's own administrator declared stays.
pub fn apply(
    store: &Store,
    object: Range,
    statements: &[Statement],
    contact: &Mailbox,
    now: Time,
) -> Result<()> {
    let mut statements = statements.to_vec();
    statements.sort_by_key(|statement| Reverse(statement.range.span()));
    let inner: RangeSet = store
        .declarations()?
        .iter()
        .filter(|fact| fact.object.span() < object.span())
        .map(|fact| fact.range)
        .collect();
    for Statement { verb, range } in statements {
        for piece in inner.cut(range) {
            forget(store, piece)?;
            if verb != Verb::Forget {
                store.add_declaration(&Declaration {
                    range: piece,
                    object,
                    may_send: verb == Verb::Allow,
                    contact: contact.clone(),
                    at: now,
                })?;
            }
        }
        if verb != Verb::Forget {
            store.delete_guesses_within(range)?;
        }
    }
    Ok(())
}

/// Returns how many declarations it touched.
pub fn forget(store: &Store, range: Range) -> Result<usize> {
    let (mut touched, forgotten) = (store.declarations()?, RangeSet::from(vec![range]));
    touched.retain(|fact| fact.range.overlaps(range));
    for fact in &touched {
        store.delete_declaration(fact.range)?;
        forgotten
            .cut(fact.range)
            .try_for_each(|rest| store.add_declaration(&Declaration { range: rest, ..fact.clone() }))?;
    }
    Ok(touched.len())
}
