//! Takes mail in, by LMTP, from Maildirs and from files, and puts it safely in the store.

pub mod files;
pub mod head;
pub mod hit;
pub mod lmtp;
pub mod maildir;
pub mod mbox;
pub mod recipients;

use anyhow::Result;

use self::hit::Hit;
use crate::listing::{self, Decision, Outcome};
use crate::node::Node;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Envelope {
    /// Empty for the null sender, `None` if unknown.
    pub sender: Option<String>,
    pub recipients: Vec<String>,
}

/// Returns once the hits are on disk, with each one's decision and id.
pub async fn record(node: &Node, hits: Vec<Hit>) -> Result<Vec<(Decision, Option<i64>)>> {
    let live = node.live.clone();
    let record_all = move |store: &crate::store::Store, now| {
        let (settings, never) = (live.settings.load(), live.never.load());
        hits.iter()
            .map(|hit| listing::hits::record(store, &settings.config.listing, &never, hit, now))
            .collect()
    };
    node.db.write(record_all).await
}

/// Returns once a message to the delisting address is on disk.
pub async fn record_request(node: &Node, sender: Option<String>, message: Vec<u8>) -> Result<()> {
    let accepted =
        node.db.write(move |store, now| store.add_incoming(sender.as_deref(), None, &message, now)).await?;
    anyhow::ensure!(accepted, "{} delisting requests are waiting already", crate::store::mail::MAX_INBOX);
    Ok(())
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
