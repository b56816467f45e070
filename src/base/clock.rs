//! Wall-clock time, as whole seconds since 1970.

use std::time::{SystemTime, UNIX_EPOCH};

use super::text;

pub type Time = i64;

pub const MINUTE: i64 = 60;
pub const HOUR: i64 = 60 * MINUTE;
pub const DAY: i64 = 24 * HOUR;

pub fn now() -> Time {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .map_or(0, |since| since.as_secs() as Time)
}

fn format(time: Time, pattern: &str) -> String {
    jiff::Timestamp::from_second(time).map_or_else(
        |_| time.to_string(),
        |stamp| stamp.strftime(pattern).to_string(),
    )
}

/// RFC 3339, in UTC.
pub fn show(time: Time) -> String {
    format(time, "%Y-%m-%dT%H:%M:%SZ")
}

/// The day alone. What strangers see carries no more, since an exact time can give a trap away.
pub fn show_day(time: Time) -> String {
    format(time, "%Y-%m-%d")
}

/// A length of time in the largest unit that it fills exactly, or twice over.
pub fn show_length(seconds: i64) -> String {
    let units = [(DAY, "day"), (HOUR, "hour"), (MINUTE, "minute")];
    let fits = |(size, _): &(i64, &str)| seconds == *size || seconds >= 2 * size;
    let (size, unit) = units.into_iter().find(fits).unwrap_or((1, "second"));
    text::count(seconds / size, unit)
}

/// The wait after `failures` failures in a row: `first`, doubling up to `longest`.
pub fn back_off(failures: u32, first: i64, longest: i64) -> i64 {
    first.saturating_mul(1 << failures.min(30)).min(longest)
}
