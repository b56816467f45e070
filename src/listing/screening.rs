//! Hits that wait for DNS to say whether their source is on the never-list.

use std::sync::Arc;

use anyhow::Result;

use super::never::{self, Standing};
use super::policy::Facts;
use super::{Outcome, hits};
use crate::clock::{self, Time};
use crate::node::Node;
use crate::queue::Queue;
use crate::store::hits::StoredHit;
use crate::store::{LONGEST_WAIT, Store};

pub struct Screening;

impl Queue for Screening {
    type Job = StoredHit;
    type Key = i64;

    fn due(&self, store: &Store, now: Time, limit: u32) -> Result<Vec<(i64, StoredHit)>> {
        Ok(store.due_hits(now, limit)?.into_iter().map(|hit| (hit.id, hit)).collect())
    }

    fn concurrency(&self, _: &Node) -> u32 {
        128
    }

    async fn work(&self, node: &Arc<Node>, hit: StoredHit) -> Result<()> {
        let (settings, live, source) = (node.settings(), node.live.clone(), hit.source);
        let look_up = || node.resolver.confirmed_name(source, |name| settings.never_rules.spares_name(name));
        let (name, was_spared) = match node.never().standing(source) {
            Standing::NameUnknown => (Some(look_up().await), false),
            // While DNS cannot tell, its last word stands.
            Standing::NameWas(last) => (Some(look_up().await.or(Ok(Some(last)))), true),
            _ => (None, false),
        };
        let has_changed = matches!(&name, Some(Ok(name)) if name.is_some() != was_spared);
        let decide = move |store: &Store, now| {
            // A purge, or a command working the same queue, may have been first.
            if store.hit(hit.id)?.is_none_or(|current| current.decision.outcome != Outcome::Waiting) {
                return Ok(None);
            }
            let policy = &settings.config.listing;
            let facts =
                Facts { name_checked: name == Some(Ok(None)), ..hits::facts(store, source, hit.received)? };
            if was_spared && has_changed {
                store.delete_spared(source)?;
            }
            let decision = match (policy.judge(&facts, &live.never.load(), now), name) {
                (_, Some(Ok(Some(name)))) => {
                    store.put_spared(source, &name, now)?;
                    Outcome::NeverListed
                        .because(format!("{source} is never listed: {}", never::spared_by_name(&name)))
                }
                (decision, Some(Err(why))) if decision.outcome == Outcome::Waiting => Outcome::Waiting
                    .because(format!("DNS cannot tell whether {source} is on the never-list: {why}")),
                (decision, _) => decision,
            };
            let due = (decision.outcome == Outcome::Waiting)
                .then(|| now + clock::back_off(hit.attempts, 2, LONGEST_WAIT));
            store.decide_hit(hit.id, &decision, due)?;
            hits::act_on(store, policy, &decision, Some(source), hit.received, now)?;
            Ok(Some(decision))
        };
        if let Some(decision) = node.db.write(decide).await? {
            tracing::info!(outcome = %decision.outcome, "hit: {}", decision.reason);
        }
        if has_changed {
            node.reload_never().await?;
        }
        Ok(())
    }
}
