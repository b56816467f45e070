//! Watches the clock, and mends the store when that has jumped: see `policy::clock_jump`.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;

use super::listing::protection;
use crate::base::clock::{HOUR, Time};
use crate::policy::clock_jump::{self, Jump, JumpKind, NOTE_EVERY};
use crate::policy::config::ListingPolicy;
use crate::policy::listing::{Listing, Origin};
use crate::policy::live::Live;
use crate::policy::widening::SHORTEST_GUESS;
use crate::store::Store;
use crate::store::db::Observer;
use crate::store::ledger::events::Change;
use crate::store::name_checks::CheckReason;

/// Looks at the clock before the daemon's jobs do, so that none acts on a jump unprepared.
pub struct ClockWatch<Inner> {
    inner: Inner,
    live: Arc<Live>,
    last_look: Option<(Time, Instant)>,
    last_event: i64,
}

impl<Inner> ClockWatch<Inner> {
    pub fn around(inner: Inner, live: Arc<Live>) -> Self {
        Self {
            inner,
            live,
            last_look: None,
            last_event: 0,
        }
    }
}

impl<Inner: Observer> Observer for ClockWatch<Inner> {
    fn start(&mut self, store: &Store) -> Result<()> {
        self.last_event = store.last_event_id()?;
        self.inner.start(store)
    }

    fn prepare(&mut self, store: &Store, now: Time) -> Result<()> {
        if self.last_look.is_some_and(|(then, _)| then == now) {
            return Ok(());
        }
        let last_event = store.last_event_id()?;
        let written = store.latest_event_time_after(self.last_event)?;
        let has_jumped = store
            .clock_seen()?
            .is_some_and(|seen| clock_jump::is_jump(seen, now));
        if written > now && clock_jump::is_jump(now, written) && !has_jumped {
            // A command has run by another clock than ours.
            let policy = &self.live.settings().config.listing;
            store.transact(now, |store| {
                let mut jumps = store.clock_jumps()?;
                jumps.push(Jump {
                    kind: JumpKind::Ahead,
                    from: now,
                    to: written,
                });
                store.note_clock(written, &jumps)?;
                follow(store, policy, true, now)
            })?;
        } else if is_due(store, now)? {
            let is_witnessed = self.last_look.is_some_and(|(then, instant)| {
                clock_jump::is_jump(then + instant.elapsed().as_secs() as i64, now)
            });
            let policy = &self.live.settings().config.listing;
            store.transact(now, |store| follow(store, policy, is_witnessed, now))?;
        }
        self.last_look = Some((now, Instant::now()));
        self.last_event = last_event;
        Ok(())
    }

    fn observe(&mut self, store: &Store) {
        self.inner.observe(store);
    }
}

pub fn is_due(store: &Store, now: Time) -> Result<bool> {
    let seen = store.clock_seen()?;
    Ok(seen.is_none_or(|seen| (now - seen).abs() >= NOTE_EVERY))
}

pub fn follow(store: &Store, policy: &ListingPolicy, is_witnessed: bool, now: Time) -> Result<()> {
    let seen = store.clock_seen()?.unwrap_or(now);
    let repair = clock_jump::repair(&store.clock_jumps()?, seen, now, is_witnessed);
    if let Some(time) = repair.return_to {
        return_from_the_future(store, policy, seen, time)?;
    }
    if repair.shift != 0 {
        store.ledger(now)?.shift_dates(repair.shift)?;
        store.shift_dates(repair.shift)?;
    }
    match repair.jumps.iter().find(|jump| jump.is_in_doubt()) {
        None => store.clear_shelf()?,
        Some(earliest) if clock_jump::is_jump(seen, now) => store.thin_shelf(earliest.from)?,
        Some(_) => {}
    }
    if clock_jump::is_jump(seen, now) {
        if now - seen - repair.shift > HOUR {
            store.shelve_reports()?;
        }
        store.hurry_far_jobs(now)?;
        if let Some(warning) = repair.jumps.last().and_then(|jump| jump.warning()) {
            store.after_commit(move || tracing::warn!("{warning}"));
        }
    }
    store.note_clock(now, &repair.jumps)
}

fn return_from_the_future(
    store: &Store,
    policy: &ListingPolicy,
    seen: Time,
    now: Time,
) -> Result<()> {
    let listings = mended_listings(store, policy, now)?;
    store.ledger(now)?.return_from_the_future(&listings)?;
    for hit in store.hits_misjudged_as_old(now, now - policy.lifetime.0)? {
        store.reopen_hit(hit.id, "it is judged again, since the clock was wrong")?;
        store.queue_name_check(hit.source, CheckReason::Hit, now, 0)?;
    }
    store.unshelve_reports()?;
    store.pull_dates_back(seen, now)?;
    store.read_mailboxes_again()?;
    let senders = store.senders_of_wanted_mail()?;
    senders
        .into_iter()
        .try_for_each(|host| protection::review(store, policy, host, now))
}

/// The listings that were made, changed or ended by a later time than `now`, as they should be.
fn mended_listings(store: &Store, policy: &ListingPolicy, now: Time) -> Result<Vec<Listing>> {
    // Each with how far ahead the clock was, if the operator listed it then.
    let mut touched = BTreeMap::new();
    for event in store.future_events(now)? {
        let ahead = touched.entry(event.range).or_insert(None);
        if event.change == Change::Added {
            *ahead = Some(event.at - now);
        }
    }
    let mut mended = BTreeMap::new();
    for (&range, &ahead) in &touched {
        if let Some(listing) = store.listing(range)? {
            let latest_by_hits = now + policy.term(listing.repeats);
            let redated = redated(&listing, ahead.unwrap_or(0), latest_by_hits, now);
            if redated != listing {
                mended.insert(range, redated);
            }
        }
    }
    for shelved in store.shelved_listings()? {
        let range = shelved.range;
        let was_added = touched.get(&range).is_some_and(Option::is_some);
        if shelved.since > now || shelved.expires.is_some_and(|expires| expires <= now) {
            continue;
        }
        let current = mended.remove(&range).or(store.listing(range)?);
        let restored = match current {
            // As with any `add`, what hits had earned stays.
            Some(current)
                if was_added
                    && shelved.origin != Origin::Manual
                    && current.expires.is_some()
                    && current.expires < shelved.expires =>
            {
                Listing {
                    held_until: current.held_until,
                    note: current.note,
                    narrow_from: None,
                    ..shelved
                }
            }
            Some(current) if was_added => Listing {
                since: shelved.since,
                ..current
            },
            Some(current) if current.expires > shelved.expires => Listing {
                origin: shelved.origin_by_hits(),
                expires: current
                    .expires
                    .min(Some(now + policy.term(shelved.repeats))),
                ..shelved
            },
            _ => shelved,
        };
        mended.insert(range, restored);
    }
    Ok(mended.into_values().collect())
}

/// The operator's end comes `ahead` sooner, and the hits' end no later than a hit just now would put it.
fn redated(listing: &Listing, ahead: i64, latest_by_hits: Time, now: Time) -> Listing {
    let held_until = listing.held_until.map(|until| until - ahead);
    let expires = match listing.origin {
        Origin::Manual => listing.expires.and(held_until),
        _ => listing.expires.min(Some(latest_by_hits)).max(held_until),
    };
    Listing {
        since: listing.since.min(now),
        expires,
        held_until,
        narrow_from: listing.narrow_from.min(Some(now + SHORTEST_GUESS)),
        ..listing.clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::clock::DAY;
    use crate::base::range::Addr;
    use crate::work::listing::{expiry, supporters};

    #[test]
    fn a_node_that_is_off_every_night_shelves_only_the_last_days() {
        let (store, policy) = (Store::in_memory(), ListingPolicy::default());
        for start in 0..40 {
            let now = 1_800_000_000 + i64::from(start) * DAY / 2;
            let wake = |store: &Store| {
                follow(store, &policy, false, now)?;
                expiry::catch_up(store, &policy, now)?;
                supporters::list_source(store, &policy, Addr::v4(0x0b00_0000 + start), now, "", now)
            };
            store.transact(now, wake).unwrap();
        }
        let shelved = store.shelved_listings().unwrap().len();
        assert!((1..=4).contains(&shelved), "{shelved}");
    }
}
