//! Keeps each trap's counts equal to a recount of the kept hits. It follows the hits in batches,
//! after their 250, so that taking one in costs nothing more.
//!
//! When the traps change, the counted hits are read once more and regrouped. Most stay where they
//! are, so that writes little.

use std::collections::{BTreeMap, HashMap, HashSet};

use anyhow::{Result, ensure};

use crate::base::range::{Addr, Range};
use crate::mail::trap::Trap;
use crate::store::Store;
use crate::store::trap_counts::{
    CountedHost, CountedTrap, HitEntry, HostHits, OTHER, TrapChange, TrapCounts, TrapId,
};

/// Of hits or changes, in one step. The tests take small ones, so that things happen in between.
const BATCH: u32 = if cfg!(test) { 7 } else { 1000 };

/// Some traps, each with its id.
struct Grouping(HashMap<Trap, TrapId>);

impl Grouping {
    fn of(traps: &[CountedTrap], belongs: fn(&CountedTrap) -> bool) -> Self {
        let members = traps.iter().filter(|one| belongs(one));
        let with_id = |one: &CountedTrap| Some((one.trap.clone()?, one.id));
        Self(members.filter_map(with_id).collect())
    }

    fn is_of(&self, traps: &HashSet<Trap>) -> bool {
        self.0.len() == traps.len() && traps.iter().all(|trap| self.0.contains_key(trap))
    }

    /// The traps among the recipients, or else [`OTHER`].
    fn traps_of(&self, hit: &HitEntry) -> Vec<TrapId> {
        let mut ids = Vec::new();
        for recipient in hit.recipients.lines() {
            for trap in Trap::all_matching(recipient) {
                ids.extend(self.0.get(&trap).filter(|_| trap.catches(recipient)));
            }
        }
        ids.sort_unstable();
        ids.dedup();
        if ids.is_empty() { vec![OTHER] } else { ids }
    }
}

/// What one step changes. It is written in the order of the addresses.
#[derive(Default)]
struct Batch {
    traps: BTreeMap<TrapId, TrapCounts>,
    hosts: BTreeMap<Addr, BTreeMap<TrapId, HostHits>>,
    /// By how many hosts more a trap holds up a listing.
    listings: BTreeMap<(Range, TrapId), i64>,
}

fn add_hits(by_trap: &mut BTreeMap<TrapId, HostHits>, trap: TrapId, change: HostHits) {
    let HostHits(all, listing) = by_trap.remove(&trap).unwrap_or_default();
    let sum = HostHits(all + change.0, listing + change.1);
    if sum != HostHits::default() {
        by_trap.insert(trap, sum);
    }
}

impl Batch {
    /// With a `sign` of -1, the hit is taken out of the counts.
    fn add_hit(&mut self, hit: &HitEntry, grouping: &Grouping, sign: i64) {
        let change = HostHits(sign * hit.change.0, sign * hit.change.1);
        for trap in grouping.traps_of(hit) {
            let counts = self.traps.entry(trap).or_default();
            counts.hits += change.0;
            counts.last_hit = counts.last_hit.max(hit.received.filter(|_| sign > 0));
            if let Some(source) = hit.source {
                let host = self.hosts.entry(source.host().first).or_default();
                add_hits(host, trap, change);
            }
        }
    }

    fn add_host(&mut self, host: &CountedHost, sign: i64) {
        for (&trap, &HostHits(_, listing_hits)) in &host.hits {
            self.traps.entry(trap).or_default().wanted_senders += sign * i64::from(host.is_wanted);
            if let Some(listed) = host.listed.filter(|_| listing_hits > 0) {
                *self.listings.entry((listed, trap)).or_default() += sign;
            }
        }
    }

    fn write(mut self, store: &Store) -> Result<()> {
        for (host, changes) in std::mem::take(&mut self.hosts) {
            let before = store.counted_host(host)?;
            let mut after = CountedHost {
                listed: listing_held_up_by(store, host)?,
                is_wanted: store.wanted_sender(host)?.is_some(),
                hits: before.hits.clone(),
            };
            for (trap, change) in changes {
                add_hits(&mut after.hits, trap, change);
            }
            self.add_host(&before, -1);
            self.add_host(&after, 1);
            store.put_counted_host(host, &after)?;
        }
        for ((listed, trap), added) in self.listings.into_iter().filter(|(_, added)| *added != 0) {
            let hosts = store.add_hosts_to_listing(listed, trap, added)?;
            self.traps.entry(trap).or_default().listings +=
                i64::from(hosts > 0) - i64::from(hosts - added > 0);
        }
        self.traps
            .into_iter()
            .try_for_each(|(trap, change)| store.add_to_trap_counts(trap, change))
    }
}

fn listing_held_up_by(store: &Store, source: Addr) -> Result<Option<Range>> {
    Ok(match store.supporter(source)? {
        Some(supporter) => Some(supporter.listed),
        None => store.listing(source.host())?.map(|listing| listing.range),
    })
}

/// Whether anything has happened that the counts do not have yet.
fn lags(store: &Store) -> Result<bool> {
    Ok(store.has_trap_changes()?
        || store.next_hit_to_regroup()?.is_some()
        || store.last_hit_id()? > store.last_counted_hit_id()?)
}

fn stored_traps_are(store: &Store, traps: &HashSet<Trap>) -> Result<bool> {
    Ok(Grouping::of(&store.counted_traps()?, |one| one.is_present).is_of(traps))
}

/// Whether every counted hit is counted for these traps.
pub fn is_grouped_for(store: &Store, traps: &HashSet<Trap>) -> Result<bool> {
    Ok(store.next_hit_to_regroup()?.is_none() && stored_traps_are(store, traps)?)
}

pub fn is_behind(store: &Store, traps: &HashSet<Trap>) -> Result<bool> {
    Ok(lags(store)? || !stored_traps_are(store, traps)?)
}

/// Takes one step, and returns whether there may be more. Without `traps`, the counts stay for
/// those that they are for.
pub fn catch_up_some(store: &Store, traps: Option<&HashSet<Trap>>) -> Result<bool> {
    if traps.is_none() && !lags(store)? {
        return Ok(false);
    }
    let counted_traps = store.counted_traps()?;
    let former = Grouping::of(&counted_traps, |one| one.is_former);
    let present = Grouping::of(&counted_traps, |one| one.is_present);
    let (regrouping, counted) = (store.next_hit_to_regroup()?, store.last_counted_hit_id()?);
    let mut batch = Batch::default();
    // Changes come first, since they are about the hits as those were counted when they changed.
    if store.has_trap_changes()? {
        for change in store.take_trap_changes(BATCH)? {
            match change {
                TrapChange::Hit(hit) if regrouping.is_some_and(|next| hit.id >= next) => {
                    batch.add_hit(&hit, &former, 1)
                }
                TrapChange::Hit(hit) => batch.add_hit(&hit, &present, 1),
                TrapChange::Host(host) => _ = batch.hosts.entry(host).or_default(),
            }
        }
    } else if let Some(next) = regrouping {
        let hits = store.hits_to_count(next, counted, BATCH)?;
        for hit in &hits {
            batch.add_hit(hit, &former, -1);
            batch.add_hit(hit, &present, 1);
        }
        batch.hosts.retain(|_, changes| !changes.is_empty());
        match hits.last() {
            Some(last) => store.note_regrouped_before(last.id + 1)?,
            None => store.end_regrouping()?,
        }
    } else if let Some(traps) = traps.filter(|traps| !present.is_of(traps)) {
        store.begin_regrouping(traps.iter())?;
        // Otherwise it would begin again and again.
        ensure!(
            stored_traps_are(store, traps)?,
            "a trap cannot be stored as it is written"
        );
    } else {
        let hits = store.hits_to_count(counted + 1, i64::MAX, BATCH)?;
        let Some(last) = hits.last() else {
            return Ok(false);
        };
        store.note_hits_counted(last.id)?;
        hits.iter().for_each(|hit| batch.add_hit(hit, &present, 1));
    }
    batch.write(store)?;
    Ok(true)
}
