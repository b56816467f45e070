//! Keeps one peer's stored copy, and its part of the tally, up to date.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use hickory_proto::rr::rdata::SOA;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::counter::{Counted, Counter};
use super::doorbells::Doorbells;
use super::fetch::{self, Incremental, find_soa};
use crate::base::clock::{self, DAY, MINUTE};
use crate::base::names::Mailbox;
use crate::base::range::Range;
use crate::base::weight::Weight;
use crate::policy::config::{Config, Peer};
use crate::remote::resolver::Resolver;
use crate::store::Store;
use crate::store::db::Db;
use crate::store::peer_names::{Place, Records};
use crate::store::peers::{self, Bulk, Exchange, PeerCopy, PeerState, Setback, Version};
use crate::zone::Zones;
use crate::zone::copy::{self, Fault, Votes};
use crate::zone::patch::Patch;
use crate::zone::serial_guard::lead;

pub struct Follower<'a> {
    pub db: &'a Db,
    pub resolver: &'a Resolver,
    pub zones: &'a Zones,
    pub doorbells: &'a Doorbells,
    pub config: &'a Config,
    pub peer: &'a Peer,
    pub voter: usize,
}

/// What one look at the peer found.
enum News {
    Same(SOA),
    Changed(Votes),
    Patched(Arc<Patch>),
    Bad(Fault, Option<SOA>),
}

impl Follower<'_> {
    pub async fn run(self) {
        // The tally was loaded from the stored copy. If that has just expired, it may still be in it.
        let state = self.state().await.unwrap_or_default();
        let counted = state
            .live_copy(clock::now())
            .map_or(Counted::Unknown, |copy| Counted::Copy(copy.version()));
        let counter = Counter {
            db: self.db,
            zones: self.zones,
            zone: &self.peer.zone,
            voter: self.voter,
            counted: counted.into(),
            copy_changed: Notify::new(),
        };
        tokio::join!(self.poll(&counter), counter.run());
    }

    fn limits(&self) -> (u64, Weight) {
        (self.config.work.max_records, self.config.work.max_share)
    }

    async fn state(&self) -> Result<PeerState> {
        let zone = self.peer.zone.clone();
        self.db.read(move |store, _| store.peer(&zone)).await
    }

    async fn poll(&self, counter: &Counter<'_>) {
        let mut next_whole = Instant::now();
        let bell = Arc::new(Notify::new());
        let mut failures = 0;
        let mut rejected = None;
        loop {
            let start = Instant::now();
            let before = self.state().await.unwrap_or_default();
            let news = self
                .look(&bell, before.copy.as_ref(), &rejected, next_whole)
                .await;
            let start = start.max(next_whole.min(Instant::now()));
            let soa = match &news {
                News::Same(soa) | News::Changed(Votes { soa, .. }) | News::Bad(_, Some(soa)) => {
                    Some(soa.clone())
                }
                News::Patched(patch) => Some(patch.soa.clone()),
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
            let was_whole = matches!(news, News::Changed(_));
            if let Err(error) = self.note(news, before, counter).await {
                tracing::error!("peer {}: {error:#}", self.peer.zone);
                succeeded = false;
            }
            counter.copy_changed.notify_one();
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
            // After a whole transfer, only the next such has to wait.
            let rest = if was_whole && succeeded {
                next_whole = Instant::now() + rest;
                Duration::ZERO
            } else {
                rest
            };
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
        next_whole: Instant,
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
        let copy = copy.filter(|copy| {
            copy.server == self.peer.server.to_string()
                && copy.limits == self.limits()
                && !copy.is_partial
        });
        if copy.is_some_and(|copy| copy.serial == soa.serial) {
            return News::Same(soa);
        }
        if let Some((_, fault)) = rejected
            .as_ref()
            .filter(|(serial, _)| *serial == soa.serial)
        {
            return News::Bad(fault.clone(), Some(soa));
        }
        // A serial that went back says that the peer has lost the history which our copy is from.
        let copy = copy.filter(|copy| lead(copy.serial, soa.serial).is_none());
        let transferred = self.catch_up(server, copy, next_whole).await;
        transferred.unwrap_or_else(|fault| News::Bad(fault, Some(soa)))
    }

    /// By a difference if that can be had, and otherwise by the whole zone.
    async fn catch_up(
        &self,
        server: SocketAddr,
        copy: Option<&PeerCopy>,
        next_whole: Instant,
    ) -> Result<News, Fault> {
        if let Some((since, bulk)) = copy.and_then(|copy| Some((copy.serial, copy.bulk?))) {
            match fetch::difference(server, self.config, self.peer, since).await {
                Some(Incremental::Difference(incoming)) => {
                    let zone = self.peer.zone.clone();
                    let patch = self
                        .db
                        .read(move |store, _| incoming.against(store, &zone, bulk))
                        .await;
                    let (max_records, max_share) = self.limits();
                    let is_within_limits = |patch: &Patch| {
                        patch.bulk.records <= max_records
                            && copy::check_share(patch.bulk, max_share.as_f64()).is_ok()
                    };
                    if let Some(patch) = patch.ok().flatten().filter(is_within_limits) {
                        return Ok(News::Patched(Arc::new(patch)));
                    }
                }
                Some(Incremental::Whole(transfer)) if Instant::now() >= next_whole => {
                    return fetch::whole_zone(*transfer, self.config, self.peer)
                        .await
                        .map(News::Changed);
                }
                _ => {}
            }
        }
        sleep(next_whole.saturating_duration_since(Instant::now())).await;
        fetch::transfer(server, self.config, self.peer)
            .await
            .map(News::Changed)
    }

    /// A large change takes many transactions. Meanwhile the stored copy has only some of its old
    /// votes or only some of the new, and is marked so. If this is cut short, the whole zone
    /// is fetched again.
    async fn save_votes(
        &self,
        votes: Vec<Range>,
        before: PeerState,
        after: PeerState,
    ) -> Result<()> {
        let zone = self.peer.zone.clone();
        let compare =
            move |store: &Store, _| Ok(Exchange::between(&store.peer_votes(&zone)?, &votes));
        let mut exchange = self.db.read(compare).await?;
        let is_dropped = after.copy.is_none();
        let mut meanwhile = if is_dropped { after.clone() } else { before };
        if let Some(copy) = &mut meanwhile.copy {
            (copy.bulk, copy.is_partial) = (None, true);
        }
        let zone = self.peer.zone.clone();
        let save = move |store: &Store, _| {
            store.put_peer(&zone, &meanwhile)?;
            let has_more = store.exchange_some_votes(&zone, &mut exchange)?;
            if !has_more {
                store.put_peer(&zone, &after)?;
            }
            Ok(has_more)
        };
        self.db.write_in_slices(save).await
    }

    /// Only a later difference needs the names. The copy gets its `bulk` once they are all in.
    async fn save_names(&self, names: Vec<(Place, Records)>, bulk: Bulk) -> Result<()> {
        let zone = self.peer.zone.clone();
        let (mut has_old, mut saved) = (true, 0);
        let save = move |store: &Store, _| {
            has_old = has_old && store.delete_some_peer_names(&zone)?;
            if has_old {
                return Ok(true);
            }
            let some = &names[saved..names.len().min(saved + peers::BATCH)];
            store.put_peer_names(&zone, some)?;
            saved += some.len();
            if saved == names.len() {
                let mut state = store.peer(&zone)?;
                state
                    .copy
                    .iter_mut()
                    .for_each(|copy| copy.bulk = Some(bulk));
                store.put_peer(&zone, &state)?;
            }
            Ok(saved < names.len())
        };
        self.db.write_in_slices(save).await
    }

    /// Brings the stored copy and the tally to the new version together.
    async fn save_patch(
        &self,
        patch: Arc<Patch>,
        from: Option<Version>,
        copy: PeerCopy,
        counter: &Counter<'_>,
    ) -> Result<()> {
        let mut counted = counter.counted.lock().await;
        let zone = self.peer.zone.clone();
        let version = copy.version();
        let saved = patch.clone();
        self.db
            .write(move |store, _| {
                store.put_peer(
                    &zone,
                    &PeerState {
                        copy: Some(copy),
                        problem: None,
                    },
                )?;
                store.put_peer_names(&zone, &saved.names)?;
                store.exchange_peer_votes(&zone, &saved.before, &saved.after)
            })
            .await?;
        if from.is_some_and(|from| *counted == Counted::Copy(from)) {
            counter.apply(&patch);
            *counted = Counted::Copy(version);
        }
        tracing::info!(
            "peer {}: took serial {} by IXFR",
            self.peer.zone,
            patch.soa.serial
        );
        Ok(())
    }

    async fn note(&self, news: News, before: PeerState, counter: &Counter<'_>) -> Result<()> {
        let zone = self.peer.zone.clone();
        let now = clock::now();
        let server = self.peer.server.to_string();
        let held = before.copy.as_ref().filter(|copy| copy.server == server);
        let mut setback = held.and_then(|copy| copy.setback);
        if let (News::Changed(votes), Some(held)) = (&news, held)
            && lead(held.serial, votes.soa.serial).is_some()
        {
            let (from, to) = (held.serial, votes.soa.serial);
            tracing::warn!(
                "peer {zone}: its serial went back from {from} to {to}, so its whole zone was taken"
            );
            setback = Some(Setback { from, to, at: now });
        }
        let confirmed = |soa: &SOA, ranges, bulk| PeerCopy {
            setback,
            bulk,
            is_partial: false,
            server: server.clone(),
            serial: soa.serial,
            contact: soa_contact(soa),
            ranges,
            confirmed: now,
            expires: now + i64::from(soa.expire).clamp(2, 60 * DAY),
            retry: retry_timer(soa),
            limits: self.limits(),
        };
        let mut names = None;
        let (copy, problem, votes) = match news {
            News::Same(soa) => (
                before
                    .copy
                    .as_ref()
                    .map(|copy| confirmed(&soa, copy.ranges, copy.bulk)),
                None,
                None,
            ),
            News::Patched(patch) => {
                let ranges = before.copy.as_ref().map_or(0, |copy| copy.ranges) + patch.after.len();
                let copy = confirmed(
                    &patch.soa,
                    ranges.saturating_sub(patch.before.len()),
                    Some(patch.bulk),
                );
                return self
                    .save_patch(patch, before.copy.map(|copy| copy.version()), copy, counter)
                    .await;
            }
            News::Changed(votes) => {
                names = votes.names;
                if let Some(hole) = votes.accidental_holes.first() {
                    tracing::warn!(
                        "peer {zone}: a listed name hides the rest of {hole} from the wildcard above it, probably by accident"
                    );
                }
                (
                    Some(confirmed(&votes.soa, votes.ranges.len(), None)),
                    None,
                    Some(votes.ranges),
                )
            }
            News::Bad(Fault::Transfer(why) | Fault::TooLarge(why), _) => {
                (before.copy.clone(), Some(why), None)
            }
            News::Bad(Fault::Unfit(why), _) => (None, Some(why), Some(Vec::new())),
        };
        if let Some(why) = problem.as_ref().filter(|_| problem != before.problem) {
            match copy {
                Some(_) => tracing::warn!("peer {zone} cannot be updated: {why}"),
                None => tracing::warn!("peer {zone} set aside: {why}"),
            }
        }
        let after = PeerState { copy, problem };
        let Some(votes) = votes else {
            return self
                .db
                .write(move |store, _| store.put_peer(&zone, &after))
                .await;
        };
        self.save_votes(votes, before, after).await?;
        // A partial copy may have been counted under the same serial.
        *counter.counted.lock().await = Counted::Unknown;
        counter.recount().await?;
        match names {
            Some((names, bulk)) => self.save_names(names, bulk).await,
            None => Ok(()),
        }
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
