//! Sorted, disjoint ranges with a value each, in a B-tree whose versions share their nodes.
//!
//! A change copies one path from the root, so it takes microseconds at any size, and whoever holds
//! the older version keeps reading it undisturbed.

mod key;
mod tree;

use self::key::{Key, Narrow, Network, Pair, Wide};
pub use self::tree::MOST_WARMED;
use self::tree::{Entries, Entry, Growing, Node};
use super::range::{Addr, Range};
use super::range_set::RangeSet;

#[derive(Clone)]
pub struct RangeMap<V> {
    v4: Node<Pair<Narrow>, V>,
    /// The IPv6 entries that fit, in a quarter of the room.
    v6_networks: Node<Network, V>,
    v6_others: Node<Pair<Wide>, V>,
}

impl<V: Clone + Send + Sync> Default for RangeMap<V> {
    fn default() -> Self {
        Builder::default().finish()
    }
}

impl<V: Clone + Send + Sync> RangeMap<V> {
    pub fn get(&self, addr: Addr) -> Option<(Range, &V)> {
        if addr.is_v4() {
            self.v4.get(Key::of(addr)).map(Entry::view)
        } else {
            let network = self.v6_networks.get(Key::of(addr)).map(Entry::view);
            network.or_else(|| self.v6_others.get(Key::of(addr)).map(Entry::view))
        }
    }

    /// Brings into the cache what looking these addresses up will need.
    pub fn warm(&self, addrs: &[Addr]) {
        if !self.v4.is_leaf() {
            self.v4.warm(
                addrs
                    .iter()
                    .filter(|addr| addr.is_v4())
                    .map(|addr| Key::of(*addr)),
            );
        }
        let v6_keys = || {
            addrs
                .iter()
                .filter(|addr| !addr.is_v4())
                .map(|addr| Key::of(*addr))
        };
        if !self.v6_networks.is_leaf() {
            self.v6_networks.warm(v6_keys());
        }
        if !self.v6_others.is_leaf() {
            self.v6_others.warm(v6_keys());
        }
    }

    /// Quicker than [`RangeMap::overlapping`].
    pub fn overlaps(&self, range: Range) -> bool {
        if range.is_v4() {
            self.v4.overlaps(range)
        } else {
            self.v6_networks.overlaps(range) || self.v6_others.overlaps(range)
        }
    }

    pub fn overlapping(&self, range: Range) -> Entries<'_, V> {
        if range.is_v4() {
            return self.v4.between(Key::of(range.first), Key::of(range.last));
        }
        let (from, to) = (Key::of(range.first), Key::of(range.last));
        let mut networks = self.v6_networks.between(from, to).peekable();
        let mut others = self.v6_others.between(from, to).peekable();
        Box::new(std::iter::from_fn(move || {
            let comes_first = |(other, _): &(Range, &V)| {
                networks
                    .peek()
                    .is_none_or(|(network, _)| other.first < network.first)
            };
            others.next_if(comes_first).or_else(|| networks.next())
        }))
    }

    /// The pieces of `range` that no entry covers, in order. It must be of one family.
    pub fn cut(&self, range: Range) -> impl Iterator<Item = Range> + Send + use<V> {
        let has_holes = self.overlaps(range);
        let around_holes = has_holes.then(|| {
            let holes: RangeSet = self.overlapping(range).map(|(hole, _)| hole).collect();
            holes.cut(range).collect::<Vec<_>>()
        });
        (!has_holes)
            .then_some(range)
            .into_iter()
            .chain(around_holes.into_iter().flatten())
    }

    /// IPv4 first, each family in order.
    pub fn iter(&self) -> impl Iterator<Item = (Range, &V)> + Send {
        self.overlapping(Range::ALL_V4)
            .chain(self.overlapping(Range::ALL_V6))
    }

    /// The ranges of the entries that only one of two versions has. Its time grows with the change.
    pub fn differences(&self, other: &Self) -> Vec<Range>
    where
        V: PartialEq,
    {
        let mut ranges = Vec::new();
        for (one, another) in [(self, other), (other, self)] {
            one.v4.missing_from(&another.v4, &mut ranges);
            one.v6_networks
                .missing_from(&another.v6_networks, &mut ranges);
            one.v6_others.missing_from(&another.v6_others, &mut ranges);
        }
        ranges
    }

    /// Drops every entry that overlaps `window`, and puts in `entries`, which lie sorted inside it.
    pub fn splice(&mut self, window: Range, entries: &[(Range, V)]) {
        let entries = || entries.iter().cloned();
        if window.is_v4() {
            return self.v4.splice(window, entries());
        }
        let is_network = |(range, _): &(Range, V)| Network::can_hold(*range);
        self.v6_networks
            .splice(window, entries().filter(is_network));
        self.v6_others
            .splice(window, entries().filter(|entry| !is_network(entry)));
    }
}

/// Builds a map from entries in order, without ever holding them twice.
pub struct Builder<V> {
    v4: Growing<Pair<Narrow>, V>,
    v6_networks: Growing<Network, V>,
    v6_others: Growing<Pair<Wide>, V>,
}

impl<V> Default for Builder<V> {
    fn default() -> Self {
        Self {
            v4: Growing::default(),
            v6_networks: Growing::default(),
            v6_others: Growing::default(),
        }
    }
}

impl<V: Clone + Send + Sync> Builder<V> {
    pub fn push(&mut self, range: Range, value: V) {
        if range.is_v4() {
            self.v4.push(range, value)
        } else if Network::can_hold(range) {
            self.v6_networks.push(range, value)
        } else {
            self.v6_others.push(range, value)
        }
    }

    pub fn finish(self) -> RangeMap<V> {
        RangeMap {
            v4: self.v4.finish(),
            v6_networks: self.v6_networks.finish(),
            v6_others: self.v6_others.finish(),
        }
    }
}

impl<V: Clone + Send + Sync> FromIterator<(Range, V)> for RangeMap<V> {
    fn from_iter<I: IntoIterator<Item = (Range, V)>>(entries: I) -> Self {
        let mut builder = Builder::default();
        entries
            .into_iter()
            .for_each(|(range, value)| builder.push(range, value));
        builder.finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_map_behaves_as_a_plain_list_does() {
        // In steps of a /64, some of the ranges are networks and some are not.
        for (seed, base, step_bits) in [
            (1, Addr::v4(0).0, 0),
            (2, 0x2001_0db8 << 96, 0),
            (3, Addr::v4(u32::MAX - 99_999).0, 0),
            (4, 0x2001_0db8 << 96, 64),
            (5, (1 << 127) - (50_000 << 64), 64),
        ] {
            let at = |offset: u128| Addr(base + (offset << step_bits));
            let mut random = fastrand::Rng::with_seed(seed);
            let span = |from: u128, to: u128| Range {
                first: at(from),
                last: Addr(at(to.min(99_999)).0 + ((1 << step_bits) - 1)),
            };
            let mut model: Vec<(Range, u32)> = (0..5000)
                .map(|n| (span(n * 20, n * 20 + n % 10), 0))
                .collect();
            let mut map: RangeMap<u32> = model.iter().copied().collect();
            for round in 1..600 {
                let older = map.clone();
                let older_model = model.clone();
                let from = random.u128(..100_000);
                let longest = [5, 300, 30_000][random.usize(..3)];
                let to = (from + random.u128(..longest)).min(99_999);
                let fresh: Vec<_> = (from..=to)
                    .step_by(random.usize(3..40))
                    .map(|start| (span(start, to.min(start + start % 3)), round))
                    .collect();
                let fresh = if random.u8(..4) == 0 {
                    Vec::new()
                } else {
                    fresh
                };
                map.splice(span(from, to), &fresh);
                model.retain(|(range, _)| !range.overlaps(span(from, to)));
                model.extend(fresh);
                model.sort();
                assert!(
                    map.iter()
                        .map(|(range, value)| (range, *value))
                        .eq(model.iter().copied())
                );
                assert!(
                    older
                        .iter()
                        .map(|(range, value)| (range, *value))
                        .eq(older_model)
                );
                map.warm(&[from, to].map(at));
                for probe in [from, to, from.saturating_sub(1), random.u128(..100_000)] {
                    let mut expected = model.iter().map(|(range, value)| (*range, value));
                    assert_eq!(
                        map.get(at(probe)),
                        expected.find(|(range, _)| range.contains(at(probe)))
                    );
                }
            }
        }
    }
}
