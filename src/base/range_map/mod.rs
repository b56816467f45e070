//! Sorted, disjoint ranges with a value each, in a B-tree whose versions share their nodes.
//!
//! A change copies one path from the root, so it takes microseconds at any size, and whoever holds
//! the older version keeps reading it undisturbed.

mod key;

use std::sync::Arc;

use self::key::{Key, Narrow, Wide};
use super::range::{Addr, Range};
use super::range_set::RangeSet;

/// Small enough to copy at each change, and to walk when a guess is off.
const LEAF_SIZE: usize = 64;
const FANOUT: usize = 32;
pub const MOST_WARMED: usize = 64;

/// Between which leading bits a node's keys lie.
type Span = (u64, u64);

/// Where `key` would be among `count` items that are spread evenly over `span`.
fn guess(count: usize, key: impl Key, (low, high): Span) -> usize {
    let share = key.lead().saturating_sub(low) as f32 / high.saturating_sub(low) as f32;
    ((share * count as f32) as usize).min(count.saturating_sub(1))
}

/// The last item that starts at or before `key`. A query's time goes into cache misses, so the
/// search starts from a guess and touches few lines.
fn place<T, K: Key>(items: &[T], start: impl Fn(&T) -> K, key: K, span: Span) -> Option<usize> {
    let mut index = guess(items.len(), key, span);
    while items.get(index + 1).is_some_and(|next| start(next) <= key) {
        index += 1;
    }
    while start(items.get(index)?) > key {
        index = index.checked_sub(1)?;
    }
    Some(index)
}

/// Loads the items around `index`, without a branch that would wait for them.
fn touch<T, K>(items: &[T], start: impl Fn(&T) -> K, index: usize) {
    for near in [
        index.saturating_sub(3),
        index,
        (index + 3).min(items.len().saturating_sub(1)),
    ] {
        std::hint::black_box(items.get(near).map(&start));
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
        Self {
            first: K::of(range.first),
            last: K::of(range.last),
            value,
        }
    }

    fn view(&self) -> (Range, &V) {
        (
            Range {
                first: self.first.addr(),
                last: self.last.addr(),
            },
            &self.value,
        )
    }
}

/// Only the root may be empty. A branch holds each child with the child's lowest key.
#[derive(Clone)]
enum Node<K, V> {
    Leaf(Arc<[Entry<K, V>]>),
    Branch(Arc<[(K, Node<K, V>)]>),
}

/// How far the search for one key has come.
struct Descent<'a, K, V> {
    node: &'a Node<K, V>,
    span: Span,
    key: K,
}

// Derived, these would ask for a `V` that is `Copy`.
impl<K: Copy, V> Copy for Descent<'_, K, V> {}

impl<K: Copy, V> Clone for Descent<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

type Nodes<K, V> = Vec<(K, Node<K, V>)>;
type Entries<'a, V> = Box<dyn Iterator<Item = (Range, &'a V)> + Send + 'a>;

/// Pieces of about equal length, none over `longest`.
fn pieces<T>(items: &[T], longest: usize) -> std::slice::Chunks<'_, T> {
    items.chunks(
        items
            .len()
            .div_ceil(items.len().div_ceil(longest).max(1))
            .max(1),
    )
}

impl<K: Key, V: Clone + Send + Sync> Node<K, V> {
    fn leaves(entries: &[Entry<K, V>]) -> Nodes<K, V> {
        pieces(entries, LEAF_SIZE)
            .map(|piece| (piece[0].first, Node::Leaf(piece.into())))
            .collect()
    }

    fn branches(children: &[(K, Self)]) -> Nodes<K, V> {
        pieces(children, FANOUT)
            .map(|piece| (piece[0].0, Node::Branch(piece.into())))
            .collect()
    }

    fn root(mut level: Nodes<K, V>) -> Self {
        while level.len() > 1 {
            level = Self::branches(&level);
        }
        match level.pop() {
            Some((_, Node::Branch(children))) if children.len() == 1 => {
                Self::root(children.to_vec())
            }
            Some((_, node)) => node,
            None => Node::Leaf(Arc::new([])),
        }
    }

    fn is_leaf(&self) -> bool {
        matches!(self, Node::Leaf(_))
    }

    /// The child that can hold `key`, with its span.
    fn child(&self, key: K, span: Span) -> Option<(&Self, Span)> {
        let Node::Branch(children) = self else {
            return None;
        };
        let index = place(children, |(lowest, _)| *lowest, key, span)?;
        let (lowest, child) = &children[index];
        Some((
            child,
            (
                lowest.lead(),
                children
                    .get(index + 1)
                    .map_or(span.1, |(next, _)| next.lead()),
            ),
        ))
    }

    fn get(&self, key: K) -> Option<&Entry<K, V>> {
        self.last_starting_by(key).filter(|entry| key <= entry.last)
    }

    fn last_starting_by(&self, key: K) -> Option<&Entry<K, V>> {
        let mut node = self;
        let mut span = (0, u64::MAX);
        loop {
            if let Node::Leaf(entries) = node {
                return Some(&entries[place(entries, |entry| entry.first, key, span)?]);
            }
            (node, span) = node.child(key, span)?;
        }
    }

    /// Descends for all keys together, a level at a time, so that their cache misses overlap.
    fn warm(&self, keys: impl Iterator<Item = K>) {
        let mut paths = [Descent {
            node: self,
            span: (0, u64::MAX),
            key: K::of(Addr(0)),
        }; MOST_WARMED];
        let mut count = 0;
        for (path, key) in paths.iter_mut().zip(keys) {
            path.key = key;
            count += 1;
        }
        while count > 0 {
            for &Descent { node, span, key } in &paths[..count] {
                match node {
                    Node::Branch(children) => touch(
                        children,
                        |(lowest, _)| *lowest,
                        guess(children.len(), key, span),
                    ),
                    Node::Leaf(entries) => touch(
                        entries,
                        |entry| entry.first,
                        guess(entries.len(), key, span),
                    ),
                }
            }
            for index in 0..std::mem::take(&mut count) {
                let Descent { node, span, key } = paths[index];
                if let Some((node, span)) = node.child(key, span) {
                    paths[count] = Descent { node, span, key };
                    count += 1;
                }
            }
        }
    }

    /// The children that can hold something between the two keys. There is always one.
    fn reach(children: &[(K, Self)], from: K, to: K) -> std::ops::RangeInclusive<usize> {
        let holder = |key: K| {
            children
                .partition_point(|(lowest, _)| *lowest <= key)
                .saturating_sub(1)
        };
        holder(from)..=holder(to)
    }

    fn between(&self, from: K, to: K) -> Entries<'_, V> {
        match self {
            Node::Leaf(entries) => Box::new(
                entries
                    .iter()
                    .filter(move |entry| entry.last >= from && entry.first <= to)
                    .map(Entry::view),
            ),
            Node::Branch(children) => Box::new(
                children[Self::reach(children, from, to)]
                    .iter()
                    .flat_map(move |(_, child)| child.between(from, to)),
            ),
        }
    }

    fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Node::Leaf(own), Node::Leaf(other)) => Arc::ptr_eq(own, other),
            (Node::Branch(own), Node::Branch(other)) => Arc::ptr_eq(own, other),
            _ => false,
        }
    }

    /// Whether `node`, whose lowest key is given, is part of this tree.
    fn shares(&self, node: &Self, lowest: K) -> bool {
        self.is_same(node)
            || self
                .child(lowest, (0, u64::MAX))
                .is_some_and(|(child, _)| child.shares(node, lowest))
    }

    /// Collects the entries that `other` lacks. What the two versions share is not looked into.
    fn missing_from(&self, other: &Self, missing: &mut Vec<Range>)
    where
        V: PartialEq,
    {
        match self {
            _ if self.is_same(other) => {}
            Node::Leaf(entries) => {
                let is_missing = |entry: &&Entry<K, V>| {
                    other
                        .get(entry.first)
                        .is_none_or(|found| found.view() != entry.view())
                };
                missing.extend(
                    entries
                        .iter()
                        .filter(is_missing)
                        .map(|entry| entry.view().0),
                );
            }
            Node::Branch(children) => {
                for (_, child) in children
                    .iter()
                    .filter(|(lowest, child)| !other.shares(child, *lowest))
                {
                    child.missing_from(other, missing);
                }
            }
        }
    }

    /// Returns what takes this node's place: any number of nodes of its height.
    fn replace(&mut self, from: K, to: K, fresh: &mut Vec<Entry<K, V>>) -> Nodes<K, V> {
        match self {
            Node::Leaf(entries) => {
                let before = entries.iter().filter(|entry| entry.last < from).cloned();
                let after = entries.iter().filter(|entry| entry.first > to).cloned();
                Self::leaves(
                    &before
                        .chain(fresh.drain(..))
                        .chain(after)
                        .collect::<Vec<_>>(),
                )
            }
            Node::Branch(children) => {
                let touched = Self::reach(children, from, to);
                // This copies the branch only if an older version shares it.
                let children = Arc::make_mut(children);
                let mut replacements: Nodes<K, V> = children[touched.clone()]
                    .iter_mut()
                    .flat_map(|(_, child)| child.replace(from, to, fresh))
                    .collect();
                if replacements.len() == children[touched.clone()].len() {
                    children[touched].swap_with_slice(&mut replacements);
                    return vec![(children[0].0, self.clone())];
                }
                let mut level = children.to_vec();
                level.splice(touched, replacements);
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
    v4: Node<Narrow, V>,
    v6: Node<Wide, V>,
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
            self.v6.get(Key::of(addr)).map(Entry::view)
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
        if !self.v6.is_leaf() {
            self.v6.warm(
                addrs
                    .iter()
                    .filter(|addr| !addr.is_v4())
                    .map(|addr| Key::of(*addr)),
            );
        }
    }

    /// Quicker than [`RangeMap::overlapping`].
    pub fn overlaps(&self, range: Range) -> bool {
        let nearest = if range.is_v4() {
            self.v4
                .last_starting_by(Key::of(range.last))
                .map(Entry::view)
        } else {
            self.v6
                .last_starting_by(Key::of(range.last))
                .map(Entry::view)
        };
        nearest.is_some_and(|(nearest, _)| nearest.last >= range.first)
    }

    pub fn overlapping(&self, range: Range) -> Entries<'_, V> {
        if range.is_v4() {
            self.v4.between(Key::of(range.first), Key::of(range.last))
        } else {
            self.v6.between(Key::of(range.first), Key::of(range.last))
        }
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
            one.v6.missing_from(&another.v6, &mut ranges);
        }
        ranges
    }

    /// Drops every entry that overlaps `window`, and puts in `entries`, which lie sorted inside it.
    pub fn splice(&mut self, window: Range, entries: &[(Range, V)]) {
        if window.is_v4() {
            self.v4.splice(window, entries)
        } else {
            self.v6.splice(window, entries)
        }
    }
}

/// Builds a map from entries in order, without ever holding them twice.
pub struct Builder<V> {
    v4: Growing<Narrow, V>,
    v6: Growing<Wide, V>,
}

struct Growing<K, V> {
    leaves: Nodes<K, V>,
    open: Vec<Entry<K, V>>,
}

impl<K: Key, V: Clone + Send + Sync> Growing<K, V> {
    fn push(&mut self, range: Range, value: V) {
        self.open.push(Entry::new((range, value)));
        if self.open.len() == LEAF_SIZE {
            self.leaves.push((
                self.open[0].first,
                Node::Leaf(self.open.drain(..).collect()),
            ));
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
            v4: Growing {
                leaves: Vec::new(),
                open: Vec::new(),
            },
            v6: Growing {
                leaves: Vec::new(),
                open: Vec::new(),
            },
        }
    }
}

impl<V: Clone + Send + Sync> Builder<V> {
    pub fn push(&mut self, range: Range, value: V) {
        if range.is_v4() {
            self.v4.push(range, value)
        } else {
            self.v6.push(range, value)
        }
    }

    pub fn finish(self) -> RangeMap<V> {
        RangeMap {
            v4: self.v4.finish(),
            v6: self.v6.finish(),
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
        for (seed, base) in [
            (1, Addr::v4(0).0),
            (2, 0x2001_0db8 << 96),
            (3, Addr::v4(u32::MAX - 99_999).0),
        ] {
            let mut random = fastrand::Rng::with_seed(seed);
            let span = |from: u128, to: u128| Range {
                first: Addr(base + from),
                last: Addr(base + to.min(99_999)),
            };
            let mut model: Vec<(Range, u32)> =
                (0..5000).map(|n| (span(n * 20, n * 20 + 9), 0)).collect();
            let mut map: RangeMap<u32> = model.iter().copied().collect();
            for round in 1..600 {
                let older = map.clone();
                let older_model = model.clone();
                let from = random.u128(..100_000);
                let longest = [5, 300, 30_000][random.usize(..3)];
                let to = (from + random.u128(..longest)).min(99_999);
                let fresh: Vec<_> = (from..=to)
                    .step_by(random.usize(3..40))
                    .map(|at| (span(at, to.min(at + 2)), round))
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
                map.warm(&[from, to].map(|offset| Addr(base + offset)));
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
