//! How each trap is doing, by the hits that are still kept.

use std::collections::{HashMap, HashSet};

use anyhow::Result;
use serde::Serialize;

use super::probation;
use crate::base::clock::{self, Time};
use crate::base::range::Range;
use crate::base::text;
use crate::mail::trap::Trap;
use crate::policy::config::Config;
use crate::policy::listing::Outcome;
use crate::policy::probation::{AddedTrap, Standing};
use crate::store::Store;
use crate::store::hit_log::HitFilter;

/// Stands for mail from Maildirs, files and former traps.
const OTHER: &str = "(other)";

#[derive(Serialize)]
pub struct TrapRecord {
    pub trap: String,
    pub state: &'static str,
    #[serde(skip)]
    pub state_in_words: String,
    pub hits: usize,
    pub last_hit: Option<String>,
    /// The present listings that its hits hold up.
    pub listings: usize,
    /// Its sources that also send wanted mail.
    pub wanted_senders: usize,
    pub warning: Option<String>,
}

#[derive(Default)]
struct Tally {
    hits: usize,
    last_hit: Option<Time>,
    /// Each host, and whether a hit from it listed.
    hosts: HashMap<Range, bool>,
}

/// What to do next, if the node has no trap at all.
pub fn lack(config: &Config, added: &[AddedTrap]) -> Option<String> {
    let intake = &config.intake;
    let has_none = intake.traps.is_empty() && added.iter().all(|one| one.retired.is_some());
    (has_none && intake.lmtp.is_some()).then(|| {
        "there are no traps yet, so LMTP takes no trap mail; find some with `trapline traps suggest /var/log/mail.log*`, and add them with `trapline traps add`".into()
    })
}

/// An added trap's state: its name for programs, and in words.
pub fn state(added: &AddedTrap, config: &Config, now: Time) -> (&'static str, String) {
    match added.standing(config.intake.probation, now) {
        Standing::OnProbation { until } => (
            "probation",
            format!("on probation until {}", clock::show(until)),
        ),
        Standing::Held(_) => ("held", "on probation until you trust it".into()),
        Standing::InUse => ("in-use", "in use".into()),
        Standing::Retired => ("retired", "retired".into()),
    }
}

pub fn call_for_operator(added: &AddedTrap, config: &Config, now: Time) -> Option<String> {
    let Standing::Held(sender) = added.standing(config.intake.probation, now) else {
        return None;
    };
    let trap = &added.trap;
    let (fate, purge) = match added.was_in_use {
        true => ("is back on probation", " --purge"),
        false => ("stays on probation", ""),
    };
    Some(format!(
        "the trap {trap} {fate}, because {sender}, a sender of wanted mail, wrote to it; see `trapline hits --trap {trap}`, then run `trapline traps trust {trap}` or `trapline traps remove{purge} {trap}`"
    ))
}

/// The config's traps, then the added ones that are not retired.
pub fn records(store: &Store, config: &Config, now: Time) -> Result<Vec<TrapRecord>> {
    let configured = config.intake.traps.iter();
    let mut traps: Vec<_> = configured.map(|trap| (trap.clone(), None)).collect();
    for added in store.added_traps()? {
        if added.retired.is_none() && !config.has_trap_for(added.trap.as_str()) {
            let added = probation::reviewed(store, config, added, now)?;
            traps.push((added.trap.clone(), Some(added)));
        }
    }
    let index: HashMap<_, _> = traps.iter().map(|(trap, _)| trap).zip(0..).collect();
    let mut tallies: Vec<_> = (0..=traps.len()).map(|_| Tally::default()).collect();
    let mut places = HashMap::<Vec<String>, Vec<usize>>::new();
    store.each_hit(&HitFilter::default(), |hit| {
        for place in places
            .entry(hit.recipients)
            .or_insert_with_key(|recipients| places_of(&index, traps.len(), recipients))
        {
            let tally = &mut tallies[*place];
            tally.hits += 1;
            tally.last_hit = tally.last_hit.max(Some(hit.received));
            if let Some(source) = hit.source {
                *tally.hosts.entry(source.host()).or_default() |= hit.outcome == Outcome::Listed;
            }
        }
        Ok(true)
    })?;
    let other = tallies.pop().filter(|tally| tally.hits > 0);
    let mut records = Vec::new();
    for ((trap, added), tally) in traps.iter().zip(tallies) {
        let mut record = record(store, trap.to_string(), tally)?;
        (record.state, record.state_in_words) = match added {
            Some(added) => state(added, config, now),
            None => ("configured", "in the config".into()),
        };
        let call = added
            .as_ref()
            .and_then(|added| call_for_operator(added, config, now));
        record.warning = call.or(record.warning);
        records.push(record);
    }
    records.extend(
        other
            .map(|tally| record(store, OTHER.into(), tally))
            .transpose()?,
    );
    Ok(records)
}

/// The places of the traps among the recipients, or else `other`.
fn places_of(index: &HashMap<&Trap, usize>, other: usize, recipients: &[String]) -> Vec<usize> {
    let mut places = Vec::new();
    for recipient in recipients {
        let traps = Trap::all_matching(recipient);
        let catching = traps.iter().filter(|trap| trap.catches(recipient));
        places.extend(catching.filter_map(|trap| index.get(trap).copied()));
    }
    places.sort_unstable();
    places.dedup();
    if places.is_empty() {
        vec![other]
    } else {
        places
    }
}

fn record(store: &Store, trap: String, tally: Tally) -> Result<TrapRecord> {
    let mut hosts: Vec<_> = tally.hosts.into_iter().collect();
    // In order, the look-ups find their pages in the cache.
    hosts.sort_unstable();
    let mut listings = HashSet::new();
    let mut wanted_senders = 0;
    for (host, has_listed) in hosts {
        wanted_senders += usize::from(store.wanted_sender(host.first)?.is_some());
        if has_listed {
            listings.extend(match store.supporter(host.first)? {
                Some(source) => Some(source.listed),
                None => store.listing(host)?.map(|listing| listing.range),
            });
        }
    }
    let warning = (wanted_senders > 0).then(|| {
        format!(
            "it gets mail from {} of wanted mail, so it may not be a pure trap",
            text::count(wanted_senders, "sender")
        )
    });
    Ok(TrapRecord {
        trap,
        state: "other",
        state_in_words: "no present trap".into(),
        hits: tally.hits,
        last_hit: tally.last_hit.map(clock::show),
        listings: listings.len(),
        wanted_senders,
        warning,
    })
}
