//! Finds the rows whose range overlaps a given one, through an index on (class, first).
//!
//! A range of class c is at most 2^c addresses long, so it can only reach an address if it starts
//! within that distance. One short index scan for each class finds them all.

use anyhow::Result;
use rusqlite::{Connection, Row};

use super::values::range_at;
use crate::base::range::{Addr, Range, low_bits};

const STEP: u32 = 4;

pub fn class(range: Range) -> u32 {
    (128 - range.span().leading_zeros()).next_multiple_of(STEP)
}

/// How a query for [`find`] must end.
macro_rules! overlaps {
    () => {
        "(class, first) >= (?1, ?2) ORDER BY class, first"
    };
}
pub(super) use overlaps;

/// Runs `sql`, which selects `first, last` before anything else, for each class that has rows.
pub fn find<T>(
    connection: &Connection,
    sql: &str,
    range: Range,
    read: impl Fn(&Row) -> rusqlite::Result<T>,
) -> Result<Vec<T>> {
    find_lowest(connection, sql, range, usize::MAX, read)
}

/// As [`find`], but only the first `per_class` rows of each class.
pub fn find_lowest<T>(
    connection: &Connection,
    sql: &str,
    range: Range,
    per_class: usize,
    read: impl Fn(&Row) -> rusqlite::Result<T>,
) -> Result<Vec<T>> {
    scan(connection, sql, None, range, per_class, read)
}

/// As [`find`], in the part of an index that parameter 3 of the query names.
pub fn find_in<T>(
    connection: &Connection,
    sql: &str,
    part: i64,
    range: Range,
    read: impl Fn(&Row) -> rusqlite::Result<T>,
) -> Result<Vec<T>> {
    scan(connection, sql, Some(part), range, usize::MAX, read)
}

fn scan<T>(
    connection: &Connection,
    sql: &str,
    part: Option<i64>,
    range: Range,
    per_class: usize,
    read: impl Fn(&Row) -> rusqlite::Result<T>,
) -> Result<Vec<T>> {
    let mut statement = connection.prepare_cached(sql)?;
    let mut found = Vec::new();
    let mut next = Some(0);
    while let Some(scanned) = next.take().filter(|class| *class <= range.first.width()) {
        let earliest = Addr(range.first.0.saturating_sub(low_bits(scanned)));
        let mut rows = match part {
            Some(part) => statement.query((scanned, earliest, part))?,
            None => statement.query((scanned, earliest))?,
        };
        let found_before = found.len();
        while let Some(row) = rows.next()? {
            let stored = range_at(row, 0)?;
            // The row that ends a scan also shows which classes are empty.
            if class(stored) != scanned || stored.first > range.last {
                next = Some(class(stored).max(scanned + STEP));
                break;
            }
            if stored.overlaps(range) {
                found.push(read(row)?);
            }
            if found.len() - found_before == per_class {
                next = Some(scanned + STEP);
                break;
            }
        }
    }
    Ok(found)
}
