//! Records a trap hit and lists its source. The registry is asked later: see `widening`.

use anyhow::Result;

use super::changes::{self, Claim};
use crate::base::clock::{DAY, Time};
use crate::base::range::Addr;
use crate::policy::config;
use crate::policy::hit::Hit;
use crate::policy::judge::Facts;
use crate::policy::listing::{Decision, Origin, Outcome};
use crate::policy::never::NeverList;
use crate::store::Store;
use crate::store::events::Change;
use crate::store::sources::{LOCAL_LANE, Source};

/// After this long, a source that keeps sending is looked up again.
const RECHECK_AFTER: i64 = DAY;

pub struct Recorded {
    pub decision: Decision,
    /// `None` for a duplicate, which is not stored.
    pub id: Option<i64>,
}
pub fn record(
    store: &Store,
    policy: &config::Listing,
    never: &NeverList,
    hit: &Hit,
    now: Time,
) -> Result<Recorded> {
    let decision = match (&hit.dismissal, hit.source) {
        (Some(dismissal), _) => dismissal.clone(),
        (None, Some(source)) => policy.judge(&facts(store, source, hit.received)?, never, now),
        (None, None) => Outcome::NoSource.because("the message has no source"),
    };
    let id = store.add_hit(hit, &decision, now)?;
    let decision = if id.is_some() {
        decision
    } else {
        Outcome::Duplicate.because("this message was seen before")
    };
    act_on(store, policy, &decision, hit.source, hit.received, now)?;
    Ok(Recorded { decision, id })
}

pub fn facts(store: &Store, source: Addr, received: Time) -> Result<Facts> {
    let endings = store.endings_overlapping(source.into())?;
    let cleared = endings
        .iter()
        .filter(|event| event.change != Change::Expired)
        .map(|event| event.at)
        .max();
    Ok(Facts {
        source,
        received,
        cleared,
        name_checked: false,
    })
}

/// Counts a decision and carries it out.
pub fn act_on(
    store: &Store,
    policy: &config::Listing,
    decision: &Decision,
    source: Option<Addr>,
    received: Time,
    now: Time,
) -> Result<()> {
    if decision.outcome != Outcome::Waiting {
        store.count("hit", decision.outcome.into());
    }
    match (decision.outcome, source) {
        (Outcome::Listed, Some(source)) => {
            list_source(store, policy, source, received, &decision.reason, now)
        }
        _ => Ok(()),
    }
}

pub fn list_source(
    store: &Store,
    policy: &config::Listing,
    addr: Addr,
    received: Time,
    cause: &str,
    now: Time,
) -> Result<()> {
    if let Some(known) = store.source(addr)?
        && let Some(listing) = store.listing(known.listed)?
    {
        changes::renew(store, policy, listing, received, cause, now)?;
        let recheck = known.due.is_none() && (now - known.asked).abs() > RECHECK_AFTER;
        if recheck {
            store.put_source(&Source {
                last_hit: known.last_hit.max(received),
                lane: LOCAL_LANE.into(),
                due: Some(0),
                ..known
            })?;
        } else if received > known.last_hit {
            store.put_source(&Source {
                last_hit: received,
                ..known
            })?;
        }
        return Ok(());
    }
    let host = addr.host();
    changes::list(
        store,
        policy,
        &Claim {
            range: host,
            origin: Origin::Address,
            source: addr,
            last_hit: received,
            note: "",
            cause,
        },
        now,
    )?;
    store.put_source(&Source {
        addr,
        last_hit: received,
        listed: host,
        object: None,
        progress: "the registry has not been asked yet".into(),
        asked: 0,
        lane: LOCAL_LANE.into(),
        covered: false,
        due: Some(0),
        attempts: 0,
    })
}
