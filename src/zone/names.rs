//! Reads someone else's zone as DNS would answer it (RFC 4592 3.3.1), so that what we count is what
//! anyone sees by asking that zone.

use std::collections::{HashMap, HashSet};
use std::ops::RangeInclusive;

use crate::base::range::{Addr, Range, low_bits};
use crate::base::range_set::RangeSet;
use crate::policy::catalog::octet;
use crate::store::peer_names::{Place, Records};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Holds {
    /// An NS record: what is below belongs to another zone.
    Delegation,
    /// An A record in 127/8, with a tag of the caller's that comes back with its range.
    Vote(u32),
    Other,
}

/// A name, by the leading labels that spell part of an address.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Label {
    start: u128,
    depth: u16,
    holds: Holds,
    /// How many records it stands for.
    count: u16,
    /// Records of other kinds that came right after those.
    others: u16,
}

impl Label {
    fn depth(&self) -> u32 {
        self.depth.into()
    }
}

/// What decides at a place with these records.
pub fn deciding(records: Records) -> Option<Holds> {
    let kinds = [
        (records.delegations, Holds::Delegation),
        (records.votes, Holds::Vote(0)),
        (records.others, Holds::Other),
    ];
    kinds
        .into_iter()
        .find(|(count, _)| *count > 0)
        .map(|(_, holds)| holds)
}

#[derive(Clone)]
struct Tree {
    label_bits: u32,
    labels: u32,
    /// A vote at less than full depth is a wildcard's.
    nodes: Vec<Label>,
}

/// How many CNAME records in a row are followed.
const MAX_ALIAS_CHAIN: usize = 8;

/// A name's labels from the apex down, in lower case.
type Path = Vec<Box<[u8]>>;

fn path(labels: &[&[u8]]) -> Path {
    labels
        .iter()
        .map(|label| label.to_ascii_lowercase().into())
        .collect()
}

fn labels_of(path: &Path) -> Vec<&[u8]> {
    path.iter().map(AsRef::as_ref).collect()
}

pub struct Names {
    trees: [Tree; 2],
    /// Names like `spam` that have a vote's A record, for CNAME records to point at.
    named_votes: HashSet<Path>,
    /// Each CNAME record's target and tag, by its owner.
    aliases: HashMap<Path, (Path, u32)>,
}

#[derive(Default)]
pub struct ZoneReading {
    /// In order within each family, IPv4 first.
    pub votes: Vec<(Range, u32)>,
    /// Blocks that a wildcard would list but for a listed name inside them. Nobody means that.
    pub accidental_holes: Vec<Range>,
    /// CNAME records at addresses that lead to no vote in the zone.
    pub idle_aliases: usize,
}

impl Default for Names {
    fn default() -> Self {
        let trees = [(8, 4), (4, 32)].map(|(label_bits, labels)| Tree {
            label_bits,
            labels,
            nodes: Vec::new(),
        });
        Self {
            trees,
            named_votes: HashSet::new(),
            aliases: HashMap::new(),
        }
    }
}

impl Names {
    /// `labels` start at the zone's apex. Returns whether the name stands for any address.
    pub fn add(&mut self, labels: &[&[u8]], holds: Holds) -> bool {
        let (is_wildcard, fixed) = if let [fixed @ .., b"*"] = labels {
            (true, fixed)
        } else {
            (false, labels)
        };
        // Up to three octets before a wildcard mean IPv4, though a stock server also applies them to IPv6.
        let means_v4 =
            is_wildcard && fixed.len() < 4 && fixed.iter().all(|label| octet(label).is_some());
        let nibble = |label: &[u8]| {
            if let [digit] = label {
                char::from(*digit).to_digit(16).map(|nibble| nibble as u8)
            } else {
                None
            }
        };
        let [v4, v6] = &mut self.trees;
        let is_address = v4.add(fixed, octet, is_wildcard, holds)
            | v6.add(
                fixed,
                nibble,
                is_wildcard,
                if means_v4 { Holds::Other } else { holds },
            );
        if matches!(holds, Holds::Vote(_)) && !is_address {
            self.named_votes.insert(path(labels));
        }
        is_address
    }

    /// A CNAME record whose target is in the zone. It is a vote if the target is one (RFC 1034 3.6.2).
    pub fn add_alias(&mut self, labels: &[&[u8]], target: &[&[u8]], tag: u32) {
        self.add(labels, Holds::Other);
        self.aliases.insert(path(labels), (path(target), tag));
    }

    /// Makes votes of the aliases that lead to one, and returns how many at addresses do not.
    fn follow_aliases(&mut self) -> usize {
        let aliases = std::mem::take(&mut self.aliases);
        if aliases.is_empty() {
            return 0;
        }
        let mut direct = ZoneReading::default();
        self.trees
            .clone()
            .into_iter()
            .for_each(|tree| tree.read(&mut direct));
        let listed: RangeSet = direct.votes.into_iter().map(|(range, _)| range).collect();
        let mut idle = 0;
        for (owner, (target, tag)) in &aliases {
            let chain = std::iter::successors(Some(target), |name| {
                aliases.get(*name).map(|(next, _)| next)
            });
            let is_vote = chain.take(MAX_ALIAS_CHAIN).any(|name| {
                self.named_votes.contains(name)
                    || address_of(name).is_some_and(|addr| listed.contains(addr))
            });
            let holds = if is_vote {
                Holds::Vote(*tag)
            } else {
                Holds::Other
            };
            idle += usize::from(self.add(&labels_of(owner), holds) && !is_vote);
        }
        idle
    }

    /// Whether votes depend on CNAME records, which [`Names::places`] does not keep.
    pub fn has_aliases(&self) -> bool {
        !self.aliases.is_empty()
    }

    /// The records at each place, in order within each family.
    pub fn places(&mut self) -> Vec<(Place, Records)> {
        let mut places = Vec::<(Place, Records)>::new();
        for (tree, is_v4) in self.trees.iter_mut().zip([true, false]) {
            tree.nodes.sort_unstable();
            for alike in tree
                .nodes
                .chunk_by(|one, next| (one.start, one.depth) == (next.start, next.depth))
            {
                let mut records = Records::default();
                for node in alike {
                    records.others += u32::from(node.others);
                    *match node.holds {
                        Holds::Delegation => &mut records.delegations,
                        Holds::Vote(_) => &mut records.votes,
                        Holds::Other => &mut records.others,
                    } += u32::from(node.count);
                }
                places.push((
                    Place {
                        is_v4,
                        start: alike[0].start,
                        depth: alike[0].depth(),
                    },
                    records,
                ));
            }
        }
        places
    }

    /// Takes back what [`Names::places`] gave.
    pub fn add_place(&mut self, place: Place, holds: Holds) {
        let node = Label {
            start: place.start,
            depth: place.depth as u16,
            holds,
            count: 1,
            others: 0,
        };
        self.trees[usize::from(!place.is_v4)].nodes.push(node);
    }

    pub fn read(mut self) -> ZoneReading {
        let mut reading = ZoneReading {
            idle_aliases: self.follow_aliases(),
            ..ZoneReading::default()
        };
        self.trees
            .into_iter()
            .for_each(|tree| tree.read(&mut reading));
        reading
    }
}

/// The IPv4 address that a name spells, or the first of those that a wildcard is over.
fn address_of(name: &Path) -> Option<Addr> {
    let is_wildcard = name.last().is_some_and(|label| **label == *b"*");
    let fixed = &name[..name.len() - usize::from(is_wildcard)];
    let mut octets = fixed
        .iter()
        .map(|label| octet(label))
        .collect::<Option<Vec<_>>>()?;
    if is_wildcard {
        octets.resize(4, 0);
    }
    Some(Addr::v4(u32::from_be_bytes(octets.try_into().ok()?)))
}

impl Tree {
    fn add(
        &mut self,
        fixed: &[&[u8]],
        digit: impl Fn(&[u8]) -> Option<u8>,
        is_wildcard: bool,
        holds: Holds,
    ) -> bool {
        let digits = fixed
            .iter()
            .take(self.labels as usize)
            .map_while(|label| digit(label));
        let (bits, depth) = digits.fold((0u128, 0), |(bits, depth), digit| {
            (bits << self.label_bits | u128::from(digit), depth + 1)
        });
        let is_whole = depth as usize == fixed.len();
        let is_address = is_whole && is_wildcard == (depth < self.labels);
        let holds = match holds {
            Holds::Vote(_) if is_address => holds,
            Holds::Delegation if is_whole && !is_wildcard && depth > 0 => holds,
            _ => Holds::Other,
        };
        let node = Label {
            start: bits.checked_shl(self.host_bits(depth)).unwrap_or(0),
            depth: depth as u16,
            holds,
            count: 1,
            others: 0,
        };
        let same_place = |last: &&mut Label| {
            (last.start, last.depth) == (node.start, node.depth)
                && last.others.max(last.count) < u16::MAX
        };
        match self.nodes.last_mut().filter(same_place) {
            Some(last) if last.holds == holds => last.count += 1,
            // An entry's TXT record needs no room beside its A record.
            Some(last) if holds == Holds::Other => last.others += 1,
            _ if depth > 0 || holds != Holds::Other => self.nodes.push(node),
            _ => {}
        }
        is_address
    }

    fn host_bits(&self, depth: u32) -> u32 {
        (self.labels - depth) * self.label_bits
    }

    /// As a range of plain numbers, to which `read` adds the family.
    fn block(&self, within: u128, depth: u32) -> RangeInclusive<u128> {
        let host = low_bits(self.host_bits(depth));
        within & !host..=within | host
    }

    fn read(mut self, reading: &mut ZoneReading) {
        self.nodes.sort_unstable();
        self.nodes.dedup_by_key(|node| (node.start, node.depth));
        let is_v4 = self.labels == 4;
        let addr = |bits: u128| {
            if is_v4 {
                Addr::v4(bits as u32)
            } else {
                Addr(bits)
            }
        };
        let range = |block: RangeInclusive<u128>| Range {
            first: addr(*block.start()),
            last: addr(*block.end()),
        };
        let already = reading.votes.len();
        let mut delegated_until = None;
        for (index, node) in self.nodes.iter().enumerate() {
            let (first, last) = self.block(node.start, node.depth()).into_inner();
            let tag = match node.holds {
                _ if delegated_until.is_some_and(|until| first <= until) => continue,
                Holds::Vote(tag) => tag,
                Holds::Other => continue,
                Holds::Delegation => {
                    delegated_until = Some(last);
                    continue;
                }
            };
            // A wildcard speaks only for those children of its parent that do not exist.
            let mut below = &self.nodes[index + 1..];
            let mut hidden = Vec::new();
            while let Some(inner) = below.first().filter(|inner| inner.start <= last) {
                let child = self.block(inner.start, node.depth() + 1);
                if inner.depth > node.depth + 1 && matches!(inner.holds, Holds::Vote(_)) {
                    reading.accidental_holes.push(range(child.clone()));
                }
                hidden.push(range(child.clone()));
                below = &below[below.partition_point(|inner| inner.start <= *child.end())..];
            }
            // As IPv6, the mapped block is no IPv4 address.
            let pieces = RangeSet::from(hidden)
                .cut(range(first..=last))
                .filter(|piece| piece.is_v4() == is_v4)
                .collect::<Vec<_>>();
            reading
                .votes
                .extend(pieces.into_iter().map(|piece| (piece, tag)));
        }
        reading.votes[already..].sort_unstable();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::zone::owners;

    /// Names are votes, unless they start with `-` (another record) or `>` (a delegation).
    fn read<T: AsRef<str>>(zone: &[T]) -> ZoneReading {
        let mut names = Names::default();
        for name in zone.iter().map(AsRef::as_ref) {
            let holds = if name.starts_with('-') {
                Holds::Other
            } else if name.starts_with('>') {
                Holds::Delegation
            } else {
                Holds::Vote(0)
            };
            names.add(
                &name
                    .trim_start_matches(['-', '>'])
                    .rsplit('.')
                    .map(str::as_bytes)
                    .collect::<Vec<_>>(),
                holds,
            );
        }
        names.read()
    }

    fn listed<T: AsRef<str>>(zone: &[T]) -> RangeSet {
        read(zone).votes.iter().map(|(range, _)| *range).collect()
    }

    #[test]
    fn a_zone_is_read_as_a_server_answers_it() {
        for (zone, expected) in [
            (
                &["*.168.192", "5.57.168.192"][..],
                "192.168.0.0-192.168.56.255, 192.168.57.5, 192.168.58.0-192.168.255.255",
            ),
            (
                &["*.168.192", "5.57.168.192", "*.57.168.192"],
                "192.168.0.0/16",
            ),
            (
                &[
                    "*.57.168.192",
                    "-0.57.168.192",
                    "-x.1.57.168.192",
                    "-www.57.168.192",
                ],
                "192.168.57.2-192.168.57.255",
            ),
            (
                &[
                    "*.57.168.192",
                    ">168.192",
                    "1.0.0.11",
                    "57.168.11",
                    "01.0.0.11",
                ],
                "11.0.0.1",
            ),
            (&["*.6.2", "*.A.2"], "2.6.0.0/16, 2a00::/8"),
            (
                &["*.0.2", "*.8.b.d.0.1.0.0.2"],
                "2.0.1.0-2.0.255.255, 2001:db8::/32",
            ),
            (&["*"], "0.0.0.0/0"),
        ] {
            assert_eq!(crate::base::text::join(listed(zone).ranges()), expected);
        }
        assert_eq!(
            read(&["*.168.192", "5.57.168.192"]).accidental_holes,
            [crate::base::range::range("192.168.57.0/24")]
        );
    }

    #[test]
    fn what_we_write_reads_back_the_same() {
        let mut random = fastrand::Rng::with_seed(9);
        for _ in 0..30 {
            let mut range = |(base, bits): (u128, u32)| {
                let first = base + random.u128(..1 << bits);
                Range {
                    first: Addr(first),
                    last: Addr(first + (random.u128(..1 << bits) >> random.u32(..bits))),
                }
            };
            let areas = [
                (Addr::v4(2 << 24).0, 17),
                (Addr::v4(203 << 24).0, 22),
                (0x2000 << 112, 120),
            ];
            let ranges: RangeSet = areas.repeat(3).into_iter().map(&mut range).collect();
            let names: Vec<_> = ranges
                .ranges()
                .iter()
                .flat_map(|range| owners::entries(*range, String::new()))
                .map(|(name, _)| name)
                .collect();
            assert_eq!(listed(&names), ranges);
        }
    }
}
