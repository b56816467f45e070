//! What the operator lists and removes by hand.

use anyhow::{Result, ensure};

use super::{changes, holes};
use crate::base::clock::Time;
use crate::base::range::Range;
use crate::policy::config;
use crate::policy::listing::{Listing, Origin};
use crate::store::Store;
use crate::store::ledger::events::Change;

/// What the operator says about the ranges of one command.
#[derive(Default)]
pub struct Order<'a> {
    /// `None` lasts until it is removed.
    pub until: Option<Time>,
    pub note: &'a str,
    pub cause: &'a str,
}

/// Refuses a range that [`add`] cannot list.
pub fn check(range: Range) -> Result<()> {
    ensure!(
        !range.straddles_v4(),
        "{range} takes in mapped IPv4; for all of public IPv6, write 2000::/3"
    );
    Ok(())
}

pub fn add(
    store: &Store,
    policy: &config::ListingPolicy,
    range: Range,
    order: &Order,
    now: Time,
) -> Result<()> {
    check(range)?;
    holes::fill(store, range, order.cause, now)?;
    let earlier = store.listing(range)?;
    let (since, repeats) = earlier
        .as_ref()
        .map_or((now, 0), |listing| (listing.since, listing.repeats));
    // A short manual listing must not cut short what a trap hit earned.
    let earned = match &earlier {
        Some(listing) => changes::earned_until(policy, listing, &store.supporters_of(range)?),
        None => None,
    };
    let expires = order.until.map(|until| until.max(earned.unwrap_or(until)));
    let origin = earlier
        .as_ref()
        .filter(|_| expires > order.until)
        .map_or(Origin::Manual, Listing::origin_by_hits);
    let listing = Listing {
        range,
        origin,
        since,
        expires,
        repeats,
        note: order.note.into(),
        held_until: order.until,
        narrow_from: None,
    };
    // Importing the same list again should not fill the history.
    if earlier.as_ref() == Some(&listing) {
        return Ok(());
    }
    store
        .ledger(now)?
        .list(&listing, Change::Added, order.cause)
}

#[derive(Default)]
pub struct Removed {
    pub ended: Vec<Range>,
    /// Wider listings that stay, less the removed range.
    pub cut: Vec<Range>,
}

/// Afterwards no address of the range is listed.
pub fn remove(store: &Store, range: Range, cause: &str, now: Time) -> Result<Removed> {
    let mut removal = Removed::default();
    store.ledger(now)?.take_out_of_shelf(range)?;
    let taken_out = store.taken_out(range)?;
    for Listing { range: listed, .. } in store.listings_overlapping(range)? {
        if range.covers(listed) {
            store.ledger(now)?.end(listed, Change::Removed, cause)?;
            removal.ended.push(listed);
        } else if let Some(shared) = listed
            .overlap(range)
            .filter(|shared| !taken_out.covers(*shared))
        {
            holes::take_out(store, shared, Change::Removed, cause, now)?;
            removal.cut.push(listed);
        }
    }
    Ok(removal)
}
