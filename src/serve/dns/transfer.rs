//! Sends the vote or the work zone by AXFR (RFC 5936) or IXFR (RFC 1995), from one version of it.

use std::collections::BTreeSet;
use std::io;
use std::time::Duration;

use hickory_proto::op::ResponseCode;

use tokio::net::tcp::OwnedWriteHalf;
use tokio::sync::Semaphore;

use super::answers::{self, Item};
use super::general::Asked;
use super::records;
use crate::base::connections::Seat;
use crate::base::range::Addr;
use crate::policy::catalog::Kind;
use crate::remote::dns::framing;
use crate::remote::dns::names::dns_name;
use crate::zone::journal::{Difference, TextSegment};
use crate::zone::owners::{self, ListedName};
use crate::zone::serial_guard::{Claim, Witness, lead};
use crate::zone::{View, Zones};

/// A larger change is sent as the whole zone, which needs no memory.
const MAX_DELTA_NAMES: usize = 200_000;
const MAX_DURATION: Duration = Duration::from_secs(3600);
const MAX_OVERTAKING: Duration = Duration::from_secs(3);

/// All transfers together get one core at most, so that many of them cannot starve intake.
static ENCODING: Semaphore = Semaphore::const_new(1);

/// `since` is the serial that an IXFR client has.
pub async fn send(
    stream: &mut OwnedWriteHalf,
    mut asked: Asked,
    zone: Kind,
    since: Option<u32>,
    zones: &Zones,
    seat: &Seat,
) -> io::Result<()> {
    if let Some(serial) = since {
        overtake(zones, zone, serial, asked.client()).await;
    }
    let view = zones.view.load_full();
    let work_edition = zones.work_edition.load_full();
    let view = match (zone, &work_edition) {
        (Kind::Work, Some(edition)) => edition,
        // The node has only just started, and the secondary will try again.
        (Kind::Work, None) => {
            let not_yet = asked
                .encode(&ResponseCode::ServFail.into())
                .ok_or(io::ErrorKind::InvalidData)?;
            return framing::write_message(stream, &not_yet).await;
        }
        _ => &view,
    };
    let serial = view.serial_of(zone);
    // RFC 1995 2
    if since.is_some_and(|since| since == serial || lead(since, serial).is_some()) {
        let mut soa = items(view, zone, None).take(1);
        let message = next_message(&mut asked, view, zone, &mut soa)?;
        return framing::write_message(stream, &message).await;
    }
    let delta = since.and_then(|since| zones.journal(zone).between(since, serial));
    let change = since.zip(tokio::task::block_in_place(|| {
        delta.and_then(changed_entries)
    }));
    let how = if change.is_some() { "IXFR" } else { "AXFR" };
    let mut items = items(view, zone, change).peekable();
    let stream_all = async {
        while items.peek().is_some() {
            let turn = ENCODING.acquire().await;
            let message = next_message(&mut asked, view, zone, &mut items)?;
            drop(turn);
            framing::write_message(stream, &message).await?;
            seat.made_progress();
            tokio::task::yield_now().await;
        }
        Ok(())
    };
    let sent: io::Result<()> = tokio::time::timeout(MAX_DURATION, stream_all).await?;
    sent.inspect(|()| {
        tracing::info!(
            "sent {}serial {serial} to {} by {how}",
            if zone == Kind::Work {
                "the work zone's "
            } else {
                ""
            },
            asked.client()
        )
    })
}

fn next_message(
    asked: &mut Asked,
    view: &View,
    kind: Kind,
    items: &mut impl Iterator<Item = Item>,
) -> io::Result<Vec<u8>> {
    let catalog = &view.catalog;
    asked
        .encode_with(|message| {
            answers::append(message, &catalog.zone(kind)?.name, catalog.ttl, items)
        })
        .ok_or(io::ErrorKind::InvalidData.into())
}

/// Gives the zone a chance to pass a client that is ahead of it, so that the client need not ask again.
async fn overtake(zones: &Zones, zone: Kind, serial: u32, from: Addr) {
    let is_ahead = || lead(serial, zones.view.load().serial_of(zone)).is_some();
    if !is_ahead() {
        return;
    }
    let mut changes = zones.changes.subscribe();
    let claim = Claim {
        zone,
        serial,
        witness: Witness::Client,
        from,
    };
    let passed = async {
        zones.claims.submit(claim).await;
        // The work zone gets its serial from a task of its own.
        while zone == Kind::Work && is_ahead() && changes.changed().await.is_ok() {}
    };
    tokio::time::timeout(MAX_OVERTAKING, passed).await.ok();
}

type NameChanges = [Vec<ListedName>; 2];

/// The entries to delete and to add. A hole changes a segment, but only a few of its names.
fn changed_entries(delta: Difference) -> Option<NameChanges> {
    let entries = |segments: &[TextSegment]| {
        let all = segments
            .iter()
            .flat_map(|(range, text)| owners::entries(*range, text.clone()))
            .take(MAX_DELTA_NAMES);
        Some(all.collect::<BTreeSet<_>>()).filter(|entries| entries.len() < MAX_DELTA_NAMES)
    };
    let removed = entries(&delta.removed)?;
    let added = entries(&delta.added)?;
    Some([
        removed.difference(&added).cloned().collect(),
        added.difference(&removed).cloned().collect(),
    ])
}

fn items(
    view: &View,
    kind: Kind,
    change: Option<(u32, NameChanges)>,
) -> Box<dyn Iterator<Item = Item> + Send + '_> {
    let catalog = &*view.catalog;
    let Some(zone) = catalog.zone(kind) else {
        return Box::new(std::iter::empty());
    };
    let soa = move |serial| [Item::from(records::soa(catalog, zone, serial))].into_iter();
    let apex = dns_name(&zone.name);
    let serial = view.serial_of(kind);
    let mark = kind.mark().map(|mark| records::text(catalog, &apex, mark));
    let body: Box<dyn Iterator<Item = Item> + Send> = match change {
        // RFC 1995 4
        Some((since, [removed, added])) => Box::new(
            soa(since)
                .chain(removed.into_iter().map(Item::Listed))
                .chain(soa(serial))
                .chain(added.into_iter().map(Item::Listed)),
        ),
        None => {
            let segments: Box<dyn Iterator<Item = TextSegment> + Send> = match kind {
                Kind::Work => Box::new(crate::zone::work::segments(view)),
                _ => Box::new(view.votes.iter().map(|segment| segment.as_text())),
            };
            let entries = owners::test_entries()
                .chain(segments.flat_map(|(range, text)| owners::entries(range, text)));
            Box::new(
                records::nameservers(zone)
                    .into_iter()
                    .chain(mark)
                    .map(Item::from)
                    .chain(entries.map(Item::Listed)),
            )
        }
    };
    Box::new(soa(serial).chain(body).chain(soa(serial)))
}
