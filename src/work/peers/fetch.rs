//! Fetches a peer's SOA record and its zone.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::Result;
use hickory_proto::rr::RecordType;
use hickory_proto::rr::rdata::SOA;
use tokio::time::timeout;

use crate::policy::config::{Config, Peer};
use crate::remote::dns::client::{self, Exchange};
use crate::remote::dns::names::dns_name;
use crate::zone::copy::{Fault, IncomingZone, Votes};

const MAX_TRANSFER: Duration = Duration::from_secs(600);

/// The first of the peer's addresses that answers.
pub async fn find_soa(
    servers: &[SocketAddr],
    config: &Config,
    peer: &Peer,
) -> Result<(SocketAddr, SOA), String> {
    let mut found = Err(format!("{} has no address", peer.server));
    for server in servers.iter().take(4) {
        found = client::soa(*server, &dns_name(&peer.zone), peer.key(config))
            .await
            .map(|soa| (*server, soa));
        if found.is_ok() {
            break;
        }
    }
    found
}

pub async fn transfer(server: SocketAddr, config: &Config, peer: &Peer) -> Result<Votes, Fault> {
    let zone = dns_name(&peer.zone);
    let key = peer.key(config);
    let receive = async {
        let mut exchange = Exchange::start(server, &zone, RecordType::AXFR, key).await?;
        let mut incoming = IncomingZone::new(zone.clone(), config.work.max_records);
        let mut is_complete = false;
        while !is_complete {
            let records = exchange.next_success().await?.answers;
            if records.is_empty() {
                return Err(Fault::Transfer(
                    "the transfer has a message without records".into(),
                ));
            }
            for record in &records {
                is_complete = is_complete || incoming.add(record)?;
            }
        }
        match exchange.signatures {
            Some(chain) if !chain.is_sealed() => Err(Fault::Transfer(
                "the transfer's last message is not signed".into(),
            )),
            _ => tokio::task::block_in_place(|| incoming.finish(config.work.max_share.as_f64())),
        }
    };
    timeout(MAX_TRANSFER, receive).await.unwrap_or_else(|_| {
        Err(Fault::Transfer(
            "the transfer took more than ten minutes".into(),
        ))
    })
}
