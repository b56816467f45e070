//! Hits that wait for DNS to say whether their source is on the never-list.

use std::sync::Arc;

use anyhow::Result;

use super::hits;
use crate::base::clock::{self, Time};
use crate::base::names::Domain;
use crate::base::range::Addr;
use crate::policy::judge::Facts;
use crate::policy::listing::Outcome;
use crate::policy::live::Live;
use crate::policy::never::{self, Exemption};
use crate::policy::settings::Settings;
use crate::remote::resolver::Resolver;
use crate::store::db::Db;
use crate::store::hits::StoredHit;
use crate::store::{LONGEST_WAIT, Store};
use crate::work::queue::Queue;
use crate::work::reload;

pub struct Screening {
    pub db: Db,
    pub live: Arc<Live>,
    pub resolver: Arc<Resolver>,
}

impl Queue for Screening {
    type Job = StoredHit;
    type Key = i64;

    fn due(&self, store: &Store, now: Time, limit: u32) -> Result<Vec<(i64, StoredHit)>> {
        Ok(store
            .due_hits(now, limit)?
            .into_iter()
            .map(|hit| (hit.id, hit))
            .collect())
    }

    fn concurrency(&self) -> u32 {
        128
    }

    async fn work(&self, hit: StoredHit) -> Result<()> {
        let settings = self.live.settings();
        let live = self.live.clone();
        let source = hit.source;
        let exemption = self.live.never().exemption(source);
        let was_spared = matches!(exemption, Exemption::NameWas(_));
        let name = self.check_name(&settings, source, exemption).await;
        let has_changed = match name {
            NameCheck::Spares(_) => !was_spared,
            NameCheck::Clear => was_spared,
            NameCheck::NotNeeded | NameCheck::Unanswered(_) => false,
        };
        let decide = move |store: &Store, now| {
            // A purge, or a command working the same queue, may have been first.
            if store
                .hit(hit.id)?
                .is_none_or(|current| current.decision.outcome != Outcome::Waiting)
            {
                return Ok(None);
            }
            let policy = &settings.config.listing;
            let facts = Facts {
                name_checked: name == NameCheck::Clear,
                ..hits::facts(store, source, hit.received)?
            };
            if was_spared && has_changed {
                store.delete_spared(source)?;
            }
            let decision = match (policy.judge(&facts, &live.never.load(), now), name) {
                (_, NameCheck::Spares(name)) => {
                    store.put_spared(source, &name, now)?;
                    Outcome::NeverListed.because(format!(
                        "{source} is never listed: {}",
                        never::spared_by_name(&name)
                    ))
                }
                (decision, NameCheck::Unanswered(why)) if decision.outcome == Outcome::Waiting => {
                    Outcome::Waiting.because(format!(
                        "DNS cannot tell whether {source} is on the never-list: {why}"
                    ))
                }
                (decision, _) => decision,
            };
            let due = (decision.outcome == Outcome::Waiting)
                .then(|| now + clock::back_off(hit.attempts, 2, LONGEST_WAIT));
            store.decide_hit(hit.id, &decision, due)?;
            hits::act_on(store, policy, &decision, Some(source), hit.received, now)?;
            Ok(Some(decision))
        };
        if let Some(decision) = self.db.write(decide).await? {
            tracing::info!(outcome = %decision.outcome, "hit: {}", decision.reason);
        }
        if has_changed {
            reload::never_list(&self.db, &self.live).await?;
        }
        Ok(())
    }
}

/// What a source's reverse name says about the never-list.
#[derive(PartialEq, Eq)]
enum NameCheck {
    NotNeeded,
    Spares(Domain),
    Clear,
    Unanswered(String),
}

impl Screening {
    async fn check_name(
        &self,
        settings: &Settings,
        source: Addr,
        exemption: Exemption,
    ) -> NameCheck {
        let earlier_name = match exemption {
            Exemption::NameUnknown => None,
            Exemption::NameWas(name) => Some(name),
            _ => return NameCheck::NotNeeded,
        };
        let spares = |name: &Domain| settings.never_rules.spares_name(name);
        match self.resolver.confirmed_name(source, spares).await {
            Ok(Some(name)) => NameCheck::Spares(name),
            Ok(None) => NameCheck::Clear,
            // While DNS cannot tell, its last word stands.
            Err(why) => earlier_name.map_or(NameCheck::Unanswered(why), NameCheck::Spares),
        }
    }
}
