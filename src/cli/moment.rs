//! A point in time, as people write it on the command line.

use crate::base::clock::{self, Time};
use crate::policy::config::Span;

/// A day means its start, in UTC.
pub fn start(text: &str) -> Result<Time, String> {
    read(text, "00:00:00")
}

/// A day means its end, in UTC.
pub fn end(text: &str) -> Result<Time, String> {
    read(text, "23:59:59")
}

fn read(text: &str, time_of_day: &str) -> Result<Time, String> {
    let stamp = text
        .parse::<jiff::Timestamp>()
        .or_else(|_| format!("{text}T{time_of_day}Z").parse());
    let ago = || text.parse::<Span>().map(|span| clock::now() - span.0);
    stamp
        .map(|stamp| stamp.as_second())
        .or_else(|_| ago())
        .map_err(|_| "write 2026-03-01, 2026-03-01T10:00:00Z or 2h".into())
}
