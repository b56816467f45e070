//! The short forms in which blocklist files write ranges.

use super::range::{Addr, Range};

/// Leading octets or IPv6 groups, such as `192.0.2` or `2001:db8`, as the network that they begin.
pub fn prefix(text: &str) -> Option<Range> {
    match (text.contains(':'), text.split([':', '.']).count()) {
        (true, groups @ ..8) if !text.contains("::") => {
            format!("{text}::/{}", groups * 16).parse().ok()
        }
        (true, _) => text.parse::<Addr>().ok().map(Range::from),
        (false, octets) => format!("{text}/{}", octets * 8).parse().ok(),
    }
}

/// As [`prefix`], where `010` is ten.
fn padded_prefix(text: &str) -> Option<Range> {
    if text.contains(':') {
        return prefix(text);
    }
    let octet = |digits: &str| {
        let is_number = digits.bytes().all(|byte| byte.is_ascii_digit());
        digits
            .parse::<u8>()
            .ok()
            .filter(|_| is_number)
            .map(|octet| octet.to_string())
    };
    prefix(
        &text
            .split('.')
            .map(octet)
            .collect::<Option<Vec<_>>>()?
            .join("."),
    )
}

/// An entry of one of rbldnsd's address datasets: see rbldnsd(8).
pub fn rbldnsd_range(entry: &str) -> Option<Range> {
    if let Some((groups, length)) = entry.split_once('/') {
        return format!("{}/{length}", padded_prefix(groups)?.first)
            .parse()
            .ok();
    }
    let Some((first, last)) = entry.split_once('-') else {
        // A bare number is a line that was cut off, not a /8.
        return padded_prefix(entry).filter(|_| entry.contains(['.', ':']));
    };
    // In `192.0.2.8-20` the second bound is only the last octet.
    let last = match first.rsplit_once('.') {
        Some((shared, _)) if !last.contains('.') => format!("{shared}.{last}"),
        _ => last.into(),
    };
    let first = padded_prefix(first)?;
    let last = padded_prefix(&last)?;
    Range::new(first.first, last.last).filter(|range| range.is_v4() && first.span() == last.span())
}
