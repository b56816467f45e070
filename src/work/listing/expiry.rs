//! What the passing of time does to listings, to cuts for names, and to senders' protection.

use anyhow::Result;

use super::{domains, narrowing, protection};
use crate::base::clock::{self, Time};
use crate::policy::clock_jump;
use crate::policy::config;
use crate::policy::cut::NAME_LASTS;
use crate::policy::listing::{Listing, Origin};
use crate::store::Store;
use crate::store::ledger::events::Change;

const BATCH: u32 = 1000;

pub fn is_due(store: &Store, now: Time) -> Result<bool> {
    Ok(!store.outlasting_listings(now, 1)?.is_empty()
        || !store.expired_listings(now, 1)?.is_empty()
        || !store.expired_cuts(now, 1)?.is_empty()
        || store.has_expired_never_rules(now)?
        || narrowing::is_due(store, now)?
        || !store.due_domains(now, 1)?.is_empty()
        || !store.due_wanted_senders(now, 1)?.is_empty())
}

/// Does some of it, and returns whether there may be more.
pub fn catch_up_some(store: &Store, policy: &config::ListingPolicy, now: Time) -> Result<bool> {
    // Until the clock has been told to the store, an end could not be undone.
    if store
        .clock_seen()?
        .is_some_and(|seen| clock_jump::is_jump(seen, now))
    {
        return Ok(false);
    }
    let sure = store.sure_time(now)?;
    // In this order, history has a listing by hand become one for spam before it ends.
    let more_listings = release_listings(store, policy, sure, now)?
        || end_listings(store, sure, now)?
        || narrowing::narrow_guesses(store, policy, sure, now)?;
    store.end_never_rules(sure, now)?;
    let more_names = end_names(store, sure, now)?;
    let more_senders = protection::review_due(store, policy, now, now)?;
    let more_domains = domains::review_due(store, policy, now)?;
    Ok(more_listings || more_names || more_senders || more_domains)
}

pub fn catch_up(store: &Store, policy: &config::ListingPolicy, now: Time) -> Result<()> {
    while catch_up_some(store, policy, now)? {}
    Ok(())
}

/// This and the next two shelve what is due only after the time that is `sure` to have come.
fn release_listings(
    store: &Store,
    policy: &config::ListingPolicy,
    sure: Time,
    now: Time,
) -> Result<bool> {
    let outlasting = store.outlasting_listings(now, BATCH)?;
    for listing in &outlasting {
        let for_spam = Listing {
            held_until: None,
            ..listing.clone()
        };
        let cause = "the time that the operator gave it is over, but trap hits hold it up";
        let ledger = store.ledger(now)?.due_at(listing.held_until.unwrap_or(now));
        if listing.held_until > Some(sure) {
            ledger.shelve_listing(listing.range)?;
        }
        ledger.list(&for_spam, Change::Released, cause)?;
        if listing.expires > Some(now) {
            narrowing::around_protected(store, policy, listing.range, now)?;
        }
    }
    Ok(outlasting.len() == BATCH as usize)
}

fn end_listings(store: &Store, sure: Time, now: Time) -> Result<bool> {
    let expired = store.expired_listings(now, BATCH)?;
    for listing in &expired {
        let (change, cause) = match listing.origin {
            Origin::Manual => (Change::Lapsed, "the time that the operator gave it is over"),
            _ => (Change::Expired, "no new hit came within its lifetime"),
        };
        let ledger = store.ledger(now)?.due_at(listing.expires.unwrap_or(now));
        if listing.expires > Some(sure) {
            ledger.shelve_listing(listing.range)?;
        }
        ledger.end(listing.range, change, cause)?;
    }
    Ok(expired.len() == BATCH as usize)
}

fn end_names(store: &Store, sure: Time, now: Time) -> Result<bool> {
    let expired = store.expired_cuts(now, BATCH)?;
    for (cut, expiry) in &expired {
        let cause = format!(
            "DNS was last asked for its name {} before",
            clock::show_length(NAME_LASTS)
        );
        let ledger = store.ledger(now)?.due_at(*expiry);
        if *expiry > sure {
            ledger.shelve_cut(cut)?;
        }
        ledger.fill(cut, cut.range, Change::Unspared, &cause)?;
    }
    Ok(expired.len() == BATCH as usize)
}
