//! Fetches a peer's SOA record and its zone.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::Result;
use hickory_proto::rr::rdata::SOA;
use hickory_proto::rr::{RData, Record, RecordType};
use tokio::time::timeout;

use crate::policy::config::{Config, Peer};
use crate::remote::dns::client::{self, Exchange, Route};
use crate::remote::dns::names::dns_name;
use crate::zone::copy::{Fault, IncomingZone, Votes};
use crate::zone::patch::IncomingDifference;

const MAX_TRANSFER: Duration = Duration::from_secs(600);

/// The first of the peer's addresses that answers.
pub async fn find_soa(
    servers: &[SocketAddr],
    config: &Config,
    peer: &Peer,
) -> Result<(SocketAddr, SOA), String> {
    let mut found = Err(format!("{} has no address", peer.server));
    for server in servers.iter().take(4) {
        found = client::soa(
            route(*server, config),
            &dns_name(&peer.zone),
            peer.key(config),
        )
        .await
        .map(|soa| (*server, soa));
        if found.is_ok() {
            break;
        }
    }
    found
}

fn route(server: SocketAddr, config: &Config) -> Route {
    Route {
        server,
        source: config.dns.source_for(server.ip()),
    }
}

pub async fn transfer(server: SocketAddr, config: &Config, peer: &Peer) -> Result<Votes, Fault> {
    let exchange = Exchange::start(
        route(server, config),
        &dns_name(&peer.zone),
        RecordType::AXFR,
        peer.key(config),
    )
    .await?;
    whole_zone(Transfer::new(exchange), config, peer).await
}

/// What a server answers when it is asked for a difference.
pub enum Incremental {
    Difference(Box<IncomingDifference>),
    /// It sends the whole zone instead (RFC 1995 4), which is still to be read.
    Whole(Box<Transfer>),
}

/// `None` if it gives nothing of use; then AXFR will tell why.
pub async fn difference(
    server: SocketAddr,
    config: &Config,
    peer: &Peer,
    since: u32,
) -> Option<Incremental> {
    let zone = dns_name(&peer.zone);
    let receive = async {
        let exchange =
            Exchange::start_incremental(route(server, config), &zone, since, peer.key(config))
                .await
                .ok()?;
        let mut transfer = Transfer::new(exchange);
        let first = transfer.next().await.ok()?;
        // An SOA alone says that the server has no difference to give.
        let (RData::SOA(soa), Some(second)) = (&first.data, transfer.unread.front()) else {
            return None;
        };
        if !matches!(&second.data, RData::SOA(old) if old.serial == since) {
            transfer.unread.push_front(first);
            return Some(Incremental::Whole(Box::new(transfer)));
        }
        let mut incoming = IncomingDifference::new(zone.clone(), soa.clone(), since);
        while !incoming.add(&transfer.next().await.ok()?)? {}
        transfer.check_seal().ok()?;
        Some(Incremental::Difference(Box::new(incoming)))
    };
    timeout(MAX_TRANSFER, receive).await.ok()?
}

pub async fn whole_zone(
    mut transfer: Transfer,
    config: &Config,
    peer: &Peer,
) -> Result<Votes, Fault> {
    let receive = async {
        let mut incoming = IncomingZone::new(dns_name(&peer.zone), config.work.max_records);
        while !incoming.add(&transfer.next().await?)? {}
        transfer.check_seal()?;
        tokio::task::block_in_place(|| incoming.finish(config.work.max_share.as_f64()))
    };
    timeout(MAX_TRANSFER, receive).await.unwrap_or_else(|_| {
        Err(Fault::Transfer(
            "the transfer took more than ten minutes".into(),
        ))
    })
}

/// A transfer's records, one by one.
pub struct Transfer {
    exchange: Exchange,
    unread: VecDeque<Record>,
}

impl Transfer {
    fn new(exchange: Exchange) -> Self {
        Self {
            exchange,
            unread: VecDeque::new(),
        }
    }

    async fn next(&mut self) -> Result<Record, String> {
        if self.unread.is_empty() {
            self.unread = self.exchange.next_success().await?.answers.into();
        }
        self.unread
            .pop_front()
            .ok_or_else(|| "the transfer has a message without records".into())
    }

    fn check_seal(&self) -> Result<(), String> {
        match &self.exchange.signatures {
            Some(chain) if !chain.is_sealed() => {
                Err("the transfer's last message is not signed".into())
            }
            _ => Ok(()),
        }
    }
}
