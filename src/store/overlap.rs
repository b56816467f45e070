//! Finds the rows whose range overlaps a given one, through an index on (class, first).
//!
//! A range of class c is at most 2^c addresses long, so it can only reach an address if it starts
//! within that distance. One short index scan for each class finds them all.

use anyhow::Result;
use rusqlite::{Connection, Row};

use super::values::range_at;
use crate::range::{Addr, Range, low_bits};

const STEP: u32 = 4;

pub fn class(range: Range) -> u32 {
    (128 - range.span().leading_zeros()).next_multiple_of(STEP)
}

/// The condition that a query for [`find`] must hold.
macro_rules! overlaps {
    () => {
        "class = ?1 AND first BETWEEN ?2 AND ?3 AND last >= ?4"
    };
}
pub(super) use overlaps;

/// Runs `sql`, which selects `first, last` before anything else, for each class.
pub fn find<T>(
    connection: &Connection,
    sql: &str,
    range: Range,
    read: impl Fn(&Row) -> rusqlite::Result<T>,
) -> Result<Vec<T>> {
    let mut statement = connection.prepare_cached(sql)?;
    let mut found = Vec::new();
    for class in (0..=range.first.width()).step_by(STEP as usize) {
        let earliest = Addr(range.first.0.saturating_sub(low_bits(class)));
        let mut rows = statement.query((class, earliest, range.last, range.first))?;
        while let Some(row) = rows.next()? {
            if range_at(row, 0)?.overlaps(range) {
                found.push(read(row)?);
            }
        }
    }
    Ok(found)
}
