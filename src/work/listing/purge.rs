//! Withdraws hits that should not have counted, and what only they listed.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use anyhow::{Context, Result};

use super::withdrawal::{self, Withdrawal};
use super::{changes, domains, excuses, holes, protection};
use crate::base::clock::Time;
use crate::base::range::{Addr, Range};
use crate::mail::trap::Trap;
use crate::policy::config;
use crate::policy::listing::{Listing, Origin, Outcome};
use crate::policy::supporter::Supporter;
use crate::store::Store;
use crate::store::ledger::events::Change;

const CAUSE: &str = "its evidence was purged by the operator";

/// A spammer can send from any number of addresses in one listing.
const MOST_SOURCES_AT_ONCE: usize = 2000;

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
    still_listed: BTreeMap<Range, usize>,
}

impl Purge {
    /// Sources of the affected listings that other hits still speak against.
    pub fn still_listed(&self) -> usize {
        self.still_listed.values().sum()
    }
}

/// A purge, step by step. Each source keeps one of its hits until its listing is dealt with, so
/// a purge that is cut short is finished by running it again.
#[derive(Default)]
pub struct Plan {
    /// In the order in which they are stored.
    early_hits: VecDeque<i64>,
    last_hits: BTreeMap<Addr, i64>,
    done: Purge,
}

impl Plan {
    /// It only reads. A hit stays if `is_kept` says so of its recipients.
    pub fn new(
        store: &Store,
        selection: &Selection,
        is_kept: impl Fn(&[String]) -> Result<bool>,
    ) -> Result<Self> {
        let mut plan = Self::default();
        store.each_counted_hit(selection.from, selection.until, |hit| {
            let is_to_trap = |trap: &Trap| hit.recipients.iter().any(|to| trap.matches(to));
            if selection.trap.as_ref().is_none_or(is_to_trap) && !is_kept(&hit.recipients)? {
                plan.early_hits
                    .extend(plan.last_hits.insert(hit.source, hit.id));
            }
            Ok(())
        })?;
        plan.early_hits.make_contiguous().sort_unstable();
        Ok(plan)
    }

    /// Returns whether there is more to do.
    pub(super) fn step(
        &mut self,
        store: &Store,
        policy: &config::ListingPolicy,
        now: Time,
    ) -> Result<bool> {
        if let Some(hit) = self.early_hits.pop_front() {
            self.withdraw(store, hit)?;
            return Ok(true);
        }
        // The sources of one listing go together, or it would be narrowed to some that are about to go.
        let mut affected = BTreeMap::<Range, BTreeSet<Addr>>::new();
        let mut hosts = BTreeSet::new();
        let (mut reach, mut room) = (None, MOST_SOURCES_AT_ONCE);
        while let Some(next) = self.last_hits.first_entry()
            && reach.is_none_or(|reach| *next.key() <= reach)
            && room > 0
        {
            room -= 1;
            let (source, hit) = next.remove_entry();
            self.withdraw(store, hit)?;
            store.ledger(now)?.withdraw_from_shelf(source)?;
            hosts.insert(source.host());
            reach = reach.max(Some(source.host().last));
            for range in listings_of(store, source)? {
                reach = reach.max(Some(range.last));
                affected.entry(range).or_default().insert(source);
            }
        }
        reconsider(store, policy, &affected, hosts, &mut self.done, now)?;
        Ok(!self.last_hits.is_empty())
    }

    fn withdraw(&mut self, store: &Store, hit: i64) -> Result<()> {
        self.done.hits += 1;
        store.decide_hit(hit, &Outcome::Purged.because(CAUSE))
    }

    /// Takes all the steps, with the daemon's work in between.
    pub fn carry_out(mut self, store: &Store, policy: &config::ListingPolicy) -> Result<Purge> {
        store
            .in_slices(|store, now| self.step(store, policy, now))
            .context("the purge is not complete; run it again to finish it")?;
        self.done.ended.sort_unstable();
        Ok(self.done)
    }
}

/// The whole purge, in the open transaction.
#[cfg(test)]
pub fn run(
    store: &Store,
    policy: &config::ListingPolicy,
    selection: &Selection,
    now: Time,
) -> Result<Purge> {
    let mut plan = Plan::new(store, selection, |_| Ok(false))?;
    while plan.step(store, policy, now)? {}
    Ok(plan.done)
}

fn listings_of(store: &Store, source: Addr) -> Result<Vec<Range>> {
    Ok(match store.supporter(source)? {
        Some(supporter) => vec![supporter.listed, source.host()],
        // The source was taken out by hand, and the range that it listed is still there.
        None => store
            .listings_overlapping(source.into())?
            .iter()
            .map(|listing| listing.range)
            .collect(),
    })
}

/// `affected` has listings with their senders whose hits have been withdrawn.
fn reconsider(
    store: &Store,
    policy: &config::ListingPolicy,
    affected: &BTreeMap<Range, BTreeSet<Addr>>,
    hosts: BTreeSet<Range>,
    purge: &mut Purge,
    now: Time,
) -> Result<()> {
    for (range, senders) in affected {
        if let Some(listing) = store.listing(*range)? {
            let hosts: BTreeSet<_> = senders.iter().map(|addr| addr.host()).collect();
            hosts
                .iter()
                .try_for_each(|host| reconsider_supporter(store, host.first))?;
            if is_earned_by_excused_hits(store, policy, &listing, now)? {
                continue;
            }
            let purged = Withdrawal {
                change: Change::Purged,
                cause: CAUSE,
            };
            let remains = withdrawal::reconsider_listing(store, policy, listing, &purged, now)?;
            purge.still_listed.insert(*range, remains.live_sources);
            purge.ended.extend(remains.has_ended.then_some(*range));
        }
    }
    for host in hosts {
        if let Some(supporter) = store.supporter(host.first)? {
            domains::keep_listed(store, policy, &supporter, now)?;
        }
        if store.wanted_sender(host.first)?.is_some() {
            protection::review(store, policy, host, now)?;
        }
    }
    affected
        .values()
        .flatten()
        .try_for_each(|addr| restore_holes(store, *addr, now))
}

fn is_earned_by_excused_hits(
    store: &Store,
    policy: &config::ListingPolicy,
    listing: &Listing,
    now: Time,
) -> Result<bool> {
    let needed = policy.excuses_to_list;
    let after = now - policy.lifetime.0;
    Ok(match listing.origin {
        Origin::Address => store.excused_hit_count(listing.range, after, needed)? >= needed,
        Origin::Part => excuses::void_in(store, policy, listing.range, after, 0)?,
        Origin::Network | Origin::Manual => false,
    })
}

/// Dates a supporter by its latest hit that still counts, or forgets it.
fn reconsider_supporter(store: &Store, addr: Addr) -> Result<()> {
    let Some(supporter) = store.supporter(addr)? else {
        return Ok(());
    };
    match store.last_listed_hit(addr.host())? {
        Some(hit)
            if changes::last_cleared(store, hit.source)?
                .is_none_or(|cleared| hit.received >= cleared) =>
        {
            store.put_supporter(&Supporter {
                addr: hit.source,
                last_hit: hit.received,
                ..supporter
            })
        }
        _ => store.delete_supporters_in(addr.host()),
    }
}

/// Cuts again the holes that only this sender's withdrawn hits had filled.
fn restore_holes(store: &Store, sender: Addr, now: Time) -> Result<()> {
    for cut in store.endings_overlapping(sender.into())? {
        let around = store.listings_overlapping(cut.range)?;
        let was_a_hole = matches!(cut.change, Change::Freed | Change::Removed)
            && around.iter().any(|listing| {
                listing.since <= cut.at
                    && listing.range.covers(cut.range)
                    && listing.range != cut.range
            });
        let is_overruled = around.iter().any(|listing| listing.is_by_hand())
            || store
                .last_counted_hit(cut.range)?
                .is_some_and(|hit| hit >= cut.at);
        if was_a_hole && !is_overruled && !store.taken_out(cut.range)?.covers(cut.range) {
            let cause = format!("it is taken out of the wider listing again: {CAUSE}");
            holes::take_out(store, cut.range, Change::Purged, &cause, now)?;
        }
    }
    Ok(())
}
