//! Withdraws hits that should not have counted, and what only they listed.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;

use super::{Listing, Origin, Outcome, changes, hits};
use crate::clock::{self, Time};
use crate::config;
use crate::intake::recipients::Trap;
use crate::range::{Addr, Range};
use crate::store::Store;
use crate::store::events::Change;
use crate::store::sources::Source;

const CAUSE: &str = "its evidence was purged by the operator";

/// Which hits to withdraw. All that is given must hold.
pub struct Selection {
    pub trap: Option<Trap>,
    pub from: Time,
    pub until: Time,
}

#[derive(Default)]
pub struct Purge {
    pub hits: usize,
    pub ended: Vec<Range>,
    /// Sources of the affected listings that other hits still speak against.
    pub still_listed: usize,
}

pub fn run(store: &Store, policy: &config::Listing, selection: &Selection, now: Time) -> Result<Purge> {
    let (mut purge, mut affected) = (Purge::default(), BTreeMap::<Range, BTreeSet<Addr>>::new());
    for hit in store.counted_hits_between(selection.from, selection.until)? {
        if selection
            .trap
            .as_ref()
            .is_some_and(|trap| !hit.recipients.iter().any(|recipient| trap.matches(recipient)))
        {
            continue;
        }
        store.decide_hit(hit.id, &Outcome::Purged.because(CAUSE), None)?;
        purge.hits += 1;
        let listed = match store.source(hit.source)? {
            Some(source) => vec![source.listed],
            // The source was taken out by hand, and the range that it listed is still there.
            None => {
                store.listings_overlapping(hit.source.into())?.iter().map(|listing| listing.range).collect()
            }
        };
        listed.into_iter().for_each(|range| _ = affected.entry(range).or_default().insert(hit.source));
    }
    for (range, senders) in affected {
        if let Some(listing) = store.listing(range)? {
            senders.into_iter().try_for_each(|addr| reconsider_source(store, addr))?;
            reconsider_listing(store, policy, listing, &mut purge, now)?;
        }
    }
    Ok(purge)
}

/// Dates a source by its latest hit that still counts, or forgets it.
fn reconsider_source(store: &Store, addr: Addr) -> Result<()> {
    let Some(source) = store.source(addr)? else { return Ok(()) };
    match store.last_listed_hit(addr.host())? {
        Some(hit)
            if hits::facts(store, hit.source, hit.received)?
                .cleared
                .is_none_or(|cleared| hit.received >= cleared) =>
        {
            store.put_source(&Source { addr: hit.source, last_hit: hit.received, ..source })
        }
        _ => store.delete_sources_in(addr.host()),
    }
}

/// A listing that is still justified stays as it is, with its holes, and only ends sooner.
fn reconsider_listing(
    store: &Store,
    policy: &config::Listing,
    listing: Listing,
    purge: &mut Purge,
    now: Time,
) -> Result<()> {
    let range = listing.range;
    let mut sources = store.sources_in(range)?;
    sources.retain(|source| source.listed == range && source.last_hit + policy.term(listing.repeats) > now);
    purge.still_listed += sources.len();
    let is_justified = policy.justify(range, sources.iter().map(|source| source.addr));
    if is_justified || listing.is_by_hand(now) {
        let earned = changes::earned_until(store, policy, &listing)?.filter(|_| is_justified);
        let Some(until) = listing
            .expires
            .and(earned.max(listing.held_until))
            .filter(|until| Some(*until) < listing.expires)
        else {
            return Ok(());
        };
        let origin = if Some(until) == listing.held_until { Origin::Manual } else { listing.origin };
        store.put_listing(&Listing { origin, expires: Some(until), ..listing })?;
        let cause = format!("some of {CAUSE}; now until {}", clock::show(until));
        return store.record_event(now, Change::Shortened, range, &cause);
    }
    let holes = store.holes_overlapping(range)?;
    changes::end(store, range, Change::Purged, CAUSE, now)?;
    purge.ended.push(range);
    // Too few parts of a wide range are left, so each source lists its own, around the same holes.
    for source in &sources {
        let cause = format!("{} sent mail to a spamtrap", source.addr);
        hits::list_source(store, policy, source.addr, source.last_hit, &cause, now)?;
    }
    for hole in holes {
        let is_needed = sources.iter().any(|source| policy.part(source.addr).overlaps(hole.range));
        if is_needed && !store.hole_set(hole.range)?.covers(hole.range) {
            store.add_hole(hole.range, hole.cut)?;
        }
    }
    Ok(())
}
