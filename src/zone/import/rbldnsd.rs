//! rbldnsd's address datasets, alone or in a `combined` file: see rbldnsd(8).

use std::collections::{BTreeSet, HashMap};

use super::{Import, NOT_ADDRESSES, first_word};
use crate::base::prefixes::rbldnsd_range;
use crate::base::range::{Addr, Range};
use crate::base::range_set::RangeSet;
use crate::base::text;

const TOO_WIDE: &str = "wider than $MAXRANGE4";
const UNSERVED: &str = "in a dataset that serves no zone";

#[derive(Clone, Copy, PartialEq, Eq, strum::EnumString)]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub enum Dataset {
    /// The file does not say. IPv4 is read as `ip4set`, the usual type, and IPv6 as `ip6trie`.
    #[strum(disabled)]
    Unstated,
    /// A list for the dynamic-host check, in which the narrower entry always wins.
    #[strum(disabled)]
    Doubtful,
    Ip4set,
    Ip4trie,
    Ip4tset,
    Ip6trie,
    Ip6tset,
    /// One that lists no addresses here, with the reason.
    #[strum(disabled)]
    Other(&'static str),
}

impl Dataset {
    fn takes(self, entry: &str, range: Range, is_exclusion: bool) -> bool {
        match self {
            Dataset::Ip4set => range.is_v4(),
            Dataset::Ip4trie => range.is_v4() && !entry.contains('-'),
            Dataset::Ip4tset => range.is_v4() && range.span() == 0 && !is_exclusion,
            Dataset::Ip6trie => !range.is_v4() || entry.contains(':'),
            Dataset::Ip6tset => range.prefix_length() == Some(if is_exclusion { 128 } else { 64 }),
            _ => true,
        }
    }
}

struct Reader<'a> {
    dataset: Dataset,
    /// The current dataset's entries. An exclusion holds only among them.
    current: Import,
    default_note: &'a str,
    max_size: u128,
    first_zones: Option<BTreeSet<String>>,
}

pub fn read(text: &str, dataset: Dataset, import: &mut Import) {
    let mut reader = Reader {
        dataset,
        current: Import::default(),
        default_note: "",
        max_size: u128::MAX,
        first_zones: None,
    };
    for (line, whole) in (1..).zip(text.lines().map(text::trim)) {
        let read = match directive(whole) {
            Some(directive) => reader.directive(directive, import),
            None if whole.is_empty() || whole.starts_with(['#', ';']) => Ok(()),
            None => reader.entry(line, whole, import),
        };
        import.faults.extend(read.err().map(|why| (line, why)));
    }
    reader.finish_dataset(import);
}

/// What follows the `$`. A directive may look like a comment, so that other servers pass over it.
pub fn directive(line: &str) -> Option<&str> {
    line.strip_prefix(['#', ';', ':'])
        .unwrap_or(line)
        .strip_prefix('$')
}

impl<'a> Reader<'a> {
    fn directive(&mut self, directive: &str, import: &mut Import) -> Result<(), String> {
        let (keyword, value) = first_word(directive);
        if keyword.eq_ignore_ascii_case("MAXRANGE4") {
            let limit = first_word(value).0;
            let size = match limit.strip_prefix('/') {
                Some(length) => length
                    .parse::<u32>()
                    .ok()
                    .and_then(|length| Some(1 << 32u32.checked_sub(length)?)),
                None => limit.parse().ok(),
            };
            let size = size
                .filter(|size| *size > 0)
                .ok_or("write $MAXRANGE4 /24, or $MAXRANGE4 256")?;
            self.max_size = self.max_size.min(size);
        } else if keyword.eq_ignore_ascii_case("DATASET") {
            self.finish_dataset(import);
            self.default_note = "";
            let kind = value.split([':', ' ', '\t']).next().unwrap_or_default();
            let zones = subzones_of(value);
            self.dataset = match kind.parse() {
                Ok(_) if zones.is_empty() => Dataset::Other(UNSERVED),
                Ok(dataset) => dataset,
                Err(_) => Dataset::Other(NOT_ADDRESSES),
            };
            let has_addresses = !matches!(self.dataset, Dataset::Other(_));
            if has_addresses
                && self
                    .first_zones
                    .get_or_insert(zones.clone())
                    .is_disjoint(&zones)
            {
                return Err("this dataset serves another zone than the first, and may be an allow-list; keep one zone's".into());
            }
        }
        Ok(())
    }

    fn entry(&mut self, line: usize, whole: &'a str, import: &mut Import) -> Result<(), String> {
        if let Dataset::Other(why) = self.dataset {
            import.pass_over(why);
            return Ok(());
        }
        if whole.starts_with(':') && !whole.starts_with("::") {
            self.default_note = note(whole);
            return Ok(());
        }
        let is_exclusion = whole.starts_with('!');
        let (entry, value) = split_entry(whole.strip_prefix('!').unwrap_or(whole).trim_start());
        let range = rbldnsd_range(entry)
.filter(|range| !continues_a_range(value) && self.dataset.takes(entry, *range, is_exclusion))
.ok_or_else(|| format!("{whole:?} is not an entry of this rbldnsd dataset; write 192.0.2.7, 192.0.2.0/24 or 192.0.2"))?;
        if range.is_v4()
            && range.size() > self.max_size
            && !(is_exclusion && self.dataset == Dataset::Ip4trie)
        {
            import.pass_over(TOO_WIDE);
        } else if is_exclusion {
            self.current.exclusions.push((range, line));
        } else {
            self.current.add(
                line,
                range,
                if value.is_empty() {
                    self.default_note
                } else {
                    note(value)
                },
            );
        }
        Ok(())
    }

    fn finish_dataset(&mut self, import: &mut Import) {
        let mut current = std::mem::take(&mut self.current);
        if matches!(self.dataset, Dataset::Ip4trie | Dataset::Ip6trie)
            && !current.exclusions.is_empty()
        {
            // Of two lines about the same network, a trie keeps the first.
            let first_lines: HashMap<_, _> = current
                .entries
                .iter()
                .rev()
                .map(|entry| (entry.range, entry.line))
                .collect();
            current
                .exclusions
                .retain(|(range, line)| first_lines.get(range).is_none_or(|first| line < first));
        }
        let is_ip4set = matches!(self.dataset, Dataset::Ip4set | Dataset::Unstated);
        let (in_set, in_trie) = current
            .exclusions
            .iter()
            .partition::<Vec<(Range, usize)>, _>(|(range, _)| is_ip4set && range.is_v4());
        let all = std::mem::replace(&mut current.exclusions, in_trie);
        current.apply_exclusions(false);
        exclude_as_ip4set(&mut current, &in_set);
        import.entries.append(&mut current.entries);
        import.warnings.append(&mut current.warnings);
        import.exclusions.extend(all);
    }
}

/// ip4set cuts every range into /32, /24, /16 and /8 blocks. The smallest block around an address
/// decides, and of two alike the exclusion.
fn exclude_as_ip4set(dataset: &mut Import, exclusions: &[(Range, usize)]) {
    if exclusions.is_empty() {
        return;
    }
    let excluded: Vec<_> = exclusions
        .iter()
        .flat_map(|(range, _)| blocks(*range))
        .collect();
    let holes_up_to = |length: u32| -> RangeSet {
        excluded
            .iter()
            .filter(|(_, own)| *own >= length)
            .map(|(range, _)| *range)
            .collect()
    };
    let holes = [8, 16, 24, 32].map(holes_up_to);
    dataset.cut_entries(|entry| {
        if !entry.range.is_v4() {
            return vec![entry.range];
        }
        let left: RangeSet = blocks(entry.range)
            .into_iter()
            .flat_map(|(run, length)| holes[length as usize / 8 - 1].cut(run))
            .collect();
        left.ranges().to_vec()
    });
}

/// Runs of equal blocks, each with its blocks' prefix length.
fn blocks(range: Range) -> Vec<(Range, u32)> {
    let mut runs = Vec::new();
    let mut next = range.first;
    while next <= range.last {
        let fits = |length: &u32| {
            next.network(*length).first == next && range.covers(next.network(*length))
        };
        let length = [8, 16, 24].into_iter().find(fits).unwrap_or(32);
        let block = next.network(length);
        match runs.last_mut() {
            Some((Range { last, .. }, own)) if *own == length => *last = block.last,
            _ => runs.push((block, length)),
        }
        next = Addr(block.last.0 + 1);
    }
    runs
}

/// The address, and its value or comment. After an IPv4 address, a colon needs no space before it.
fn split_entry(line: &str) -> (&str, &str) {
    let is_v4 = line
        .split(':')
        .next()
        .is_some_and(|start| start.contains('.'));
    let end = line.find(|c: char| c.is_whitespace() || c == '#' || c == ';' || (is_v4 && c == ':'));
    let (entry, value) = line.split_at(end.unwrap_or(line.len()));
    (entry, value.trim_start())
}

/// The zones in `TYPE:NAME ZONE...`.
fn subzones_of(dataset: &str) -> BTreeSet<String> {
    dataset
        .split_whitespace()
        .skip(1)
        .take_while(|word| !word.starts_with(['#', ';']))
        .map(|name| name.trim_end_matches('.').to_ascii_lowercase())
        .collect()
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
