//! The node's condition, from its store. `status`, `doctor` and the metrics show it.

use std::collections::BTreeMap;

use anyhow::Result;
use serde::Serialize;

use crate::listing::widening::BRAKE_WARNING;
use crate::node::Node;
use crate::store::{Store, state_dir};

/// RFC 6471 2.2.3
const ANSWER_WITHIN: i64 = 2 * crate::clock::DAY;

#[derive(Serialize)]
pub struct Health {
    pub running: bool,
    pub serial: u32,
    pub listings: i64,
    /// Trap messages by what became of them, since the store was made.
    pub hits: BTreeMap<String, i64>,
    pub changes: BTreeMap<String, i64>,
    pub waiting_for_dns: i64,
    pub waiting_for_registry: i64,
    pub waiting_for_operator: usize,
    pub unsent_mail: i64,
    pub brake: bool,
    pub warnings: Vec<String>,
}

impl Health {
    pub async fn of(node: &Node) -> Result<Self> {
        let (settings, never, pauses) = (node.settings(), node.never(), node.registry.pauses().await?);
        let gather = move |store: &Store, now| {
            let config = &settings.config;
            let brake = config.listing.brake_is_on(store.growth_in_last_hour(now)?);
            let mut warnings = [config.warnings(), pauses].concat();
            warnings.extend(brake.then(|| BRAKE_WARNING.into()));
            if !never.unread_spf.is_empty() {
                let domains = crate::text::join(&never.unread_spf);
                warnings
                    .push(format!("hits wait until the never-list's SPF records have been read: {domains}"));
            }
            let (requests, (unsent_mail, mail_problem)) = (store.requests()?, store.outbox_state()?);
            let overdue = requests.iter().filter(|request| now - request.received > ANSWER_WITHIN).count();
            if overdue > 0 {
                warnings.push(format!(
                    "{} waited over two days for you; see `trapline requests`",
                    crate::text::count(overdue, "delisting request")
                ));
            }
            warnings.extend(mail_problem.map(|problem| format!("mail cannot be sent: {problem}")));
            Ok(Self {
                running: state_dir::is_claimed(&config.state_dir),
                serial: store.serial()?,
                listings: store.listing_count(now)?,
                hits: store.totals("hit")?,
                changes: store.totals("event")?,
                waiting_for_dns: store.waiting_hit_count()?,
                waiting_for_registry: store.queued_source_count()?,
                waiting_for_operator: requests.len(),
                unsent_mail,
                brake,
                warnings,
            })
        };
        node.db.read(gather).await
    }
}
