//! Sorted, disjoint ranges with a value each, in a B-tree whose versions share their nodes.
//!
//! A change copies one path from the root, so it takes microseconds at any size, and whoever holds
//! the older version keeps reading it undisturbed.

use std::sync::Arc;

use crate::range::{Addr, Range};

/// Small enough that a node is searched by counting, with all its cache lines loading at once.
const FANOUT: usize = 32;

/// IPv4 is kept in 32 bits, which halves the size of an entry.
trait Key: Copy + Ord + Send + Sync + 'static {
    fn of(addr: Addr) -> Self;
    fn addr(self) -> Addr;
}

impl Key for u32 {
    fn of(addr: Addr) -> Self {
        addr.0 as u32
    }

    fn addr(self) -> Addr {
        Addr::v4(self)
    }
}

impl Key for u128 {
    fn of(addr: Addr) -> Self {
        addr.0
    }

    fn addr(self) -> Addr {
        Addr(self)
    }
}

#[derive(Clone)]
struct Entry<K, V> {
    first: K,
    last: K,
    value: V,
}

impl<K: Key, V> Entry<K, V> {
    fn new((range, value): (Range, V)) -> Self {
        Self { first: K::of(range.first), last: K::of(range.last), value }
    }

    fn view(&self) -> (Range, &V) {
        (Range { first: self.first.addr(), last: self.last.addr() }, &self.value)
    }
}

/// Only the root may be empty. A branch holds each child with the child's lowest key.
#[derive(Clone)]
enum Node<K, V> {
    Leaf(Arc<[Entry<K, V>]>),
    Branch(Arc<[(K, Node<K, V>)]>),
}

type Nodes<K, V> = Vec<(K, Node<K, V>)>;
type Entries<'a, V> = Box<dyn Iterator<Item = (Range, &'a V)> + Send + 'a>;

/// Pieces of about equal length, none over [`FANOUT`].
fn pieces<T>(items: &[T]) -> std::slice::Chunks<'_, T> {
    items.chunks(items.len().div_ceil(items.len().div_ceil(FANOUT).max(1)).max(1))
}

impl<K: Key, V: Clone + Send + Sync> Node<K, V> {
    fn leaves(entries: &[Entry<K, V>]) -> Nodes<K, V> {
        pieces(entries).map(|piece| (piece[0].first, Node::Leaf(piece.into()))).collect()
    }

    fn branches(children: &[(K, Self)]) -> Nodes<K, V> {
        pieces(children).map(|piece| (piece[0].0, Node::Branch(piece.into()))).collect()
    }

    fn root(mut level: Nodes<K, V>) -> Self {
        while level.len() > 1 {
            level = Self::branches(&level);
        }
        match level.pop() {
            Some((_, Node::Branch(children))) if children.len() == 1 => Self::root(children.to_vec()),
            Some((_, node)) => node,
            None => Node::Leaf(Arc::new([])),
        }
    }

    fn get(&self, key: K) -> Option<&Entry<K, V>> {
        let mut node = self;
        loop {
            match node {
                Node::Branch(children) => {
                    node = &children
                        [children.iter().filter(|(lowest, _)| *lowest <= key).count().checked_sub(1)?]
                    .1
                }
                Node::Leaf(entries) => {
                    let entry =
                        &entries[entries.iter().filter(|entry| entry.first <= key).count().checked_sub(1)?];
                    return (key <= entry.last).then_some(entry);
                }
            }
        }
    }

    /// The children that can hold something between the two keys. There is always one.
    fn reach(children: &[(K, Self)], from: K, to: K) -> std::ops::RangeInclusive<usize> {
        let holder = |key: K| children.partition_point(|(lowest, _)| *lowest <= key).saturating_sub(1);
        holder(from)..=holder(to)
    }

    fn between(&self, from: K, to: K) -> Entries<'_, V> {
        match self {
            Node::Leaf(entries) => Box::new(
                entries.iter().filter(move |entry| entry.last >= from && entry.first <= to).map(Entry::view),
            ),
            Node::Branch(children) => Box::new(
                children[Self::reach(children, from, to)]
                    .iter()
                    .flat_map(move |(_, child)| child.between(from, to)),
            ),
        }
    }

    /// Returns what takes this node's place: any number of nodes of its height.
    fn replace(&self, from: K, to: K, fresh: &mut Vec<Entry<K, V>>) -> Nodes<K, V> {
        match self {
            Node::Leaf(entries) => {
                let before = entries.iter().filter(|entry| entry.last < from).cloned();
                let after = entries.iter().filter(|entry| entry.first > to).cloned();
                Self::leaves(&before.chain(fresh.drain(..)).chain(after).collect::<Vec<_>>())
            }
            Node::Branch(children) => {
                let touched = Self::reach(children, from, to);
                let mut level = children[..*touched.start()].to_vec();
                level.extend(
                    children[touched.clone()].iter().flat_map(|(_, child)| child.replace(from, to, fresh)),
                );
                level.extend_from_slice(&children[touched.end() + 1..]);
                Self::branches(&level)
            }
        }
    }

    fn splice(&mut self, window: Range, entries: &[(Range, V)]) {
        let mut fresh = entries.iter().cloned().map(Entry::new).collect();
        *self = Self::root(self.replace(K::of(window.first), K::of(window.last), &mut fresh));
    }
}

#[derive(Clone)]
pub struct RangeMap<V> {
    v4: Node<u32, V>,
    v6: Node<u128, V>,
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
            self.v6.get(addr.0).map(Entry::view)
        }
    }

    pub fn overlapping(&self, range: Range) -> Entries<'_, V> {
        if range.is_v4() {
            self.v4.between(Key::of(range.first), Key::of(range.last))
        } else {
            self.v6.between(range.first.0, range.last.0)
        }
    }

    /// IPv4 first, each family in order.
    pub fn iter(&self) -> impl Iterator<Item = (Range, &V)> + Send {
        self.overlapping(Range::ALL_V4).chain(self.overlapping(Range::ALL_V6))
    }

    /// Drops every entry that overlaps `window`, and puts in `entries`, which lie sorted inside it.
    pub fn splice(&mut self, window: Range, entries: &[(Range, V)]) {
        if window.is_v4() { self.v4.splice(window, entries) } else { self.v6.splice(window, entries) }
    }
}

/// Builds a map from entries in order, without ever holding them twice.
pub struct Builder<V> {
    v4: Growing<u32, V>,
    v6: Growing<u128, V>,
}

struct Growing<K, V> {
    leaves: Nodes<K, V>,
    open: Vec<Entry<K, V>>,
}

impl<K: Key, V: Clone + Send + Sync> Growing<K, V> {
    fn push(&mut self, range: Range, value: V) {
        self.open.push(Entry::new((range, value)));
        if self.open.len() == FANOUT {
            self.leaves.push((self.open[0].first, Node::Leaf(self.open.drain(..).collect())));
        }
    }

    fn finish(mut self) -> Node<K, V> {
        self.leaves.extend(Node::leaves(&self.open));
        Node::root(self.leaves)
    }
}

impl<V> Default for Builder<V> {
    fn default() -> Self {
        Self {
            v4: Growing { leaves: Vec::new(), open: Vec::new() },
            v6: Growing { leaves: Vec::new(), open: Vec::new() },
        }
    }
}

impl<V: Clone + Send + Sync> Builder<V> {
    pub fn push(&mut self, range: Range, value: V) {
        if range.is_v4() { self.v4.push(range, value) } else { self.v6.push(range, value) }
    }

    pub fn finish(self) -> RangeMap<V> {
        RangeMap { v4: self.v4.finish(), v6: self.v6.finish() }
    }
}

impl<V: Clone + Send + Sync> FromIterator<(Range, V)> for RangeMap<V> {
    fn from_iter<I: IntoIterator<Item = (Range, V)>>(entries: I) -> Self {
        let mut builder = Builder::default();
        entries.into_iter().for_each(|(range, value)| builder.push(range, value));
        builder.finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_map_behaves_as_a_plain_list_does() {
        for (seed, base) in [(1, Addr::v4(0).0), (2, 0x2001_0db8 << 96), (3, Addr::v4(u32::MAX - 99_999).0)] {
            let mut random = fastrand::Rng::with_seed(seed);
            let span =
                |from: u128, to: u128| Range { first: Addr(base + from), last: Addr(base + to.min(99_999)) };
            let mut model: Vec<(Range, u32)> = (0..5000).map(|n| (span(n * 20, n * 20 + 9), 0)).collect();
            let mut map: RangeMap<u32> = model.iter().copied().collect();
            for round in 1..600 {
                let (older, older_model) = (map.clone(), model.clone());
                let (from, longest) = (random.u128(..100_000), [5, 300, 30_000][random.usize(..3)]);
                let to = (from + random.u128(..longest)).min(99_999);
                let fresh: Vec<_> = (from..=to)
                    .step_by(random.usize(3..40))
                    .map(|at| (span(at, to.min(at + 2)), round))
                    .collect();
                let fresh = if random.u8(..4) == 0 { Vec::new() } else { fresh };
                map.splice(span(from, to), &fresh);
                model.retain(|(range, _)| !range.overlaps(span(from, to)));
                model.extend(fresh);
                model.sort();
                assert!(map.iter().map(|(range, value)| (range, *value)).eq(model.iter().copied()));
                assert!(older.iter().map(|(range, value)| (range, *value)).eq(older_model));
                for probe in [from, to, from.saturating_sub(1), random.u128(..100_000)] {
                    let mut expected = model.iter().map(|(range, value)| (*range, value));
                    assert_eq!(
                        map.get(Addr(base + probe)),
                        expected.find(|(range, _)| range.contains(Addr(base + probe)))
                    );
                }
            }
        }
    }
}
