//! What a range's administrator says about which of its addresses send mail.

use std::cmp::Reverse;

use anyhow::Result;

use crate::base::clock::Time;
use crate::base::names::Mailbox;
use crate::base::range::Range;
use crate::base::range_set::RangeSet;
use crate::mail::request::statement::{Statement, Verb};
use crate::store::Store;
use crate::store::dynamic::Declaration;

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
    let mut touched = store.declarations()?;
    let forgotten = RangeSet::from(vec![range]);
    touched.retain(|fact| fact.range.overlaps(range));
    for fact in &touched {
        store.delete_declaration(fact.range)?;
        forgotten.cut(fact.range).try_for_each(|rest| {
            store.add_declaration(&Declaration {
                range: rest,
                ..fact.clone()
            })
        })?;
    }
    Ok(touched.len())
}
