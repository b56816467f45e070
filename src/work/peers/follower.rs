//! Keeps one peer's stored copy, and its part of the tally, up to date.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use hickory_proto::rr::rdata::SOA;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::doorbells::Doorbells;
use super::fetch::{find_soa, transfer};
use crate::base::clock::{self, DAY, MINUTE};
use crate::base::names::Mailbox;
use crate::base::text;
use crate::base::weight::Weight;
use crate::policy::config::{Config, Peer};
use crate::remote::resolver::Resolver;
use crate::store::Store;
use crate::store::db::Db;
use crate::store::peers::{PeerCopy, PeerState, Version};
use crate::zone::copy::{Fault, Votes};
use crate::zone::{Zones, tally};

/// All followers run in one task, so each has the tally to itself while it changes it.
pub struct Follower<'a> {
    pub db: &'a Db,
    pub resolver: &'a Resolver,
    pub zones: &'a Zones,
    pub doorbells: &'a Doorbells,
    pub config: &'a Config,
    pub peer: &'a Peer,
    pub voter: usize,
}

/// What the tally holds of this peer.
#[derive(PartialEq, Eq)]
enum Counted {
    Unknown,
    Nothing,
    Copy(Version),
}

/// What one look at the peer found.
enum News {
    Same(SOA),
    Changed(Votes),
    Bad(Fault, Option<SOA>),
}

impl Follower<'_> {
    pub async fn run(self) {
        let changed = Notify::new();
        // The tally was loaded from the stored copy. If that has just expired, it may still be in it.
        let state = self.state().await.unwrap_or_default();
        let counted = state
            .live_copy(clock::now())
            .map_or(Counted::Unknown, |copy| Counted::Copy(copy.version()));
        tokio::join!(self.poll(&changed), self.count(&changed, counted));
    }

    fn limits(&self) -> (u64, Weight) {
        (self.config.work.max_records, self.config.work.max_share)
    }

    async fn state(&self) -> Result<PeerState> {
        let zone = self.peer.zone.clone();
        self.db.read(move |store, _| store.peer(&zone)).await
    }

    /// Keeps this peer's part of the tally equal to its stored copy, until that expires.
    async fn count(&self, changed: &Notify, mut counted: Counted) {
        loop {
            let recount = async {
                let state = self.state().await?;
                let copy = state
                    .live_copy(clock::now())
                    .map_or(Counted::Nothing, |copy| Counted::Copy(copy.version()));
                if counted != copy {
                    let zone = self.peer.zone.clone();
                    let counts = copy != Counted::Nothing;
                    let votes = self
                        .db
                        .read(move |store, _| {
                            if counts {
                                store.peer_votes(&zone)
                            } else {
                                Ok(Vec::new())
                            }
                        })
                        .await?;
                    let peers = tokio::task::block_in_place(|| {
                        tally::with_votes(&self.zones.view.load_full().peers, self.voter, &votes)
                    });
                    self.zones.update(|view| view.peers = peers.clone());
                    tracing::info!(
                        "peer {}: counting {}",
                        self.peer.zone,
                        text::count(votes.len(), "range")
                    );
                    counted = copy;
                }
                anyhow::Ok(())
            };
            recount
                .await
                .inspect_err(|error| tracing::error!("peer {}: {error:#}", self.peer.zone))
                .ok();
            timeout(Duration::from_secs(1), changed.notified())
                .await
                .ok();
        }
    }

    async fn poll(&self, changed: &Notify) {
        let bell = Arc::new(Notify::new());
        let mut failures = 0;
        let mut rejected = None;
        loop {
            let start = Instant::now();
            let before = self.state().await.unwrap_or_default();
            let news = self.look(&bell, before.copy.as_ref(), &rejected).await;
            let soa = match &news {
                News::Same(soa) | News::Changed(Votes { soa, .. }) | News::Bad(_, Some(soa)) => {
                    Some(soa.clone())
                }
                News::Bad(_, None) => None,
            };
            let retry = soa
                .as_ref()
                .map(retry_timer)
                .or(before.copy.as_ref().map(|copy| copy.retry))
                .unwrap_or(5 * MINUTE);
            let mut succeeded = !matches!(news, News::Bad(..));
            if let (News::Bad(fault @ (Fault::TooLarge(_) | Fault::Unfit(_)), _), Some(soa)) =
                (&news, &soa)
            {
                rejected = Some((soa.serial, fault.clone()));
            }
            if let Err(error) = self.note(news, before).await {
                tracing::error!("peer {}: {error:#}", self.peer.zone);
                succeeded = false;
            }
            changed.notify_one();
            // RFC 1035 3.3.13, though the first retries come sooner.
            let wait = soa
                .filter(|_| succeeded)
                .map_or(clock::back_off(failures, 1, retry), |soa| {
                    i64::from(soa.refresh.min(soa.expire / 2)).clamp(1, DAY)
                });
            failures = if succeeded { 0 } else { failures + 1 };
            // However often a large peer notifies, it gets a bounded share of our time.
            let rest = (start.elapsed() * 3).clamp(
                Duration::from_millis(50),
                Duration::from_secs(if succeeded { 60 } else { 1 }),
            );
            sleep(rest).await;
            timeout(
                Duration::from_secs(wait as u64).saturating_sub(rest),
                bell.notified(),
            )
            .await
            .ok();
        }
    }

    async fn look(
        &self,
        bell: &Arc<Notify>,
        copy: Option<&PeerCopy>,
        rejected: &Option<(u32, Fault)>,
    ) -> News {
        let servers = match self.resolver.locate(&self.peer.server).await {
            Ok(servers) => servers,
            Err(why) => return News::Bad(why.into(), None),
        };
        let addresses = servers.iter().map(|server| server.ip().into()).collect();
        self.doorbells
            .install(self.peer.zone.clone(), addresses, bell.clone());
        let (server, soa) = match find_soa(&servers, self.config, self.peer).await {
            Ok(found) => found,
            Err(why) => return News::Bad(why.into(), None),
        };
        if copy.is_some_and(|copy| {
            copy.serial == soa.serial
                && copy.server == self.peer.server.to_string()
                && copy.limits == self.limits()
        }) {
            return News::Same(soa);
        }
        let transferred = match rejected {
            Some((serial, fault)) if *serial == soa.serial => Err(fault.clone()),
            _ => transfer(server, self.config, self.peer).await,
        };
        transferred.map_or_else(|fault| News::Bad(fault, Some(soa)), News::Changed)
    }

    async fn note(&self, news: News, before: PeerState) -> Result<()> {
        let zone = self.peer.zone.clone();
        let now = clock::now();
        let confirmed = |soa: &SOA, ranges| PeerCopy {
            server: self.peer.server.to_string(),
            serial: soa.serial,
            contact: soa_contact(soa),
            ranges,
            confirmed: now,
            expires: now + i64::from(soa.expire).clamp(2, 60 * DAY),
            retry: retry_timer(soa),
            limits: self.limits(),
        };
        let (copy, problem, votes) = match news {
            News::Same(soa) => (
                before.copy.map(|copy| confirmed(&soa, copy.ranges)),
                None,
                None,
            ),
            News::Changed(votes) => {
                if let Some(hole) = votes.accidental_holes.first() {
                    tracing::warn!(
                        "peer {zone}: a listed name hides the rest of {hole} from the wildcard above it, probably by accident"
                    );
                }
                (
                    Some(confirmed(&votes.soa, votes.ranges.len())),
                    None,
                    Some(votes.ranges),
                )
            }
            News::Bad(Fault::Transfer(why) | Fault::TooLarge(why), _) => {
                (before.copy, Some(why), None)
            }
            News::Bad(Fault::Unfit(why), _) => (None, Some(why), Some(Vec::new())),
        };
        if let Some(why) = problem.as_ref().filter(|_| problem != before.problem) {
            tracing::warn!("peer {zone} set aside: {why}");
        }
        let save = move |store: &Store, _| {
            store.put_peer(&zone, &PeerState { copy, problem })?;
            votes.map_or(Ok(()), |votes| store.replace_peer_votes(&zone, &votes))
        };
        self.db.write(save).await
    }
}

fn retry_timer(soa: &SOA) -> i64 {
    i64::from(soa.retry).clamp(1, DAY)
}

/// RFC 1035 8. It is the peer's text, so it counts only if it is a plain address.
fn soa_contact(soa: &SOA) -> Option<Mailbox> {
    let labels: Vec<_> = soa.rname.iter().map(String::from_utf8_lossy).collect();
    let (local, domain) = labels.split_first()?;
    format!("{local}@{}", domain.join(".")).parse().ok()
}
