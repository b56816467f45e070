//! A file that an Exim host list names, or searches with `iplsearch`. The first match decides.

use super::{Import, NOT_ADDRESSES, access, lines};
use crate::base::range::{Addr, Range};

/// A host name, a pattern for names, a named list or a look-up.
pub fn is_name(item: &str) -> bool {
    let has_top_level_domain = item
        .rsplit_once('.')
        .is_some_and(|(_, top)| top.len() > 1 && top.chars().all(char::is_alphabetic));
    let is_plain = !item.contains(|c: char| c.is_whitespace() || "<>,".contains(c));
    let is_look_up = item.contains("search;") || item.contains("dbm;") || item.contains("cdb;");
    is_plain
        && (item.starts_with(['^', '+', '@'])
            || item.starts_with("\\N")
            || is_look_up
            || (has_top_level_domain && !access::is_mistyped_address(item)))
}

/// The item of a line, without the data that a search file has after a colon.
pub fn item(line: &str) -> (&str, &str) {
    let (entry, comment) = line.split_once('#').unwrap_or((line, ""));
    let entry = entry.trim();
    let (item, data) = match entry
        .strip_prefix('"')
        .and_then(|rest| rest.split_once('"'))
    {
        Some((quoted, "")) => (quoted, ""),
        Some((quoted, rest)) => rest
            .strip_prefix(':')
            .map_or((entry, ""), |data| (quoted, data)),
        None => entry
            .split_once(':')
            .filter(|(key, _)| key.contains('.') && !key.starts_with(['^', '\\']))
            .unwrap_or((entry, "")),
    };
    (item.trim(), if data.is_empty() { comment } else { data })
}

/// Exim ignores the bits past a mask. On more than a /24, they are likelier to be a slip.
fn network(item: &str) -> Result<Range, String> {
    item.parse().or_else(|why| {
        let masked = item.split_once('/').and_then(|(base, length)| {
            let base: Addr = base.parse().ok()?;
            Some(
                base.network(
                    length
                        .parse()
                        .ok()
                        .filter(|length| (base.width() * 3 / 4..=base.width()).contains(length))?,
                ),
            )
        });
        masked.ok_or(why)
    })
}

pub fn read(text: &str, import: &mut Import) {
    for (line, whole) in lines(text) {
        let (item, note) = item(whole);
        let is_negated = item.starts_with('!');
        let item = item.trim_start_matches(['!', ' ', '\t']);
        match network(item) {
            _ if note.split(':').any(|other| network(other.trim()).is_ok())
                && !whole.contains('#') =>
            {
                import
                    .faults
                    .push((line, "the line has several items; write one a line".into()));
            }
            Ok(range) if is_negated => import.exclusions.push((range, line)),
            Ok(range) => import.add(line, range, note),
            Err(_) if is_name(item) => import.pass_over(NOT_ADDRESSES),
            Err(why) => import.faults.push((line, why)),
        }
    }
    import.apply_exclusions(true);
}
