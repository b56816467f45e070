//! Flattens the listings, which may nest and overlap, into the vote zone's disjoint segments.

use std::fmt;
use std::sync::{Arc, LazyLock};

use anyhow::Result;

use super::map::{Builder, RangeMap};
use super::owners;
use crate::clock::Time;
use crate::listing::Origin;
use crate::range::{Addr, Range};
use crate::range_set::RangeSet;
use crate::store::Store;

/// Why a segment is listed. It is one pointer, since there are millions.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Vote(Arc<(Origin, Option<Range>)>);

pub type Segment = (Range, Vote);

impl Vote {
    /// Nearly every segment is its listing's whole range, and those share their votes.
    fn new(segment: Range, listed: Range, origin: Origin) -> Self {
        static SHARED: LazyLock<[Vote; 4]> = LazyLock::new(|| {
            [Origin::Address, Origin::Part, Origin::Network, Origin::Manual]
                .map(|origin| Vote(Arc::new((origin, None))))
        });
        let shared = SHARED.iter().find(|vote| segment == listed && vote.0.0 == origin);
        shared.cloned().unwrap_or_else(|| Self(Arc::new((origin, Some(listed)))))
    }

    fn listing(&self, segment: Range) -> (Range, Origin) {
        (self.0.1.unwrap_or(segment), self.0.0)
    }

    /// The TXT record. It names no trap and no contact.
    pub fn write_reason(&self, segment: Range, text: &mut impl fmt::Write) -> fmt::Result {
        let (listed, origin) = self.listing(segment);
        write!(text, "{listed}: {}", origin.reason())
    }

    pub fn reason(&self, segment: Range) -> String {
        let mut text = String::new();
        self.write_reason(segment, &mut text).ok();
        text
    }
}

/// A segment's names in the transferred zone.
pub fn entries(segment: Range, vote: &Vote) -> impl Iterator<Item = owners::Entry> + use<> {
    owners::entries(segment, vote.reason(segment))
}

/// Takes listings in zone order. Where they overlap the first one speaks, which is the wider: that
/// keeps the transferred zone's wildcards whole.
struct Flattener<'a> {
    never: &'a RangeSet,
    holes: &'a RangeSet,
    reached: Option<Addr>,
}

impl Flattener<'_> {
    fn push(&mut self, listed: Range, emit: impl FnMut(Range)) {
        if self.reached.is_some_and(|reached| reached >= listed.last) {
            return;
        }
        let first = self.reached.map_or(listed.first, |reached| listed.first.max(Addr(reached.0 + 1)));
        self.reached = Some(listed.last);
        self.never.cut(Range { first, ..listed }).flat_map(|piece| self.holes.cut(piece)).for_each(emit);
    }
}

/// The whole zone, of the listings that are live at `now`.
pub fn load(store: &Store, never: &RangeSet, now: Time) -> Result<RangeMap<Vote>> {
    let (holes, mut builder) = (store.all_holes()?, Builder::default());
    let mut flattener = Flattener { never, holes: &holes, reached: None };
    store.each_listed_range(now, |range, origin| {
        flattener.push(range, |piece| builder.push(piece, Vote::new(piece, range, origin)))
    })?;
    Ok(builder.finish())
}

/// Brings the zone up to date in and around `changed`. Returns the segments that went and came.
pub fn update(
    votes: &mut RangeMap<Vote>,
    store: &Store,
    never: &RangeSet,
    changed: Range,
) -> Result<(Vec<Segment>, Vec<Segment>)> {
    let family = if changed.is_v4() { Range::ALL_V4 } else { Range::ALL_V6 };
    let nearby = Range {
        first: Addr(changed.first.0.saturating_sub(1)).max(family.first),
        last: Addr(changed.last.0.saturating_add(1)).min(family.last),
    };
    let mut old: Vec<Segment> =
        votes.overlapping(nearby).map(|(range, vote)| (range, vote.clone())).collect();
    let window = old.iter().fold(changed, |window, (range, _)| Range {
        first: window.first.min(range.first),
        last: window.last.max(range.last),
    });

    // Each piece with its listing: first what stays of the old segments, then what is read afresh.
    let redone = RangeSet::from(vec![changed]);
    let mut pieces: Vec<_> = old
        .iter()
        .flat_map(|(segment, vote)| redone.cut(*segment).map(move |piece| (piece, vote.listing(*segment))))
        .collect();
    let outside: RangeSet =
        redone.cut(family).chain(store.hole_set(changed)?.ranges().iter().copied()).collect();
    let mut flattener = Flattener { never, holes: &outside, reached: None };
    for listing in store.listings_overlapping(changed)? {
        flattener.push(listing.range, |piece| pieces.push((piece, (listing.range, listing.origin))));
    }
    // Joined again, they are exactly what `load` would give, which incremental transfers rely on.
    pieces.sort_by_key(|(piece, ..)| *piece);
    pieces.dedup_by(|next, kept| {
        let joins = (kept.0.last.0 + 1, kept.1) == (next.0.first.0, next.1);
        if joins {
            kept.0.last = next.0.last;
        }
        joins
    });
    let mut new: Vec<_> = pieces
        .into_iter()
        .map(|(piece, (listed, origin))| (piece, Vote::new(piece, listed, origin)))
        .collect();
    if old == new {
        old.clear();
        new.clear();
    } else {
        votes.splice(window, &new);
    }
    Ok((old, new))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::listing::{changes, manual};
    use crate::store::events::Change;

    #[test]
    fn updates_give_what_a_fresh_load_and_a_naive_model_give() {
        let (store, mut random) = (Store::in_memory(), fastrand::Rng::with_seed(5));
        let at = |offset: u32| Addr::v4(0xcb00_7000 + offset);
        let never = RangeSet::from(vec![Range { first: at(100), last: at(130) }]);
        let (mut votes, mut seen) = (RangeMap::default(), 0);
        for _ in 0..1500 {
            let (first, longest) = (random.u32(..600), [2, 20, 200][random.usize(..3)]);
            let range = Range { first: at(first), last: at(first + random.u32(..longest)) };
            let listed = store.listings_overlapping(range).unwrap();
            let expected = match random.u8(..4) {
                0 => manual::remove(&store, range, "", 0).map(|_| Some(false)),
                1 if !listed.is_empty() => {
                    changes::end(&store, listed[0].range, Change::Expired, "", 0).map(|()| None)
                }
                _ => manual::add(&store, &Default::default(), range, &Default::default(), 0)
                    .map(|()| Some(true)),
            };
            for event in store.events_after(seen).unwrap() {
                update(&mut votes, &store, &never, event.range).unwrap();
                seen = event.id;
            }
            assert!(votes.iter().eq(load(&store, &never, 0).unwrap().iter()));
            if let Some(expected) = expected.unwrap() {
                for addr in (range.first.0..=range.last.0).map(Addr) {
                    assert_eq!(votes.get(addr).is_some(), expected && !never.contains(addr));
                }
            }
        }
    }
}
