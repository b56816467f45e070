//! Keeps one peer's part of the tally equal to its stored copy, until that expires.

use std::time::Duration;

use anyhow::Result;
use tokio::sync::{Mutex, Notify};
use tokio::time::timeout;

use crate::base::names::Domain;
use crate::base::{clock, text};
use crate::store::db::Db;
use crate::store::peers::Version;
use crate::zone::patch::Patch;
use crate::zone::{Zones, tally};

/// What the tally holds of this peer.
#[derive(PartialEq, Eq)]
pub enum Counted {
    Unknown,
    Nothing,
    Copy(Version),
}

/// All counters run in one task, so each has the tally to itself while it changes it.
pub struct Counter<'a> {
    pub db: &'a Db,
    pub zones: &'a Zones,
    pub zone: &'a Domain,
    pub voter: usize,
    /// Whoever changes the stored copy by a patch holds this meanwhile.
    pub counted: Mutex<Counted>,
    pub copy_changed: Notify,
}

impl Counter<'_> {
    pub async fn run(&self) {
        loop {
            if let Err(error) = self.recount().await {
                tracing::error!("peer {}: {error:#}", self.zone);
            }
            timeout(Duration::from_secs(1), self.copy_changed.notified())
                .await
                .ok();
        }
    }

    pub async fn recount(&self) -> Result<()> {
        let mut counted = self.counted.lock().await;
        let zone = self.zone.clone();
        let state = self.db.read(move |store, _| store.peer(&zone)).await?;
        let copy = state
            .live_copy(clock::now())
            .map_or(Counted::Nothing, |copy| Counted::Copy(copy.version()));
        if *counted == copy {
            return Ok(());
        }
        let zone = self.zone.clone();
        let votes = match copy {
            Counted::Nothing => Vec::new(),
            _ => {
                self.db
                    .read(move |store, _| store.peer_votes(&zone))
                    .await?
            }
        };
        let peers = tokio::task::block_in_place(|| {
            tally::with_votes(&self.zones.view.load_full().peers, self.voter, &votes)
        });
        self.zones.update(|view| view.peers = peers.clone());
        tracing::info!(
            "peer {}: counting {}",
            self.zone,
            text::count(votes.len(), "range")
        );
        *counted = copy;
        Ok(())
    }

    /// For a tally that holds the version that the patch starts from.
    pub fn apply(&self, patch: &Patch) {
        let mut peers = self.zones.view.load().peers.clone();
        for window in &patch.windows {
            let from = patch.after.partition_point(|vote| vote.last < window.first);
            let to = patch
                .after
                .partition_point(|vote| vote.first <= window.last);
            tally::patch(&mut peers, self.voter, *window, &patch.after[from..to]);
        }
        self.zones.update(|view| view.peers = peers.clone());
    }
}
