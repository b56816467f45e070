//! Statistical reports, after the SRBL design: spam filters report verdicts, and three zones list
//! the addresses that nearly all of them call spam. None of this touches the vote zone.

pub mod accounts;
pub mod recounts;

use anyhow::Result;

use crate::base::clock::{MINUTE, Time};
use crate::base::range::Addr;
use crate::base::range_map::RangeMap;
use crate::base::text;
use crate::policy::config;
use crate::policy::reports::{POINTS, TRUSTED_FROM, Tallies, scores, tally};
use crate::store::{LONGEST_WAIT, Store};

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
pub fn tallies(
    store: &Store,
    rules: &config::Reports,
    addr: Addr,
    now: Time,
) -> Result<Option<Tallies>> {
    let testimonies = store.testimonies(addr, now - rules.window.0)?;
    Ok((!testimonies.is_empty()).then(|| tally(&testimonies, rules, now)))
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
    let host = addr.host().first;
    let from = now - rules.window.0;
    let window = rules.window.0;
    let testimonies = store.testimonies(host, from)?;
    let tallies = tally(&testimonies, rules, now);
    if tallies.zones() != 0 && !is_clear && store.reported(host)?.zones == 0 {
        return store
            .settle_reported(host, 0, from, Some(now + MINUTE))
            .map(|()| None);
    }
    let is_fading = tallies.trust.guilty + tallies.trust.innocent > 0.0;
    let next_look = now
        + if is_fading {
            FADE_STEP.min(window / 10 + 1)
        } else {
            LONGEST_WAIT
        };
    let due = testimonies
        .iter()
        .map(|testimony| (testimony.oldest + window).min(next_look))
        .min();
    store.settle_reported(host, tallies.zones(), from, due)?;
    for (testimony, point) in scores(&testimonies, tallies.trust, rules, now) {
        let points = (testimony.points + point).clamp(*POINTS.start(), *POINTS.end());
        store.put_score(host, testimony.reporter, point)?;
        store.set_points(testimony.reporter, points)?;
        if (points >= TRUSTED_FROM) != (testimony.points >= TRUSTED_FROM) {
            store.recount_reports_of(testimony.reporter)?;
        }
    }
    Ok(Some(tallies.zones()))
}

pub fn zone_names(zones: u8) -> String {
    let names = Tallies::default()
        .named()
        .into_iter()
        .enumerate()
        .filter(|(bit, _)| zones >> bit & 1 == 1)
        .map(|(_, (name, _))| name);
    if zones == 0 {
        "no zone".into()
    } else {
        text::join(names)
    }
}

#[cfg(test)]
mod simulation;
