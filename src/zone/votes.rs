//! Flattens the listings, which may nest and overlap, into the vote zone's disjoint segments.

use anyhow::Result;

use super::journal;
use super::vote_map::{Builder, Segment, VoteMap};
use crate::base::clock::Time;
use crate::base::range::{Addr, Range};
use crate::base::range_set::RangeSet;
use crate::policy::listing::Listing;
use crate::policy::spared::Spared;
use crate::store::Store;

/// Takes listings in zone order. Where they overlap, the first and wider one gives the reason, so
/// that a narrower one does not break up its wildcards in the transferred zone.
struct Flattener<'a> {
    never: &'a Spared,
    holes: &'a RangeSet,
    reached: Option<Addr>,
}

impl Flattener<'_> {
    fn push(&mut self, listed: Range, emit: impl FnMut(Range)) {
        if self.reached.is_some_and(|reached| reached >= listed.last) {
            return;
        }
        let first = self.reached.map_or(listed.first, |reached| {
            listed.first.max(Addr(reached.0 + 1))
        });
        self.reached = Some(listed.last);
        self.never
            .cut(Range { first, ..listed })
            .flat_map(|piece| self.holes.cut(piece))
            .for_each(emit);
    }
}

/// The whole zone, of the listings that are live at `now`.
pub fn load(store: &Store, never: &Spared, now: Time) -> Result<VoteMap> {
    let protected = store.protected_host_map()?;
    let mut builder = Builder::default();
    let mut flattener = Flattener {
        never,
        holes: &store.all_holes()?,
        reached: None,
    };
    let mut overruling = Vec::new();
    store.each_listed_range(now, |listed, origin, is_held| {
        let overlaps_earlier = flattener.reached >= Some(listed.first);
        if is_held && overlaps_earlier && listed.sides().any(|side| protected.overlaps(side)) {
            overruling.push(listed);
        }
        let mut add = |range| {
            builder.push(Segment {
                range,
                listed,
                origin,
            })
        };
        // A listing by hand wins over wanted mail.
        if is_held {
            flattener.push(listed, add);
        } else {
            flattener.push(listed, |piece| protected.cut(piece).for_each(&mut add));
        }
    })?;
    // It also closes the holes in an earlier listing that it overlaps, which is rare.
    let mut votes = builder.finish();
    for range in overruling {
        update(&mut votes, store, never, range)?;
    }
    Ok(votes)
}

/// Brings the zone up to date in and around `changed`. Returns the segments that went and came.
pub fn update(votes: &mut VoteMap, store: &Store, never: &Spared, changed: Range) -> Result<Delta> {
    let family = if changed.is_v4() {
        Range::ALL_V4
    } else {
        Range::ALL_V6
    };
    let nearby = changed.with_neighbours();
    let old: Vec<Segment> = votes.overlapping(nearby).collect();
    let window = old
        .iter()
        .fold(changed, |window, segment| window.joined_with(segment.range));

    // First what stays of the old segments, then what is read afresh.
    let redone = RangeSet::from(vec![changed]);
    let mut new = Vec::new();
    for segment in &old {
        let remnant = |range| Segment { range, ..*segment };
        new.extend(redone.cut(segment.range).map(remnant));
    }
    let listings = store.listings_overlapping(changed)?;
    let outside: RangeSet = redone.cut(family).collect();
    let outside = outside.union(&store.unlisted_parts(changed)?);
    let mut flattener = Flattener {
        never,
        holes: &outside,
        reached: None,
    };
    for Listing {
        range: listed,
        origin,
        ..
    } in listings
    {
        flattener.push(listed, |range| {
            new.push(Segment {
                range,
                listed,
                origin,
            })
        });
    }
    // Joined again, they are exactly what `load` would give, which incremental transfers rely on.
    new.sort_by_key(|segment| segment.range);
    new.dedup_by(|next, kept| {
        let joins = kept.range.last.0 + 1 == next.range.first.0
            && kept.listed == next.listed
            && kept.origin == next.origin;
        if joins {
            kept.range.last = next.range.last;
        }
        joins
    });
    if old == new {
        return Ok(Delta::default());
    }
    votes.splice(window, &new);
    Ok(Delta {
        removed: old,
        added: new,
    })
}

#[derive(Default)]
pub struct Delta {
    pub removed: Vec<Segment>,
    pub added: Vec<Segment>,
}

impl Delta {
    /// As the journal keeps it.
    pub fn as_text(&self) -> journal::Difference {
        journal::Difference {
            removed: self.removed.iter().map(Segment::as_text).collect(),
            added: self.added.iter().map(Segment::as_text).collect(),
        }
    }
}
