//! Reads the whole vote zone from the store. That takes too long for the thread that mail waits for.

use std::path::Path;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use anyhow::{Result, anyhow};

use super::vote_map::{Segment, VoteMap};
use super::{owners, votes};
use crate::policy::cut::Exempt;
use crate::policy::never::NeverList;
use crate::store::Store;

/// The vote zone as it was after one commit.
pub struct WholeZone {
    pub votes: VoteMap,
    pub exempt: Exempt,
    /// What the votes take in a transfer.
    pub records: u64,
    pub serial: u32,
    pub last_event: i64,
}

impl WholeZone {
    pub fn load(store: &Store, never: &NeverList) -> Result<Self> {
        store.snapshot(|store| {
            let cuts = store.zone_cuts(never)?;
            let votes = votes::load(store, &cuts)?;
            Ok(Self {
                records: records_of(votes.iter()),
                votes,
                exempt: cuts.exempt,
                serial: store.serial()?,
                last_event: store.last_event_id()?,
            })
        })
    }
}

pub fn records_of(segments: impl Iterator<Item = Segment>) -> u64 {
    segments.map(|segment| owners::records(segment.range)).sum()
}

/// A load on a thread of its own.
pub struct Loading(JoinHandle<Result<WholeZone>>);

impl Loading {
    pub fn start(state_dir: &Path, never: Arc<NeverList>) -> Result<Self> {
        let reader = Store::open_reader(state_dir)?;
        let load = move || WholeZone::load(&reader, &never);
        Ok(Self(
            thread::Builder::new().name("zone".into()).spawn(load)?,
        ))
    }

    pub fn is_running(&self) -> bool {
        !self.0.is_finished()
    }

    pub fn finish(self) -> Result<WholeZone> {
        self.0.join().map_err(|_| anyhow!("the load has failed"))?
    }
}
