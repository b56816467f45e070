//! rbldnsd's address datasets, alone or in a `combined` file: see rbldnsd(8).

use std::collections::BTreeSet;

use super::{Import, ImportedRange, first_word, lines, prefix};
use crate::base::range::Range;
use crate::base::range_set::RangeSet;
use crate::base::text::strip_prefix_any_case;

pub fn read(text: &str, import: &mut Import) {
    let mut has_addresses = true;
    let mut default_note = "";
    let mut subzones = None;
    for (line, whole) in lines(text) {
        let (entry, value) = first_word(
            whole
                .split_once(['#', ';'])
                .filter(|(entry, _)| !entry.contains(char::is_whitespace))
                .map_or(whole, |(entry, _)| entry),
        );
        if entry.eq_ignore_ascii_case("$DATASET") {
            has_addresses = strip_prefix_any_case(value, "ip").is_some();
            let own = subzones_of(value);
            if has_addresses && subzones.get_or_insert(own.clone()).is_disjoint(&own) {
                import.faults.push((line, "this dataset serves another zone than the first, and may be an allow-list; keep one zone's".into()));
            }
        } else if entry.starts_with('$') || entry.starts_with(":$") {
        } else if !has_addresses {
            import.skipped += 1;
        } else if entry.starts_with(':') && !entry.starts_with("::") {
            default_note = note(whole);
        } else {
            match (range(entry.trim_start_matches('!')).filter(|_| !continues_a_range(value)), entry.starts_with('!')) {
                (Some(range), true) => import.exclusions.push((range, line)),
                (Some(range), false) => import.add(line, range, if value.is_empty() { default_note } else { note(value) }),
                (None, _) => import.faults.push((line, format!("{whole:?} is not an rbldnsd address entry; write 192.0.2.0/24, 192.0.2 or 192.0.2.8-20"))),
            }
        }
    }
    import.apply_exclusions(false);
    let excluded: RangeSet = import.exclusions.iter().map(|(range, _)| *range).collect();
    let inside = import
        .entries
        .iter()
        .find(|entry| excluded.covers(entry.range));
    import.warnings.extend(inside.map(|ImportedRange { line, range, .. }| format!("line {line}: {range} lies in a wider exclusion; it is listed, as by ip4trie, though ip4set may not")));
}

/// The zones in `TYPE:NAME ZONE...`.
fn subzones_of(dataset: &str) -> BTreeSet<String> {
    let names = dataset
        .split_whitespace()
        .skip(1)
        .take_while(|word| !word.starts_with(['#', ';']));
    let zones: BTreeSet<_> = names
        .map(|name| name.trim_end_matches('.').to_ascii_lowercase())
        .collect();
    if zones.is_empty() {
        ["@".into()].into()
    } else {
        zones
    }
}

/// `192.0.2.0 /24` and `192.0.2.8 - 192.0.2.20` would be one address with a text.
fn continues_a_range(value: &str) -> bool {
    let rest = value.strip_prefix(['-', '\u{2013}', '\u{2014}', '/']);
    rest.is_some_and(|rest| rest.trim_start().starts_with(|c: char| c.is_ascii_digit()))
}

/// The text of `:A:TXT`, of a plain TXT, or of a comment.
fn note(value: &str) -> &str {
    value
        .strip_prefix(':')
        .map_or(value.trim_start_matches(['#', ';']), |pair| {
            pair.split_once(':').map_or("", |(_, text)| text)
        })
}

fn range(entry: &str) -> Option<Range> {
    if let Some((groups, length)) = entry.split_once('/') {
        return format!("{}/{length}", prefix(groups)?.first).parse().ok();
    }
    let Some((first, last)) = entry.split_once('-') else {
        return prefix(entry);
    };
    // In `192.0.2.8-20` the second bound is only the last octet.
    let last = match first.rsplit_once('.') {
        Some((shared, _)) if !last.contains('.') => format!("{shared}.{last}"),
        _ => last.into(),
    };
    Range::new(prefix(first)?.first, prefix(&last)?.last)
}
