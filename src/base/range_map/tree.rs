//! A B-tree of disjoint ranges whose versions share their nodes.

use std::sync::Arc;

use super::key::{Ends, Key};
use crate::base::range::{Addr, Range};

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
pub struct Entry<E, V> {
    ends: E,
    value: V,
}

impl<E: Ends, V> Entry<E, V> {
    fn new((range, value): (Range, V)) -> Self {
        Self {
            ends: E::of(range),
            value,
        }
    }

    pub fn view(&self) -> (Range, &V) {
        (
            Range {
                first: self.ends.first().addr(),
                last: self.ends.last().addr(),
            },
            &self.value,
        )
    }
}

/// Only the root may be empty. A branch holds each child with the child's lowest key.
#[derive(Clone)]
pub enum Node<E: Ends, V> {
    Leaf(Arc<[Entry<E, V>]>),
    Branch(Arc<[Child<E, V>]>),
}

/// How far the search for one key has come.
struct Descent<'a, E: Ends, V> {
    node: &'a Node<E, V>,
    span: Span,
    key: E::Key,
}

// Derived, these would ask for a `V` that is `Copy`.
impl<E: Ends, V> Copy for Descent<'_, E, V> {}

impl<E: Ends, V> Clone for Descent<'_, E, V> {
    fn clone(&self) -> Self {
        *self
    }
}

type Child<E, V> = (<E as Ends>::Key, Node<E, V>);
type Nodes<E, V> = Vec<Child<E, V>>;
pub type Entries<'a, V> = Box<dyn Iterator<Item = (Range, &'a V)> + Send + 'a>;

/// Pieces of about equal length, none over `longest`.
fn pieces<T>(items: &[T], longest: usize) -> std::slice::Chunks<'_, T> {
    items.chunks(
        items
            .len()
            .div_ceil(items.len().div_ceil(longest).max(1))
            .max(1),
    )
}

impl<E: Ends, V: Clone + Send + Sync> Node<E, V> {
    fn leaves(entries: &[Entry<E, V>]) -> Nodes<E, V> {
        pieces(entries, LEAF_SIZE)
            .map(|piece| (piece[0].ends.first(), Node::Leaf(piece.into())))
            .collect()
    }

    fn branches(children: &[(E::Key, Self)]) -> Nodes<E, V> {
        pieces(children, FANOUT)
            .map(|piece| (piece[0].0, Node::Branch(piece.into())))
            .collect()
    }

    fn root(mut level: Nodes<E, V>) -> Self {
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

    pub fn is_leaf(&self) -> bool {
        matches!(self, Node::Leaf(_))
    }

    /// The child that can hold `key`, with its span.
    fn child(&self, key: E::Key, span: Span) -> Option<(&Self, Span)> {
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

    pub fn get(&self, key: E::Key) -> Option<&Entry<E, V>> {
        self.last_starting_by(key)
            .filter(|entry| key <= entry.ends.last())
    }

    pub fn overlaps(&self, range: Range) -> bool {
        self.last_starting_by(Key::of(range.last))
            .is_some_and(|nearest| nearest.view().0.last >= range.first)
    }

    fn last_starting_by(&self, key: E::Key) -> Option<&Entry<E, V>> {
        let mut node = self;
        let mut span = (0, u64::MAX);
        loop {
            if let Node::Leaf(entries) = node {
                return Some(&entries[place(entries, |entry| entry.ends.first(), key, span)?]);
            }
            (node, span) = node.child(key, span)?;
        }
    }

    /// Descends for all keys together, a level at a time, so that their cache misses overlap.
    pub fn warm(&self, keys: impl Iterator<Item = E::Key>) {
        let mut paths = [Descent {
            node: self,
            span: (0, u64::MAX),
            key: Key::of(Addr(0)),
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
                        |entry| entry.ends.first(),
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
    fn reach(
        children: &[(E::Key, Self)],
        from: E::Key,
        to: E::Key,
    ) -> std::ops::RangeInclusive<usize> {
        let holder = |key: E::Key| {
            children
                .partition_point(|(lowest, _)| *lowest <= key)
                .saturating_sub(1)
        };
        holder(from)..=holder(to)
    }

    pub fn between(&self, from: E::Key, to: E::Key) -> Entries<'_, V> {
        match self {
            Node::Leaf(entries) => Box::new(
                entries
                    .iter()
                    .filter(move |entry| entry.ends.last() >= from && entry.ends.first() <= to)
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
    fn shares(&self, node: &Self, lowest: E::Key) -> bool {
        self.is_same(node)
            || self
                .child(lowest, (0, u64::MAX))
                .is_some_and(|(child, _)| child.shares(node, lowest))
    }

    /// Collects the entries that `other` lacks. What the two versions share is not looked into.
    pub fn missing_from(&self, other: &Self, missing: &mut Vec<Range>)
    where
        V: PartialEq,
    {
        match self {
            _ if self.is_same(other) => {}
            Node::Leaf(entries) => {
                let is_missing = |entry: &&Entry<E, V>| {
                    other
                        .get(entry.ends.first())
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
    fn replace(&mut self, from: E::Key, to: E::Key, fresh: &mut Vec<Entry<E, V>>) -> Nodes<E, V> {
        match self {
            Node::Leaf(entries) => {
                let before = entries
                    .iter()
                    .filter(|entry| entry.ends.last() < from)
                    .cloned();
                let after = entries
                    .iter()
                    .filter(|entry| entry.ends.first() > to)
                    .cloned();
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
                let mut replacements: Nodes<E, V> = children[touched.clone()]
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

    pub fn splice(&mut self, window: Range, entries: impl Iterator<Item = (Range, V)>) {
        let mut fresh = entries.map(Entry::new).collect();
        *self = Self::root(self.replace(Key::of(window.first), Key::of(window.last), &mut fresh));
    }
}

pub struct Growing<E: Ends, V> {
    leaves: Nodes<E, V>,
    open: Vec<Entry<E, V>>,
}

impl<E: Ends, V: Clone + Send + Sync> Growing<E, V> {
    pub fn push(&mut self, range: Range, value: V) {
        self.open.push(Entry::new((range, value)));
        if self.open.len() == LEAF_SIZE {
            self.leaves.push((
                self.open[0].ends.first(),
                Node::Leaf(self.open.drain(..).collect()),
            ));
        }
    }

    pub fn finish(mut self) -> Node<E, V> {
        self.leaves.extend(Node::leaves(&self.open));
        Node::root(self.leaves)
    }
}

impl<E: Ends, V> Default for Growing<E, V> {
    fn default() -> Self {
        Self {
            leaves: Vec::new(),
            open: Vec::new(),
        }
    }
}
