//! Follows the peers' vote zones, as a secondary would, and keeps their tally in the work zone.

pub mod copy;
pub mod names;

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use anyhow::Result;
use hickory_proto::rr::RecordType;
use hickory_proto::rr::rdata::SOA;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use self::copy::{Fault, Incoming, Votes};
use crate::clock::{self, DAY, MINUTE, Time};
use crate::config::{Config, Peer};
use crate::dns::client::{self, Exchange};
use crate::names::{Domain, Mailbox};
use crate::node::Node;
use crate::range::Addr;
use crate::resolver::dns_name;
use crate::store::Store;
use crate::store::peers::{Copy, PeerState};
use crate::weight::Weight;
use crate::zone::map::RangeMap;
use crate::zone::tally::{self, Voters};
use crate::zone::work::Electorate;

const MAX_TRANSFER: Duration = Duration::from_secs(600);

/// The addresses of a zone's server, and what wakes its follower.
type Doorbell = (Vec<Addr>, Arc<Notify>);

/// How a NOTIFY reaches the task that follows its zone.
#[derive(Default)]
pub struct Doorbells {
    by_zone: Mutex<HashMap<Domain, Doorbell>>,
    /// When a stranger's NOTIFY was last logged.
    last_complaint: Mutex<Time>,
}

impl Doorbells {
    fn by_zone(&self) -> MutexGuard<'_, HashMap<Domain, Doorbell>> {
        self.by_zone.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns whether the sender is the zone's server (RFC 1996 3.10).
    pub fn ring(&self, zone: &Domain, sender: Addr) -> bool {
        if let Some((_, bell)) = self.by_zone().get(zone).filter(|(servers, _)| servers.contains(&sender)) {
            bell.notify_one();
            return true;
        }
        let minute = clock::now() / MINUTE;
        if std::mem::replace(&mut *self.last_complaint.lock().unwrap_or_else(PoisonError::into_inner), minute)
            != minute
        {
            tracing::warn!("NOTIFY for {zone} from {sender} ignored: that is not a configured peer's server");
        }
        false
    }
}

/// The votes of the peers whose stored copies still count.
pub fn load_tally(store: &Store, config: &Config, now: Time) -> Result<RangeMap<Voters>> {
    let mut layers = Vec::new();
    for (voter, peer) in config.work.peers.iter().enumerate() {
        if store.peer(&peer.zone)?.live_copy(now).is_some() {
            layers.push(tally::layer(store.peer_votes(&peer.zone)?, voter));
        }
    }
    Ok(tally::overlay(layers))
}

pub async fn serve(node: Arc<Node>) {
    let (node, first) = (&*node, &node.settings());
    node.for_each_settings(|settings| async move {
        node.doorbells.by_zone().clear();
        let (config, reloaded) = (&settings.config, !Arc::ptr_eq(&settings, first));
        let kept = settings.clone();
        let forget = move |store: &Store, _| {
            store.forget_peers_except(
                &kept.config.work.peers.iter().map(|peer| &peer.zone).collect::<Vec<_>>(),
            )
        };
        node.db.write(forget).await.inspect_err(|error| tracing::error!("{error:#}")).ok();
        // A voter's bit is its place in the config, so both change together.
        while reloaded && let Err(error) = retally(node, settings.clone()).await {
            tracing::error!("cannot tally the work zone: {error:#}");
            sleep(Duration::from_secs(2)).await;
        }
        let followers = config
            .work
            .peers
            .iter()
            .enumerate()
            .map(|(voter, peer)| Follower { node, config, peer, voter }.run());
        futures_util::future::join_all(followers).await;
    })
    .await;
}

async fn retally(node: &Node, settings: Arc<crate::settings::Settings>) -> Result<()> {
    let electorate = Arc::new(Electorate::new(&settings.config));
    let peers = node.db.read(move |store, now| load_tally(store, &settings.config, now)).await?;
    node.zones.update(|view| (view.electorate, view.peers) = (electorate.clone(), peers.clone()));
    Ok(())
}

/// All followers run in one task, so each has the tally to itself while it changes it.
struct Follower<'a> {
    node: &'a Node,
    config: &'a Config,
    peer: &'a Peer,
    voter: usize,
}

/// What one look at the peer found.
enum News {
    Same(SOA),
    Changed(Votes),
    Bad(Fault, Option<SOA>),
}

impl Follower<'_> {
    async fn run(self) {
        let changed = Notify::new();
        // Before the first poll, what is stored is what the tally was loaded from, unless it has expired since.
        let loaded =
            self.state().await.ok().and_then(|state| state.live_copy(clock::now()).map(Copy::version));
        tokio::join!(self.poll(&changed), self.count(&changed, loaded.map(Some)));
    }

    fn limits(&self) -> (u64, Weight) {
        (self.config.work.max_records, self.config.work.max_share)
    }

    async fn state(&self) -> Result<PeerState> {
        let zone = self.peer.zone.clone();
        self.node.db.read(move |store, _| store.peer(&zone)).await
    }

    /// Keeps this peer's part of the tally equal to its stored copy, until that expires.
    async fn count(&self, changed: &Notify, mut counted: Option<Option<(u32, String)>>) {
        loop {
            let recount = async {
                let copy = self.state().await?.live_copy(clock::now()).map(Copy::version);
                if counted.as_ref() != Some(&copy) {
                    let (zone, counts) = (self.peer.zone.clone(), copy.is_some());
                    let votes = self
                        .node
                        .db
                        .read(move |store, _| if counts { store.peer_votes(&zone) } else { Ok(Vec::new()) })
                        .await?;
                    let peers = tokio::task::block_in_place(|| {
                        tally::with_votes(&self.node.zones.view.load_full().peers, self.voter, &votes)
                    });
                    self.node.zones.update(|view| view.peers = peers.clone());
                    tracing::info!(
                        "peer {}: counting {}",
                        self.peer.zone,
                        crate::text::count(votes.len(), "range")
                    );
                    counted = Some(copy);
                }
                anyhow::Ok(())
            };
            recount.await.inspect_err(|error| tracing::error!("peer {}: {error:#}", self.peer.zone)).ok();
            timeout(Duration::from_secs(1), changed.notified()).await.ok();
        }
    }

    async fn poll(&self, changed: &Notify) {
        let (bell, mut failures, mut rejected) = (Arc::new(Notify::new()), 0, None);
        loop {
            let (start, before) = (Instant::now(), self.state().await.unwrap_or_default());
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
            if let (News::Bad(fault @ (Fault::TooLarge(_) | Fault::Unfit(_)), _), Some(soa)) = (&news, &soa) {
                rejected = Some((soa.serial, fault.clone()));
            }
            if let Err(error) = self.note(news, before).await {
                tracing::error!("peer {}: {error:#}", self.peer.zone);
                succeeded = false;
            }
            changed.notify_one();
            // RFC 1035 3.3.13, though the first retries come sooner.
            let wait = soa.filter(|_| succeeded).map_or(clock::back_off(failures, 1, retry), |soa| {
                i64::from(soa.refresh.min(soa.expire / 2)).clamp(1, DAY)
            });
            failures = if succeeded { 0 } else { failures + 1 };
            // However often a large peer notifies, it gets a bounded share of our time.
            let rest = (start.elapsed() * 3)
                .clamp(Duration::from_millis(50), Duration::from_secs(if succeeded { 60 } else { 1 }));
            sleep(rest).await;
            timeout(Duration::from_secs(wait as u64).saturating_sub(rest), bell.notified()).await.ok();
        }
    }

    async fn look(&self, bell: &Arc<Notify>, copy: Option<&Copy>, rejected: &Option<(u32, Fault)>) -> News {
        let servers = match self.node.resolver.locate(&self.peer.server).await {
            Ok(servers) => servers,
            Err(why) => return News::Bad(why.into(), None),
        };
        self.node.doorbells.by_zone().insert(
            self.peer.zone.clone(),
            (servers.iter().map(|server| server.ip().into()).collect(), bell.clone()),
        );
        let (server, soa) = match find_soa(&servers, self.config, self.peer).await {
            Ok(found) => found,
            Err(why) => return News::Bad(why.into(), None),
        };
        if copy.is_some_and(|copy| {
            copy.version() == (soa.serial, self.peer.server.to_string()) && copy.limits == self.limits()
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
        let (zone, now) = (self.peer.zone.clone(), clock::now());
        let confirmed = |soa: &SOA, ranges| Copy {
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
            News::Same(soa) => (before.copy.map(|copy| confirmed(&soa, copy.ranges)), None, None),
            News::Changed(votes) => {
                if let Some(hole) = votes.accidental_holes.first() {
                    tracing::warn!(
                        "peer {zone}: a listed name hides the rest of {hole} from the wildcard above it, probably by accident"
                    );
                }
                (Some(confirmed(&votes.soa, votes.ranges.len())), None, Some(votes.ranges))
            }
            News::Bad(Fault::Transfer(why) | Fault::TooLarge(why), _) => (before.copy, Some(why), None),
            News::Bad(Fault::Unfit(why), _) => (None, Some(why), Some(Vec::new())),
        };
        if let Some(why) = problem.as_ref().filter(|_| problem != before.problem) {
            tracing::warn!("peer {zone} set aside: {why}");
        }
        let save = move |store: &Store, _| {
            store.put_peer(&zone, &PeerState { copy, problem })?;
            votes.map_or(Ok(()), |votes| store.replace_peer_votes(&zone, &votes))
        };
        self.node.db.write(save).await
    }
}

fn retry_timer(soa: &SOA) -> i64 {
    i64::from(soa.retry).clamp(1, DAY)
}

/// The first of the peer's addresses that answers.
pub async fn find_soa(
    servers: &[SocketAddr],
    config: &Config,
    peer: &Peer,
) -> Result<(SocketAddr, SOA), String> {
    let mut found = Err(format!("{} has no address", peer.server));
    for server in servers.iter().take(4) {
        found = client::soa(*server, &dns_name(&peer.zone), peer.key(config)).await.map(|soa| (*server, soa));
        if found.is_ok() {
            break;
        }
    }
    found
}

pub async fn transfer(server: SocketAddr, config: &Config, peer: &Peer) -> Result<Votes, Fault> {
    let (zone, key) = (dns_name(&peer.zone), peer.key(config));
    let receive = async {
        let mut exchange = Exchange::start(server, &zone, RecordType::AXFR, key).await?;
        let (mut incoming, mut is_complete) = (Incoming::new(zone.clone(), config.work.max_records), false);
        while !is_complete {
            let records = exchange.next_success().await?.answers;
            if records.is_empty() {
                return Err(Fault::Transfer("the transfer has a message without records".into()));
            }
            for record in &records {
                is_complete = is_complete || incoming.add(record)?;
            }
        }
        match exchange.signatures {
            Some(chain) if !chain.is_sealed() => {
                Err(Fault::Transfer("the transfer's last message is not signed".into()))
            }
            _ => tokio::task::block_in_place(|| incoming.finish(config.work.max_share.as_f64())),
        }
    };
    timeout(MAX_TRANSFER, receive)
        .await
        .unwrap_or_else(|_| Err(Fault::Transfer("the transfer took more than ten minutes".into())))
}

/// RFC 1035 8. It is the peer's text, so it counts only if it is a plain address.
fn soa_contact(soa: &SOA) -> Option<Mailbox> {
    let labels: Vec<_> = soa.rname.iter().map(String::from_utf8_lossy).collect();
    let (local, domain) = labels.split_first()?;
    format!("{local}@{}", domain.join(".")).parse().ok()
}
