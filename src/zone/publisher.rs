//! Follows the store's events, and keeps the served vote zone equal to what is committed.

use std::sync::Arc;

use anyhow::{Context, Result};

use super::journal::Journal;
use super::loading::{Loading, WholeZone, records_of};
use super::serial_guard::{Claim, SerialGuard};

use super::Zones;
use super::votes::{self, Delta};
use crate::base::range_set::RangeSet;
use crate::base::{clock, digest};
use crate::policy::catalog::{Catalog, Kind};
use crate::policy::cut::Exempt;
use crate::policy::live::Live;
use crate::policy::never::NeverList;
use crate::policy::settings::Settings;
use crate::store::Store;
use crate::store::db::Observer;
use crate::store::ledger::events::{Change, Event};

/// Past this many changes at once, as after an import, the zone is loaded afresh on another thread.
const MOST_UPDATES: i64 = 10_000;

/// The store is told the zone's size in steps of this many records, so that few hits cost a write.
const RECORDS_STEP: u64 = 100_000;

/// What shapes the zone besides the store.
#[derive(Clone)]
struct Inputs {
    settings: Arc<Settings>,
    never: Arc<NeverList>,
    catalog: Arc<Catalog>,
}

impl Inputs {
    fn shape_the_same_zone(&self, other: &Self) -> bool {
        fingerprint(&self.catalog, &self.never) == fingerprint(&other.catalog, &other.never)
    }
}

struct Published {
    last_event: i64,
    inputs: Inputs,
}

pub struct Publisher {
    live: Arc<Live>,
    zones: Arc<Zones>,
    /// What the served zone was made from.
    published: Option<Published>,
    loading: Option<(Loading, Inputs)>,
    failing: bool,
    /// Whether the served zone still lacks a serial of its own, because the disk took no write.
    owes_serial: bool,
    guard: SerialGuard,
    /// Whether the serial has moved with no event to show for it.
    is_stale: bool,
    upkeep_failing: bool,
    /// What the votes take in a transfer.
    records: u64,
    noted_records: Option<u64>,
}

impl Observer for Publisher {
    fn start(&mut self, store: &Store) -> Result<()> {
        // On a full disk this fails, and `observe` tries again.
        self.guard.start(store).ok();
        self.refresh(store).context("cannot load the vote zone")?;
        self.observe(store);
        Ok(())
    }

    /// After a failure the old zone stays in service, and the next call catches up.
    fn observe(&mut self, store: &Store) {
        let claims = self.zones.claims.take();
        let guarded = self.guard_serials(store, claims.iter().map(|(claim, _)| claim));
        let result = self.refresh(store);
        if let Err(error) = result.as_ref().map_err(|error| format!("{error:#}"))
            && !self.failing
        {
            tracing::error!("the vote zone is behind the store: {error}");
        }
        self.failing = result.is_err() || (self.failing && self.loading.is_some());
        let upkeep = guarded
            .and(self.guard.mark(store))
            .and(self.note_records(store));
        if let Err(error) = &upkeep
            && !self.upkeep_failing
        {
            tracing::error!("cannot note the zones' serials and size: {error:#}");
        }
        self.upkeep_failing = upkeep.is_err();
    }
}

impl Publisher {
    pub fn new(live: Arc<Live>, zones: Arc<Zones>) -> Self {
        Self {
            guard: SerialGuard::new(live.settings().config.state_dir.clone()),
            is_stale: false,
            upkeep_failing: false,
            records: 0,
            noted_records: None,
            live,
            zones,
            published: None,
            loading: None,
            failing: false,
            owes_serial: false,
        }
    }

    /// A zone whose serial has leapt is loaded afresh, which also ends its journal.
    fn guard_serials<'a>(
        &mut self,
        store: &Store,
        claims: impl Iterator<Item = &'a Claim>,
    ) -> Result<()> {
        if self.guard.start(store)? {
            self.is_stale = true;
        }
        for claim in claims {
            if self.guard.judge(store, claim)? {
                self.is_stale |= claim.zone == Kind::Vote;
                self.zones.changes.send_replace(());
            }
        }
        Ok(())
    }

    fn note_records(&mut self, store: &Store) -> Result<()> {
        let records = self.records - self.records % RECORDS_STEP;
        if self.noted_records != Some(records) && store.vote_records()? != records {
            store.transact(clock::now(), |store| store.note_vote_records(records))?;
        }
        self.noted_records = Some(records);
        Ok(())
    }

    fn refresh(&mut self, store: &Store) -> Result<()> {
        let settings = self.live.settings.load_full();
        let never = self.live.never.load_full();
        let view = self.zones.view.load_full();
        let published = self.published.as_ref();
        let same_settings =
            published.is_some_and(|last| Arc::ptr_eq(&last.inputs.settings, &settings));
        let same_inputs =
            same_settings && published.is_some_and(|last| Arc::ptr_eq(&last.inputs.never, &never));
        let catalog = if same_settings {
            view.catalog.clone()
        } else {
            Arc::new(Catalog::new(&settings.config))
        };
        let mut is_newly_noted = false;
        if !same_inputs || self.owes_serial {
            let fingerprint = fingerprint(&catalog, &never);
            if store.zone_inputs()? != fingerprint {
                // The new serial has to be on disk before it is served (RFC 1995 2). Only at the start
                // is a zone under its old serial better than none.
                let noted =
                    store.transact(clock::now(), |store| store.note_zone_inputs(fingerprint));
                if noted.is_err() && self.published.is_none() {
                    self.owes_serial = true;
                } else {
                    noted?;
                    is_newly_noted = std::mem::take(&mut self.owes_serial);
                }
            }
        }
        let inputs = Inputs {
            settings,
            never,
            catalog,
        };
        let seen = self.published.as_ref().map(|last| last.last_event);
        let Some(seen) = seen.filter(|_| !is_newly_noted && !self.is_stale) else {
            self.loading = None;
            self.publish_whole(WholeZone::load(store, &inputs.never)?, inputs);
            return Ok(());
        };
        if self
            .loading
            .as_ref()
            .is_some_and(|(loading, _)| loading.is_running())
        {
            return Ok(());
        }
        // If the settings have changed meanwhile, its serial may be one for the new ones.
        if let Some((loading, _)) = self
            .loading
            .take()
            .filter(|(_, then)| then.shape_the_same_zone(&inputs))
        {
            self.publish_whole(loading.finish()?, inputs);
            return self.refresh(store);
        }
        let is_followed = store.snapshot(|store| {
            let latest = store.last_event_id()?;
            let is_near = (0..=MOST_UPDATES).contains(&(latest - seen));
            if is_near && !(same_inputs && seen == latest) {
                self.follow_events(store, seen, &inputs)?;
            }
            Ok(is_near)
        })?;
        if !is_followed {
            let loading = Loading::start(&inputs.settings.config.state_dir, inputs.never.clone())?;
            self.loading = Some((loading, inputs));
        }
        Ok(())
    }

    fn publish_whole(&mut self, zone: WholeZone, inputs: Inputs) {
        self.restart_journal(&inputs, zone.serial);
        self.publish(zone, inputs);
    }

    fn restart_journal(&self, inputs: &Inputs, serial: u32) {
        let file = inputs.settings.config.state_dir.join("vote.journal");
        *self.zones.journal(Kind::Vote) = Journal::open(file, serial);
    }

    /// Changes the served zone where the events after `seen`, or the never-list, have.
    fn follow_events(&mut self, store: &Store, seen: i64, inputs: &Inputs) -> Result<()> {
        let view = self.zones.view.load_full();
        let never = &inputs.never;
        let (mut votes, mut exempt) = (view.votes.clone(), view.exempt.clone());
        let respared = match Arc::ptr_eq(&never.ranges, &exempt.never) {
            true => RangeSet::default(),
            false => never.ranges.difference_with(&exempt.never),
        };
        let events = store.events_after(seen)?;
        exempt.never = never.ranges.clone();
        follow_hosts(&mut exempt, store, never, &events)?;
        let mut delta = Delta::default();
        for changed in changed_ranges(&events).union(&respared).ranges() {
            let Delta { removed, added } = votes::update(&mut votes, store, &exempt, *changed)?;
            delta.removed.extend(removed);
            delta.added.extend(added);
        }
        let records = (self.records + records_of(delta.added.iter().copied()))
            .saturating_sub(records_of(delta.removed.iter().copied()));
        let serial = store.serial()?;
        if inputs.catalog != view.catalog {
            // A difference does not tell of another TTL or name server.
            self.restart_journal(inputs, serial);
        } else if serial != view.serial && !inputs.settings.config.dns.allow_transfer.is_empty() {
            let mut journal = self.zones.journal(Kind::Vote);
            journal.record(view.serial, serial, delta.as_text());
        }
        let zone = WholeZone {
            votes,
            exempt,
            records,
            serial,
            last_event: events.last().map_or(seen, |event| event.id),
        };
        self.publish(zone, inputs.clone());
        Ok(())
    }

    fn publish(&mut self, zone: WholeZone, inputs: Inputs) {
        self.zones.update(|view| {
            view.serial = zone.serial;
            view.votes = zone.votes.clone();
            view.exempt = zone.exempt.clone();
            view.catalog = inputs.catalog.clone();
        });
        let announce =
            |announced: &mut u32| std::mem::replace(announced, zone.serial) != zone.serial;
        self.zones.serials.send_if_modified(announce);
        self.records = zone.records;
        self.is_stale = false;
        self.published = Some(Published {
            last_event: zone.last_event,
            inputs,
        });
    }
}

/// Follows the cuts for wanted mail and for names.
fn follow_hosts(
    exempt: &mut Exempt,
    store: &Store,
    never: &NeverList,
    events: &[Event],
) -> Result<()> {
    for &Event { change, range, .. } in events {
        let (map, is_cut) = match change {
            Change::Protected => (&mut exempt.wanted, true),
            Change::Unprotected => (&mut exempt.wanted, false),
            // A rule's range has these events too, so the store is asked whether it was a name.
            Change::Spared | Change::Unspared if range.span() == 0 => {
                let cut = store.name_cut(range.first)?;
                (
                    &mut exempt.named,
                    cut.is_some_and(|cut| never.upholds(&cut)),
                )
            }
            _ => continue,
        };
        map.splice(range, is_cut.then_some((range, ())).as_slice());
    }
    Ok(())
}

/// Also logs the events, which by now are known to be committed.
fn changed_ranges(events: &[Event]) -> RangeSet {
    for event in events {
        match event.change {
            // These follow from a hit or a widening, which is logged already.
            Change::Listed | Change::Renewed | Change::Absorbed | Change::Spared => {}
            // A log is no place for a list of who writes to us.
            Change::Protected | Change::Vouched | Change::Unvouched => {}
            change => tracing::info!(%change, "{}: {}", event.range, event.cause),
        }
    }
    events
        .iter()
        .filter(|event| event.change.alters_zone())
        .map(|event| event.range)
        .collect()
}

/// A hash of all that shapes the vote zone besides the listings.
pub fn fingerprint(catalog: &Catalog, never: &NeverList) -> i64 {
    digest::fingerprint(&format!(
        "{} {catalog:?} {}",
        env!("CARGO_PKG_VERSION"),
        never.fingerprint()
    ))
}
