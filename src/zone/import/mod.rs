//! Reads lists of ranges in the formats that operators already have.

mod access;
pub mod peers;
mod rbldnsd;
mod zone_file;

use std::collections::HashMap;

use crate::base::range::{Addr, Range};
use crate::base::range_set::RangeSet;
use crate::base::text;
use crate::policy::catalog;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub enum Format {
    /// One address, CIDR network or FIRST - LAST a line
    #[value(alias = "cidr")]
    List,
    /// A DRBL vote zone file
    #[value(alias = "zone")]
    Bind,
    /// rbldnsd data
    Rbldnsd,
    /// A Postfix or Sendmail access list
    Access,
    /// DRBL's `zones` file, which is printed as peer settings
    #[value(alias = "peers")]
    Zones,
}

pub struct ImportedRange {
    pub line: usize,
    pub range: Range,
    pub note: String,
}

#[derive(Default)]
pub struct Import {
    pub entries: Vec<ImportedRange>,
    /// Lines that cannot be read, by number. With any of these, nothing is imported.
    pub faults: Vec<(usize, String)>,
    /// Lines that are fine but list no address, such as an access list's domains.
    pub skipped: usize,
    pub warnings: Vec<String>,
    has_lossy_notes: bool,
    /// Exceptions, with their lines.
    pub exclusions: Vec<(Range, usize)>,
}

/// The numbered lines that are neither empty nor comments.
fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..)
        .zip(text.lines().map(text::trim))
        .filter(|(_, line)| !line.is_empty() && !line.starts_with(['#', ';']))
}

fn first_word(line: &str) -> (&str, &str) {
    line.split_once(char::is_whitespace)
        .map_or((line, ""), |(word, rest)| (word, rest.trim_start()))
}

impl Format {
    /// Goes by marks that only one format has. Without any, it is the strictest: a plain list.
    pub fn detect(text: &str) -> Format {
        let mark = |(_, line): (usize, &str)| {
            let (first, rest) = first_word(line.split(['#', ';']).next().unwrap_or_default());
            match first.to_ascii_uppercase().as_str() {
                "$SOA" | "$NS" | "$DATASET" | "$MAXRANGE4" | "$TIMESTAMP" => Some(Format::Rbldnsd),
                _ if first.starts_with('!')
                    || first.starts_with(":127.")
                    || rest.starts_with(':') =>
                {
                    Some(Format::Rbldnsd)
                }
                _ if rest.is_empty() => None,
                "$ORIGIN" => Some(Format::Bind),
                _ if access::is_action(rest) => Some(Format::Access),
                _ if zone_file::is_record(rest) => Some(Format::Bind),
                _ => peers::parse_line(line).is_ok().then_some(Format::Zones),
            }
        };
        lines(text).find_map(mark).unwrap_or(Format::List)
    }
}

pub fn read(text: &str, format: Format) -> Import {
    let mut import = Import::default();
    match format {
        Format::List | Format::Zones => read_list(text, &mut import),
        Format::Bind => zone_file::read(text, &mut import),
        Format::Rbldnsd => rbldnsd::read(text, &mut import),
        Format::Access => access::read(text, false, &mut import),
    }
    let marked = (1..)
        .zip(text.lines())
        .find(|(_, line)| line.contains(catalog::MARK));
    import.faults.extend(marked.map(|(line, _)| {
        (
            line,
            "this is a work zone, and its peers' votes must not become ours; import a vote zone"
                .into(),
        )
    }));
    import
}

/// Reads a list of doubtful senders, where deferring or marking their mail is an entry too.
pub fn read_doubtful(text: &str) -> Import {
    if Format::detect(text) != Format::Access {
        return read(text, Format::Rbldnsd);
    }
    let mut import = Import::default();
    access::read(text, true, &mut import);
    import
}

fn read_list(text: &str, import: &mut Import) {
    for (line, whole) in lines(text) {
        let (entry, note) = whole.split_once(['#', ';']).unwrap_or((whole, ""));
        match entry.parse() {
            Ok(range) => import.add(line, range, note),
            Err(why) => import.faults.push((
                line,
                format!("{why} (for another kind of file, give --format)"),
            )),
        }
    }
}

impl Import {
    fn add(&mut self, line: usize, range: Range, note: &str) {
        if note.contains(char::REPLACEMENT_CHARACTER) && !self.has_lossy_notes {
            self.has_lossy_notes = true;
            self.warnings.push(format!("line {line}: notes that are not UTF-8 lose their special letters; the ranges are not affected"));
        }
        self.entries.push(ImportedRange {
            line,
            range,
            note: text::excerpt(note.trim(), 500),
        });
    }

    /// An exception cuts the entries that are at least as wide as itself. With `first_match_wins`
    /// it also cancels narrower ones further down.
    fn apply_exclusions(&mut self, first_match_wins: bool) {
        self.exclusions.sort();
        let exclusions = &self.exclusions;
        let earliest: HashMap<_, _> = exclusions.iter().rev().copied().collect();
        let is_shadowed = |entry: &ImportedRange| {
            let wider = (0..entry.range.first.width())
                .map(|length| entry.range.first.network(length))
                .filter(|network| network.covers(entry.range));
            first_match_wins
                && wider
                    .filter_map(|network| earliest.get(&network))
                    .any(|line| *line < entry.line)
        };
        if !exclusions.is_empty() {
            // Only exceptions no wider than the entry count, and none of those that starts more
            // than the entry's length before it can reach it.
            let cut = |entry: ImportedRange| {
                let from = Addr(entry.range.first.0.saturating_sub(entry.range.span()));
                let near = exclusions
                    [exclusions.partition_point(|(range, _)| range.first < from)..]
                    .iter()
                    .take_while(|(range, _)| range.first <= entry.range.last);
                let holes: RangeSet = near
                    .map(|(range, _)| *range)
                    .filter(|range| range.span() <= entry.range.span())
                    .collect();
                holes
                    .cut(entry.range)
                    .map(|range| ImportedRange {
                        range,
                        note: entry.note.clone(),
                        ..entry
                    })
                    .collect::<Vec<_>>()
            };
            self.entries = std::mem::take(&mut self.entries)
                .into_iter()
                .filter(|entry| !is_shadowed(entry))
                .flat_map(cut)
                .collect();
        }
    }
}

/// Leading octets or IPv6 groups, such as `192.0.2` or `2001:db8`, as the network that they begin.
fn prefix(text: &str) -> Option<Range> {
    match (text.contains(':'), text.split([':', '.']).count()) {
        (true, groups @ ..8) if !text.contains("::") => {
            format!("{text}::/{}", groups * 16).parse().ok()
        }
        (true, _) => text.parse::<Addr>().ok().map(Range::from),
        (false, octets) => format!("{text}/{}", octets * 8).parse().ok(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn imported(text: &str) -> (Format, String) {
        let import = read(text, Format::detect(text));
        assert_eq!(import.faults, []);
        (
            Format::detect(text),
            text::join(import.entries.iter().map(|entry| entry.range)),
        )
    }

    #[test]
    fn a_zone_file_is_read_as_its_server_would_answer() {
        let zone = "$TTL 1d\n@ IN SOA ns.example.net. me.example.net. ( 1 ; serial\n 2 3 4 5 )\n\tIN NS ns.example.net.\n\
                    *.113.0.203 IN A 127.0.0.2\n\tIN TXT \"spam; lots (really)\"\n255.113.0.203 60 CNAME excluded\nns A 192.0.2.1\n\
                    $ORIGIN 100.51.198.vote.example.net.\n8 a 127.0.0.3\n9 1h IN A 127.0.0.3\n";
        assert_eq!(
            imported(zone),
            (
                Format::Bind,
                "198.51.100.8/31, 203.0.113.0-203.0.113.254".into()
            )
        );
        assert_eq!(
            read(zone, Format::Bind).entries[1].note,
            "spam; lots (really)"
        );
        assert_eq!(
            imported(
                "$ORIGIN example.net.\nvote SOA a. b. 1 2 3 4 5\n*.113.0.203.vote A 127.0.0.2"
            )
            .1,
            "203.0.113.0/24"
        );
    }

    #[test]
    fn rbldnsd_data_has_short_forms_and_exclusions() {
        let data = "$TTL 60\n:127.0.0.2:spam $\n203.0.113\n!203.0.113.128/25\n203.0.113.200 back in\n198.51.100.1-9 :3:x\n192.0-1\n2001:db8:1 ; v6\n";
        let expected = "203.0.113.0/25, 203.0.113.200, 198.51.100.1-198.51.100.9, 192.0.0.0/15, 2001:db8:1::/48";
        assert_eq!(imported(data), (Format::Rbldnsd, expected.into()));
        let combined =
            "$DATASET ip4set:a a @\n192.0.2.1 /why\n$DATASET ip4set:b B. @ # more\n192.0.2.3\n";
        assert_eq!(imported(combined).1, "192.0.2.1, 192.0.2.3");
        assert!(
            read(data, Format::Rbldnsd).warnings[0].starts_with("line 5: 203.0.113.200 lies in")
        );
    }

    #[test]
    fn an_access_list_gives_what_it_rejects() {
        let list = "example.net REJECT\n203.0.113 554 go\n  away\n203.0.113.0 OK\nConnect:198.51.100.7\n\tERROR:\"550 no\"\n\
                    Connect:IPv6:2001:db8 reject\nFrom:192.0.2.1 REJECT\n192.0.2.2 450 later\n";
        assert_eq!(
            imported(list),
            (
                Format::Access,
                "203.0.113.1-203.0.113.255, 198.51.100.7, 2001:db8::/32".into()
            )
        );
        assert_eq!(
            imported("203.0.113.0/24 DUNNO\n203.0.113.0/25 REJECT\n[2001:db8::]/32 REJECT").1,
            "2001:db8::/32"
        );
    }

    #[test]
    fn bad_lines_are_reported_by_number() {
        for (text, line) in [
            ("203.0.113.1\n203.0.113\n", 2),
            ("203.0.113.1 203.0.113.9\n", 1),
            (
                "1.113.0.203 IN A 127.0.0.2\n\n300.113.0.203 IN A 127.0.0.2\n",
                3,
            ),
            ("1.113.0.203 IN A 127.0.0.2\n2.113.0.203 IN A 127.0.0\n", 2),
            ("$ORIGIN x.test.\n$INCLUDE more\n", 2),
            ("$ORIGIN x.test.\n@ SOA a b ( 1\n", 2),
            (":127.0.0.2:x\n203.0.113.256\n", 2),
            (
                "203.0.113 REJECT\n203.0.114.l0 REJECT\n10.20.30.com REJECT\n",
                2,
            ),
            ("203.0.113 REJECT\n2001:db8::g REJECT\n", 2),
            ("localhost A 127.0.0.1\n9.113.0.l98 A 127.0.0.2\n", 2),
            (
                "@ SOA a b 1 2 3 4 5\n9.113.0.203.vote.example.net A 127.0.0.2\n",
                2,
            ),
            (
                "$ORIGIN x.test.\n@ TXT \"DRBL work zone: not a source of votes\"\n",
                2,
            ),
            ("!203.0.113.9\n203.0.113.8 \u{2013} 203.0.113.99\n", 2),
            ("!203.0.113.9\n203.0.113.0 /24\n", 2),
            (
                "$DATASET ip4set:black bl\n203.0.113.9\n$DATASET ip4set:white wl\n198.51.100.1\n",
                3,
            ),
            ("203.0.113 REJECT\n203.0.300 REJECT\n", 2),
            ("203.0.113 REJECT\n203.0.114 REJCET\n", 2),
            ("203.0.113 REJECT\n203.0.114.* REJECT\n", 2),
            ("203.0.113 REJECT\n\u{1b}[31m203.0.114 REJECT\n", 2),
            ("203.0.113 554\u{a0}go\n203.0.114.1-203.0.114.9 REJECT\n", 2),
        ] {
            assert_eq!(
                read(text, Format::detect(text))
                    .faults
                    .iter()
                    .map(|fault| fault.0)
                    .collect::<Vec<_>>(),
                [line],
                "{text}"
            );
        }
    }
}
