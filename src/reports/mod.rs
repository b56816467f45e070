//! Statistical reports, after the SRBL design: spam filters report verdicts, and three zones list
//! the addresses that nearly all of them call spam. None of this touches the vote zone.

pub mod accounts;
pub mod tally;

use std::sync::Arc;

use anyhow::Result;

use self::tally::{POINTS, TRUSTED_FROM, Tallies};
use crate::clock::{MINUTE, Time};
use crate::config;
use crate::listing::never::Standing;
use crate::listing::rescreening;
use crate::node::Node;
use crate::queue::Queue;
use crate::range::Addr;
use crate::store::{LONGEST_WAIT, Store};
use crate::zone::map::RangeMap;

/// How often an address is tallied again while trusted votes on it fade.
const FADE_STEP: i64 = 10 * MINUTE;

/// The listed addresses, each with a bit for every zone that lists it.
pub fn load(store: &Store) -> Result<RangeMap<u8>> {
    Ok(store
        .listed_reported(Addr(0), u32::MAX)?
        .into_iter()
        .map(|(host, zones)| (host.host(), zones))
        .collect())
}

/// `None` if nobody has reported the address.
pub fn tallies(store: &Store, rules: &config::Reports, addr: Addr, now: Time) -> Result<Option<Tallies>> {
    let testimonies = store.testimonies(addr, now - rules.window.0)?;
    Ok((!testimonies.is_empty()).then(|| tally::tally(&testimonies, rules, now)))
}

/// Tallies one address, moves its reporters' trust, and returns the zones that now list it. `None`
/// means that one would, but that the address is not yet known to be clear of the never-list.
pub fn recount(
    store: &Store,
    rules: &config::Reports,
    addr: Addr,
    is_clear: bool,
    now: Time,
) -> Result<Option<u8>> {
    let (host, from, window) = (addr.host().first, now - rules.window.0, rules.window.0);
    let testimonies = store.testimonies(host, from)?;
    let tallies = tally::tally(&testimonies, rules, now);
    if tallies.zones() != 0 && !is_clear && store.reported(host)?.zones == 0 {
        return store.settle_reported(host, 0, from, Some(now + MINUTE)).map(|()| None);
    }
    let is_fading = tallies.trust.guilty + tallies.trust.innocent > 0.0;
    let next_look = now + if is_fading { FADE_STEP.min(window / 10 + 1) } else { LONGEST_WAIT };
    let due = testimonies.iter().map(|testimony| (testimony.oldest + window).min(next_look)).min();
    store.settle_reported(host, tallies.zones(), from, due)?;
    for (testimony, point) in tally::scores(&testimonies, tallies.trust, rules, now) {
        let points = (testimony.points + point).clamp(*POINTS.start(), *POINTS.end());
        store.put_score(host, testimony.reporter, point)?;
        store.set_points(testimony.reporter, points)?;
        if (points >= TRUSTED_FROM) != (testimony.points >= TRUSTED_FROM) {
            store.recount_reports_of(testimony.reporter)?;
        }
    }
    Ok(Some(tallies.zones()))
}

/// The addresses that have new reports, or old ones that are leaving the window.
pub struct Recounts;

impl Queue for Recounts {
    type Job = Vec<Addr>;
    type Key = ();

    fn due(&self, store: &Store, now: Time, _: u32) -> Result<Vec<((), Vec<Addr>)>> {
        Ok(crate::queue::as_one_job(store.due_reported(now, 200)?))
    }

    fn concurrency(&self, node: &Node) -> u32 {
        node.settings().config.reports.is_some().into()
    }

    async fn work(&self, node: &Arc<Node>, hosts: Vec<Addr>) -> Result<()> {
        let (settings, never) = (node.settings(), node.never());
        let (mut changes, held) = recount_all(
            node,
            hosts
                .into_iter()
                .map(|addr| {
                    (addr, !matches!(never.standing(addr), Standing::NameUnknown | Standing::SpfUnknown(_)))
                })
                .collect(),
        )
        .await?;
        let asked = held.into_iter().filter(|addr| never.standing(*addr) == Standing::NameUnknown);
        let unanswered = rescreening::spare_by_name(node, &settings, asked.clone().collect()).await?;
        let screened: Vec<_> =
            asked.filter(|addr| !unanswered.contains(addr)).map(|addr| (addr, true)).collect();
        if !screened.is_empty() {
            changes.extend(recount_all(node, screened).await?.0);
        }
        let served = node.zones.view.load_full();
        changes.retain(|(host, zones)| served.reported.get(*host).map_or(0, |(_, served)| *served) != *zones);
        node.zones.update(|view| {
            for (host, zones) in &changes {
                view.reported
                    .splice(host.host(), &Vec::from_iter((*zones != 0).then_some((host.host(), *zones))));
            }
        });
        for (host, zones) in changes {
            tracing::info!("reports: {} is now in {}", host.host(), zone_names(zones));
        }
        Ok(())
    }
}

/// Returns each address's zones, and apart from them the addresses that are held back.
async fn recount_all(node: &Node, addrs: Vec<(Addr, bool)>) -> Result<(Vec<(Addr, u8)>, Vec<Addr>)> {
    let rules = node.settings().config.reports.clone().unwrap_or_default();
    let work = move |store: &Store, now| {
        let (mut counted, mut held) = (Vec::new(), Vec::new());
        for (addr, is_clear) in addrs {
            match recount(store, &rules, addr, is_clear, now)? {
                Some(zones) => counted.push((addr, zones)),
                None => held.push(addr),
            }
        }
        Ok((counted, held))
    };
    node.db.write(work).await
}

pub fn zone_names(zones: u8) -> String {
    let names = Tallies::default()
        .named()
        .into_iter()
        .enumerate()
        .filter(|(bit, _)| zones >> bit & 1 == 1)
        .map(|(_, (name, _))| name);
    if zones == 0 { "no zone".into() } else { crate::text::join(names) }
}

#[cfg(test)]
mod simulation;
