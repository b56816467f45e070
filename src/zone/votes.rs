//! Flattens the listings, which may nest and overlap, into the vote zone's disjoint segments.

use std::fmt;
use std::sync::{Arc, LazyLock};

use anyhow::Result;

use super::journal;
use crate::base::clock::Time;
use crate::base::range::{Addr, Range};
use crate::base::range_map::{Builder, RangeMap};
use crate::base::range_set::RangeSet;
use crate::policy::listing::{Listing, Origin};
use crate::policy::spared::Spared;
use crate::store::Store;

/// Why a segment is listed. It is one pointer, since there are millions.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Vote(Arc<Grounds>);

#[derive(Debug, PartialEq, Eq, Hash)]
struct Grounds {
    origin: Origin,
    /// The listing's range, if that is more than the segment.
    listed: Option<Range>,
}

/// Part of a listing, on its way to becoming a segment.
struct Piece {
    range: Range,
    listed: Range,
    origin: Origin,
}

impl Piece {
    fn continues(&self, before: &Piece) -> bool {
        before.range.last.0 + 1 == self.range.first.0
            && before.listed == self.listed
            && before.origin == self.origin
    }
}

pub type Segment = (Range, Vote);

impl Vote {
    /// Nearly every segment is its listing's whole range, and those share their votes.
    fn new(segment: Range, listed: Range, origin: Origin) -> Self {
        static SHARED: LazyLock<[Vote; 4]> = LazyLock::new(|| {
            [
                Origin::Address,
                Origin::Part,
                Origin::Network,
                Origin::Manual,
            ]
            .map(|origin| {
                Vote(Arc::new(Grounds {
                    origin,
                    listed: None,
                }))
            })
        });
        let shared = SHARED
            .iter()
            .find(|vote| segment == listed && vote.origin() == origin);
        shared.cloned().unwrap_or_else(|| {
            Self(Arc::new(Grounds {
                origin,
                listed: Some(listed),
            }))
        })
    }

    fn origin(&self) -> Origin {
        self.0.origin
    }

    pub fn listed(&self, segment: Range) -> Range {
        self.0.listed.unwrap_or(segment)
    }

    /// The TXT record. It names no trap and no contact.
    pub fn write_reason(&self, segment: Range, text: &mut impl fmt::Write) -> fmt::Result {
        write!(text, "{}: {}", self.listed(segment), self.origin().reason())
    }

    pub fn reason(&self, segment: Range) -> String {
        let mut text = String::new();
        self.write_reason(segment, &mut text).ok();
        text
    }
}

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
pub fn load(store: &Store, never: &Spared, now: Time) -> Result<RangeMap<Vote>> {
    let protected = RangeSet::from(store.all_protected_hosts()?);
    let holes = store.all_holes()?.union(&protected);
    let mut builder = Builder::default();
    let mut flattener = Flattener {
        never,
        holes: &holes,
        reached: None,
    };
    let mut overruling = Vec::new();
    store.each_listed_range(now, |range, origin, is_held| {
        flattener.push(range, |piece| {
            builder.push(piece, Vote::new(piece, range, origin))
        });
        if is_held && protected.cuts(range) {
            overruling.push(range);
        }
    })?;
    // A listing by hand wins over wanted mail. That is rare, so it is put right afterwards.
    let mut votes = builder.finish();
    for range in overruling {
        update(&mut votes, store, never, range)?;
    }
    Ok(votes)
}

/// The senders of wanted mail, which peers' votes do not list either.
pub fn load_protected(store: &Store) -> Result<RangeMap<()>> {
    Ok(store
        .all_protected_hosts()?
        .into_iter()
        .map(|host| (host, ()))
        .collect())
}

/// Brings the zone up to date in and around `changed`. Returns the segments that went and came.
pub fn update(
    votes: &mut RangeMap<Vote>,
    store: &Store,
    never: &Spared,
    changed: Range,
) -> Result<Delta> {
    let family = if changed.is_v4() {
        Range::ALL_V4
    } else {
        Range::ALL_V6
    };
    let nearby = changed.with_neighbours();
    let old: Vec<Segment> = votes
        .overlapping(nearby)
        .map(|(range, vote)| (range, vote.clone()))
        .collect();
    let window = old
        .iter()
        .fold(changed, |window, (range, _)| window.joined_with(*range));

    // First what stays of the old segments, then what is read afresh.
    let redone = RangeSet::from(vec![changed]);
    let mut pieces = Vec::new();
    for (segment, vote) in &old {
        let remnant = |range| Piece {
            range,
            listed: vote.listed(*segment),
            origin: vote.origin(),
        };
        pieces.extend(redone.cut(*segment).map(remnant));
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
            pieces.push(Piece {
                range,
                listed,
                origin,
            })
        });
    }
    // Joined again, they are exactly what `load` would give, which incremental transfers rely on.
    pieces.sort_by_key(|piece| piece.range);
    pieces.dedup_by(|next, kept| {
        let joins = next.continues(kept);
        if joins {
            kept.range.last = next.range.last;
        }
        joins
    });
    let segment = |Piece {
                       range,
                       listed,
                       origin,
                   }| (range, Vote::new(range, listed, origin));
    let new: Vec<_> = pieces.into_iter().map(segment).collect();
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
        let as_text = |segments: &[Segment]| {
            segments
                .iter()
                .map(|(range, vote)| (*range, vote.reason(*range)))
                .collect()
        };
        journal::Difference {
            removed: as_text(&self.removed),
            added: as_text(&self.added),
        }
    }
}
