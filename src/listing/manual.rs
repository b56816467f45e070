//! What the operator lists, removes and purges by hand.

use std::collections::BTreeSet;

use anyhow::{Result, ensure};

use super::{Listing, Origin, Outcome, changes, hits};
use crate::clock::Time;
use crate::config;
use crate::intake::recipients::Trap;
use crate::range::Range;
use crate::store::Store;
use crate::store::events::Change;

/// Whether a range is so wide that it is more likely a slip than meant.
pub fn is_implausible(range: Range) -> bool {
    range.wider_than(if range.is_v4() { 8 } else { 12 })
}

pub fn add(
    store: &Store,
    range: Range,
    expires: Option<Time>,
    note: &str,
    cause: &str,
    now: Time,
) -> Result<()> {
    ensure!(!range.straddles_v4(), "{range} takes in mapped IPv4; for all of public IPv6, write 2000::/3");
    for hole in store.holes_overlapping(range)? {
        store.fill_hole(&hole, range)?;
    }
    let earlier = store.listing(range)?;
    let since = earlier.as_ref().map_or(now, |listing| listing.since);
    // A short manual listing must not cut short what a trap hit earned.
    let earned = earlier
        .as_ref()
        .filter(|listing| listing.origin != Origin::Manual)
        .and_then(|listing| listing.expires);
    let expires = expires.map(|expires| expires.max(earned.unwrap_or(expires)));
    let listing = Listing { range, origin: Origin::Manual, since, expires, repeats: 0, note: note.into() };
    let uncut = || anyhow::Ok(store.endings_overlapping(range)?.is_empty());
    // Importing the same list again should not fill the history.
    if earlier.as_ref() == Some(&listing) && uncut()? {
        return Ok(());
    }
    store.put_listing(&listing)?;
    store.record_event(now, Change::Added, range, cause)
}

#[derive(Default)]
pub struct Removal {
    pub ended: Vec<Range>,
    /// Wider listings that stay, less the removed range.
    pub cut: Vec<Range>,
}

/// Afterwards no address of the range is listed.
pub fn remove(store: &Store, range: Range, cause: &str, now: Time) -> Result<Removal> {
    let mut removal = Removal::default();
    let holes = store.hole_set(range)?;
    for Listing { range: listed, .. } in store.listings_overlapping(range)? {
        if range.covers(listed) {
            changes::end(store, listed, Change::Removed, cause, now)?;
            removal.ended.push(listed);
        } else if let Some(shared) = listed.overlap(range).filter(|shared| !holes.covers(*shared)) {
            changes::cut_hole(store, shared, Change::Removed, cause, now)?;
            removal.cut.push(listed);
        }
    }
    Ok(removal)
}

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
    /// Sources that other hits still speak against.
    pub relisted: usize,
}

/// Withdraws hits, ends the listings that they held up, and lists again what other hits justify.
pub fn purge(
    store: &Store,
    policy: &config::Listing,
    selection: &Selection,
    cause: &str,
    now: Time,
) -> Result<Purge> {
    let (mut purge, mut affected) = (Purge::default(), BTreeSet::new());
    for hit in store.counted_hits_between(selection.from, selection.until)? {
        if selection
            .trap
            .as_ref()
            .is_none_or(|trap| hit.recipients.iter().any(|recipient| trap.matches(recipient)))
        {
            store.decide_hit(hit.id, &Outcome::Purged.because(cause), None)?;
            match store.source(hit.source)? {
                Some(source) => _ = affected.insert(source.listed),
                // The source was taken out by hand, and the range that it listed is still there.
                None => affected.extend(
                    store.listings_overlapping(hit.source.into())?.iter().map(|listing| listing.range),
                ),
            }
            purge.hits += 1;
        }
    }
    for range in affected {
        if store.listing(range)?.is_none_or(|listing| listing.origin == Origin::Manual) {
            continue;
        }
        let sources = store.sources_in(range)?;
        changes::end(store, range, Change::Purged, cause, now)?;
        purge.ended.push(range);
        for source in sources.iter().filter(|source| source.listed == range) {
            let Some(hit) = store.last_listed_hit(source.addr.host())? else { continue };
            let cleared = hits::facts(store, hit.source, hit.received)?.cleared;
            if hit.received + policy.lifetime.0 > now && cleared.is_none_or(|cleared| hit.received >= cleared)
            {
                hits::list_source(store, policy, hit.source, hit.received, &hit.decision.reason, now)?;
                purge.relisted += 1;
            }
        }
    }
    Ok(purge)
}
