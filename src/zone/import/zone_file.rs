//! A DRBL vote zone in master file format (RFC 1035 5). hickory's parser is not used, because it
//! gives no line numbers and needs the origin, which these files seldom state.

use std::collections::HashMap;
use std::net::Ipv4Addr;

use super::Import;
use crate::base::range::Range;
use crate::base::text;
use crate::policy::catalog::octet;
use crate::zone::names::{Holds, Names};

/// Stands for the origin until the file gives one.
const UNSTATED: &str = "<origin>";

fn is_ttl_or_class(word: &str) -> bool {
    word.eq_ignore_ascii_case("IN")
        || (word.starts_with(|c: char| c.is_ascii_digit())
            && word.bytes().all(|byte| byte.is_ascii_alphanumeric()))
}

/// Whether this is what follows the owner in one of a vote zone's records.
pub fn is_record(text: &str) -> bool {
    let mut words = text
        .split_whitespace()
        .skip_while(|word| is_ttl_or_class(word));
    match words.next().map(str::to_ascii_uppercase).as_deref() {
        Some("A") => words
            .next()
            .is_some_and(|address| address.starts_with(|c: char| c.is_ascii_digit())),
        kind => matches!(kind, Some("SOA" | "NS" | "TXT" | "CNAME")),
    }
}

/// Adds one line's words, and returns how many parentheses are open after it.
fn split<'a>(
    mut line: &'a str,
    words: &mut Vec<&'a str>,
    mut open: usize,
) -> Result<usize, &'static str> {
    loop {
        line = text::trim(line);
        let length = match line.as_bytes() {
            [] | [b';', ..] => return Ok(open),
            [b'(', ..] => {
                open += 1;
                1
            }
            [b')', ..] => {
                open = open.checked_sub(1).ok_or("a ) closes nothing")?;
                1
            }
            [b'"', ..] => {
                let end = text::closing_quote(&line[1..]).ok_or("a quotation is not closed")?;
                words.push(&line[1..=end]);
                end + 2
            }
            _ => {
                let end = line
                    .find(|c: char| c.is_whitespace() || "();\"".contains(c))
                    .unwrap_or(line.len());
                words.push(&line[..end]);
                end
            }
        };
        line = &line[length..];
    }
}

#[derive(Default)]
struct Reader {
    origin: Option<String>,
    apex: Option<String>,
    owner: String,
    names: Names,
    /// Each vote's line, with its owner, and each owner's TXT record.
    votes: Vec<(usize, String)>,
    texts: HashMap<String, String>,
    foreign_aliases: usize,
}

pub fn read(text: &str, import: &mut Import) {
    let mut reader = Reader::default();
    let mut words = Vec::new();
    let mut open = 0;
    let mut start = (0, false);
    for (number, line) in (1..).zip(text.lines()) {
        if open == 0 {
            start = (number, line.starts_with([' ', '\t']));
        }
        let read = split(line, &mut words, open)
            .map_err(String::from)
            .and_then(|still_open| {
                open = still_open;
                if open > 0 {
                    Ok(())
                } else {
                    reader.record(&std::mem::take(&mut words), start)
                }
            });
        if let Err(why) = read {
            import.faults.push((start.0, why));
            words = Vec::new();
            open = 0;
        }
    }
    if open > 0 {
        import.faults.push((start.0, "a ( is not closed".into()));
    }
    let reading = reader.names.read();
    let idle_aliases = reading.idle_aliases + reader.foreign_aliases;
    if idle_aliases > 0 {
        import.passed_over.insert(
            "with a CNAME that leads to no listed name in this zone",
            idle_aliases,
        );
    }
    import.warnings.extend(reading.accidental_holes.iter().take(10).map(|hole| {
        format!("in DNS, a listed name hides the rest of {hole} from the wildcard above it, so that is not imported; add it if it was meant")
    }));
    for (range, tag) in reading.votes {
        let (line, owner) = &reader.votes[tag as usize];
        let note = reader.texts.get(owner).map_or("", String::as_str);
        // A /25 takes 128 names, but should be one listing.
        match import.entries.last_mut().filter(|last| {
            last.range.last.0.checked_add(1) == Some(range.first.0) && last.note == note
        }) {
            Some(last) => {
                last.range = Range {
                    last: range.last,
                    ..last.range
                }
            }
            None => import.add(*line, range, note),
        }
    }
}

impl Reader {
    fn absolute(&self, name: &str) -> String {
        let origin = self.origin.as_deref().unwrap_or(UNSTATED);
        match name.to_ascii_lowercase() {
            name if name == "@" => origin.into(),
            name if name == "." => String::new(),
            name => name.strip_suffix('.').map_or_else(
                || format!("{name}.{origin}").trim_end_matches('.').into(),
                Into::into,
            ),
        }
    }

    /// The owner's labels below the apex, from the apex down; `None` if it is outside the zone.
    fn labels<'o>(&self, owner: &'o str) -> Option<Vec<&'o [u8]>> {
        let labels = owner.split('.').map(str::as_bytes);
        let length = match self.apex.as_deref().filter(|apex| *apex != UNSTATED) {
            _ if owner.ends_with(UNSTATED) => labels.clone().count() - 1,
            Some(apex) => owner
                .strip_suffix(apex)
                .filter(|rest| rest.is_empty() || rest.ends_with('.'))?
                .matches('.')
                .count(),
            // With the zone's name unknown, it starts where the labels stop looking like an address.
            None => labels
                .clone()
                .take_while(|label| {
                    label.len() == 1
                        || octet(label).is_some()
                        || label.iter().all(u8::is_ascii_digit)
                })
                .count(),
        };
        let mut below: Vec<_> = labels.take(length).collect();
        below.reverse();
        Some(below)
    }

    fn record(&mut self, words: &[&str], (line, is_indented): (usize, bool)) -> Result<(), String> {
        let fields = match words {
            [] => return Ok(()),
            [directive, name] if directive.eq_ignore_ascii_case("$ORIGIN") => {
                self.origin = Some(self.absolute(name));
                return Ok(());
            }
            [directive, _] if directive.eq_ignore_ascii_case("$TTL") => return Ok(()),
            [directive, ..] if directive.starts_with('$') => {
                return Err(format!(
                    "{directive} is not supported; expand the zone with named-compilezone"
                ));
            }
            // An indented name with dots is a stray space, since no TTL, class or type has any.
            [first, ..] if is_indented && !first.contains(['.', '@']) => words,
            [owner, fields @ ..] => {
                self.owner = self.absolute(owner);
                fields
            }
        };
        let skipped = fields
            .iter()
            .take(2)
            .take_while(|word| is_ttl_or_class(word))
            .count();
        let [kind, data @ ..] = &fields[skipped..] else {
            return Err("the record has no type".into());
        };
        let holds = match (kind.to_ascii_uppercase().as_str(), data) {
            ("SOA", _) => {
                self.apex.get_or_insert(self.owner.clone());
                Holds::Other
            }
            ("A", [address]) => match address
                .parse::<Ipv4Addr>()
                .map_err(|_| format!("{address:?} is not an IPv4 address"))?
            {
                address if address.is_loopback() => Holds::Vote(self.votes.len() as u32),
                _ => Holds::Other,
            },
            ("A", _) => return Err("an A record holds one address".into()),
            ("NS", _) => Holds::Delegation,
            ("TXT", _) => {
                self.texts.insert(self.owner.clone(), data.concat());
                Holds::Other
            }
            (kind, [_, ..])
                if kind.parse::<hickory_proto::rr::RecordType>().is_ok()
                    || ["RP", "SPF", "LOC"].contains(&kind) =>
            {
                Holds::Other
            }
            _ => return Err(format!("{kind:?} is not a record type with its data")),
        };
        let owner = self.owner.clone();
        let shown = self.owner.replace(&format!(".{UNSTATED}"), "");
        let labels = self
            .labels(&owner)
            .ok_or_else(|| format!("{shown} is outside the zone"))?;
        if let (true, [target]) = (kind.eq_ignore_ascii_case("CNAME"), data) {
            let target = self.absolute(target);
            // Without an SOA, any domain would pass for this zone's.
            let is_ours =
                self.apex.is_some() || target.ends_with(self.origin.as_deref().unwrap_or(UNSTATED));
            match self.labels(&target).filter(|_| is_ours) {
                Some(target_labels) => {
                    self.names
                        .add_alias(&labels, &target_labels, self.votes.len() as u32);
                    self.votes.push((
                        line,
                        if self.texts.contains_key(&target) {
                            target
                        } else {
                            owner
                        },
                    ));
                    return Ok(());
                }
                None => self.foreign_aliases += 1,
            }
        }
        let is_address = self.names.add(&labels, holds);
        if let Holds::Vote(_) = holds {
            // `localhost` is no slip, and is common in zone files.
            let is_numeric = |label: &&[u8]| matches!(label, [b'0'..=b'9' | b'*', ..]);
            if !is_address
                && (labels.first().is_some_and(is_numeric)
                    || labels.iter().filter(|label| is_numeric(label)).count() > 1)
            {
                return Err(format!(
                    "{shown} is neither a reversed address nor a wildcard over one, counted from the zone's SOA"
                ));
            }
            self.votes.push((line, owner));
        }
        Ok(())
    }
}
