//! Takes mail in, by LMTP, from Maildirs and from files, and puts it safely in the store.

use std::sync::Arc;

use anyhow::Result;

use super::listing::hits::{self, Recorded};
use crate::policy::hit::Hit;
use crate::policy::listing::{Decision, Outcome};
use crate::policy::live::Live;
use crate::store::db::Db;

#[derive(Clone)]
pub struct Intake {
    pub db: Db,
    pub live: Arc<Live>,
}

impl Intake {
    /// Returns once the hits are on disk.
    pub async fn record(&self, hits: Vec<Hit>) -> Result<Vec<Recorded>> {
        let live = self.live.clone();
        let record_all = move |store: &crate::store::Store, now| {
            let settings = live.settings.load();
            let never = live.never.load();
            hits.iter()
                .map(|hit| hits::record(store, &settings.config.listing, &never, hit, now))
                .collect()
        };
        self.db.write(record_all).await
    }

    /// Returns once a message to the delisting address is on disk.
    pub async fn record_request(&self, sender: Option<String>, message: Vec<u8>) -> Result<()> {
        let accepted = self
            .db
            .write(move |store, now| store.add_incoming(sender.as_deref(), None, &message, now))
            .await?;
        anyhow::ensure!(
            accepted,
            "{} delisting requests are waiting already",
            crate::store::inbox::MAX_INBOX
        );
        Ok(())
    }
}

pub fn log(via: &str, decision: &Decision) {
    match decision.outcome {
        // Its line comes when DNS has answered.
        Outcome::Waiting => {}
        Outcome::Unreadable => {
            tracing::warn!(via, outcome = %decision.outcome, "set aside: {}", decision.reason)
        }
        _ => tracing::info!(via, outcome = %decision.outcome, "hit: {}", decision.reason),
    }
}
