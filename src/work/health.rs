//! The node's condition, from its store. `status`, `doctor` and the metrics show it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use anyhow::Result;
use serde::Serialize;

use super::listing::widening::BRAKE_WARNING;
use crate::base::clock::{self, Time};
use crate::base::names::Domain;
use crate::base::range::Range;
use crate::base::range_set::RangeSet;
use crate::base::text;
use crate::base::weight::Weight;
use crate::policy::config::Peer;
use crate::policy::live::Live;
use crate::remote::registry::Registry;
use crate::store::db::Db;
use crate::store::{Store, state_dir};

/// RFC 6471 2.2.3
const ANSWER_WITHIN: i64 = 2 * crate::base::clock::DAY;

#[derive(Serialize)]
pub struct Health {
    pub running: bool,
    pub serial: u32,
    pub listings: i64,
    /// Trap messages by what became of them, since the store was made.
    pub hits: BTreeMap<String, i64>,
    pub changes: BTreeMap<String, i64>,
    pub requests: BTreeMap<String, i64>,
    pub reports: BTreeMap<String, i64>,
    pub waiting_for_dns: i64,
    pub waiting_for_registry: i64,
    pub waiting_for_operator: usize,
    pub unsent_mail: i64,
    pub threshold: Weight,
    pub own_weight: Weight,
    pub peers: Vec<PeerHealth>,
    pub brake: bool,
    pub warnings: Vec<String>,
}

#[derive(Serialize)]
pub struct PeerHealth {
    pub zone: Domain,
    pub server: String,
    pub weight: Weight,
    /// Whether there is a copy that has not expired.
    pub counts: bool,
    pub serial: Option<u32>,
    pub ranges: usize,
    pub confirmed: Option<String>,
    pub expires: Option<String>,
    pub problem: Option<String>,
}

fn peer_health(store: &Store, peer: &Peer, now: Time) -> Result<PeerHealth> {
    let state = store.peer(&peer.zone)?;
    let copy = state.copy.as_ref();
    Ok(PeerHealth {
        zone: peer.zone.clone(),
        server: peer.server.to_string(),
        weight: peer.weight,
        counts: state.live_copy(now).is_some(),
        serial: copy.map(|copy| copy.serial),
        ranges: copy.map_or(0, |copy| copy.ranges),
        confirmed: copy.map(|copy| clock::show(copy.confirmed)),
        expires: copy.map(|copy| clock::show(copy.expires)),
        problem: state.problem,
    })
}

/// Listings that rest only on sources that have since become our relays, or never listed.
fn unfounded_listings(store: &Store, never: &RangeSet, now: Time) -> Result<BTreeSet<Range>> {
    let mut suspects = BTreeSet::new();
    let mut unfounded = BTreeSet::new();
    for range in never.ranges() {
        suspects.extend(store.sources_in(*range)?.iter().map(|source| source.listed));
    }
    for range in suspects.into_iter().filter(|range| !never.covers(*range)) {
        if store
            .listing(range)?
            .is_some_and(|listing| !listing.is_by_hand(now))
            && store
                .sources_in(range)?
                .iter()
                .all(|source| never.contains(source.addr))
        {
            unfounded.insert(range);
        }
    }
    Ok(unfounded)
}

pub struct HealthCheck {
    pub db: Db,
    pub live: Arc<Live>,
    pub registry: Arc<Registry>,
}

impl HealthCheck {
    pub async fn run(&self) -> Result<Health> {
        let settings = self.live.settings();
        let never = self.live.never();
        let pauses = self.registry.pauses().await?;
        let gather = move |store: &Store, now| {
            let config = &settings.config;
            let brake = config.listing.brake_is_on(store.growth_in_last_hour(now)?);
            let mut warnings = [config.warnings(), pauses].concat();
            warnings.extend(brake.then(|| BRAKE_WARNING.into()));
            if !never.unread_spf.is_empty() {
                let domains = text::join(&never.unread_spf);
                warnings.push(format!(
                    "hits wait until the never-list's SPF records have been read: {domains}"
                ));
            }
            warnings.extend(never.empty_spf.iter().map(|domain| {
                format!(
                    "the never-list's spf:{domain} spares nobody: that domain has no SPF record with networks"
                )
            }));
            warnings.extend(unfounded_listings(store, &never.set, now)?.iter().take(10).map(|range| {
                format!(
                    "{range} is listed only for mail from our relays or never-listed senders; \
                     run `trapline remove {range}`"
                )
            }));

            let requests = store.requests()?;
            let (unsent_mail, mail_problem) = store.outbox_state()?;
            let overdue = requests
                .iter()
                .filter(|request| now - request.received > ANSWER_WITHIN)
                .count();
            if overdue > 0 {
                warnings.push(format!(
                    "{} waited over two days for you; see `trapline requests`",
                    text::count(overdue, "delisting request")
                ));
            }
            warnings.extend(mail_problem.map(|problem| format!("mail cannot be sent: {problem}")));
            let peers = config
                .work
                .peers
                .iter()
                .map(|peer| peer_health(store, peer, now))
                .collect::<Result<Vec<_>>>()?;
            warnings.extend(peers.iter().filter_map(|peer| {
                Some(format!(
                    "peer {} is set aside: {}",
                    peer.zone,
                    peer.problem.as_ref()?
                ))
            }));
            Ok(Health {
                running: state_dir::is_claimed(&config.state_dir),
                serial: store.serial()?,
                listings: store.listing_count(now)?,
                hits: store.totals("hit")?,
                changes: store.totals("event")?,
                requests: store.totals("request")?,
                reports: store.totals("report")?,
                waiting_for_dns: store.waiting_hit_count()?,
                waiting_for_registry: store.queued_source_count()?,
                waiting_for_operator: requests.len(),
                unsent_mail,
                threshold: config.work.threshold,
                own_weight: config.work.own_weight,
                peers,
                brake,
                warnings,
            })
        };
        self.db.read(gather).await
    }
}
