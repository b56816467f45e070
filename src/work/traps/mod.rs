//! How each trap is doing, by the hits that are still kept.

pub mod counting;
#[cfg(test)]
mod tests;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use anyhow::Result;
use serde::Serialize;

use super::probation;
use crate::base::clock::{self, Time};
use crate::base::text;
use crate::mail::trap::Trap;
use crate::policy::config::Config;
use crate::policy::probation::{AddedTrap, Standing};
use crate::policy::settings::Settings;
use crate::store::Store;
use crate::store::db::Db;
use crate::store::trap_counts::TrapCounts;

#[derive(Serialize)]
pub struct TrapRecord {
    pub trap: String,
    pub state: &'static str,
    #[serde(skip)]
    pub state_in_words: String,
    pub hits: i64,
    pub last_hit: Option<String>,
    /// The present listings that its hits hold up.
    pub listings: i64,
    /// Its sources that also send wanted mail.
    pub wanted_senders: i64,
    pub warning: Option<String>,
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
fn present(store: &Store, config: &Config) -> Result<Vec<(Trap, Option<AddedTrap>)>> {
    let configured = config.intake.traps.iter();
    let mut traps: Vec<_> = configured.map(|trap| (trap.clone(), None)).collect();
    for added in store.added_traps()? {
        if added.retired.is_none() && !config.has_trap_for(added.trap.as_str()) {
            traps.push((added.trap.clone(), Some(added)));
        }
    }
    Ok(traps)
}

/// The traps that [`counting`] is to keep counts for.
pub fn to_count(store: &Store, config: &Config) -> Result<HashSet<Trap>> {
    let traps = present(store, config)?.into_iter();
    Ok(traps.map(|(trap, _)| trap).collect())
}

/// Brings the counts up to date, for a command. It takes no lock if they are.
pub fn count_all(store: &Store, config: &Config) -> Result<()> {
    let traps = to_count(store, config)?;
    if counting::is_behind(store, &traps)? {
        store.in_slices(|store, _| counting::catch_up_some(store, Some(&traps)))?;
    }
    Ok(())
}

/// The same, by the store's thread.
pub async fn count_all_by(db: &Db, settings: Arc<Settings>) -> Result<()> {
    let traps = db
        .read(move |store, _| to_count(store, &settings.config))
        .await?;
    db.write_in_slices(move |store, _| counting::catch_up_some(store, Some(&traps)))
        .await
}

/// Why [`records`] may be wrong in this snapshot, after a try at counting that ended as `counted`.
pub fn doubt(store: &Store, config: &Config, counted: Result<()>) -> Result<Option<String>> {
    if let Err(error) = counted {
        return Ok(Some(format!("these counts may be behind: {error:#}")));
    }
    let is_sound = counting::is_grouped_for(store, &to_count(store, config)?)?;
    Ok((!is_sound).then(|| "these counts may be wrong, because the hits are being counted for other traps; reload the daemon if the config has changed, and ask again".into()))
}

/// The present traps and then all other mail, by the counts as they stand.
pub fn records(store: &Store, config: &Config, now: Time) -> Result<Vec<TrapRecord>> {
    let counted = store.counted_traps()?.into_iter();
    let counts: HashMap<_, _> = counted.map(|one| (one.trap, one.counts)).collect();
    let counts_of = |trap| counts.get(&trap).copied().unwrap_or_default();
    let mut records = Vec::new();
    for (trap, added) in present(store, config)? {
        let mut record = record(trap.to_string(), counts_of(Some(trap)));
        (record.state, record.state_in_words) = ("configured", "in the config".into());
        if let Some(added) = added {
            let added = probation::reviewed(store, config, added, now)?;
            (record.state, record.state_in_words) = state(&added, config, now);
            record.warning = call_for_operator(&added, config, now).or(record.warning);
        }
        records.push(record);
    }
    let other = counts_of(None);
    records.extend((other.hits > 0).then(|| record("(other)".into(), other)));
    Ok(records)
}

fn record(trap: String, counts: TrapCounts) -> TrapRecord {
    let warning = (counts.wanted_senders > 0).then(|| {
        format!(
            "it gets mail from {} of wanted mail, so it may not be a pure trap",
            text::count(counts.wanted_senders, "sender")
        )
    });
    TrapRecord {
        trap,
        state: "other",
        state_in_words: "no present trap".into(),
        hits: counts.hits,
        last_hit: counts.last_hit.map(clock::show),
        listings: counts.listings,
        wanted_senders: counts.wanted_senders,
        warning,
    }
}
