//! Keeps the cuts equal to what the never-list's rules and DNS say.

use anyhow::Result;

use crate::base::clock::Time;
use crate::base::names::Domain;
use crate::base::range::Addr;
use crate::policy::cut::{Cut, Ground, NAME_LASTS};
use crate::policy::judge::NameCheck;
use crate::policy::never::{NeverList, NeverRules};
use crate::store::Store;
use crate::store::ledger::events::Change;
use crate::store::name_checks::CheckReason;

/// How soon a source that is listed without its name is asked about again.
const FIRST_PAUSE: i64 = 3;

/// The reverse name or allow-list that spared the address when DNS was last asked.
pub fn last_name(store: &Store, addr: Addr) -> Result<Option<Domain>> {
    Ok(match store.name_cut(addr)?.map(|cut| cut.ground) {
        Some(Ground::Name(name)) => Some(name),
        _ => None,
    })
}

/// Keeps what DNS has said about an address. Call this before its hits are judged.
pub fn note_name(
    store: &Store,
    never: &NeverList,
    addr: Addr,
    answer: &NameCheck,
    now: Time,
) -> Result<()> {
    let cut = match answer {
        NameCheck::Spares(name) => Some(Cut {
            range: addr.into(),
            ground: Ground::Name(name.clone()),
        }),
        NameCheck::Clear => None,
        NameCheck::GivenUp(_) => {
            return store.queue_name_check(addr, CheckReason::Unanswered, now, now + FIRST_PAUSE);
        }
        NameCheck::NotAsked | NameCheck::Unanswered(_) => return Ok(()),
    };
    // The rules may have changed while DNS was being asked.
    let cut = cut.filter(|cut| never.upholds(cut));
    let ledger = store.ledger(now)?;
    if let Some(earlier) = store.name_cut(addr)?
        && Some(&earlier) != cut.as_ref()
    {
        let cause = "DNS no longer gives the name that spared it";
        ledger.fill(&earlier, earlier.range, Change::Unspared, cause)?;
    }
    match (cut, answer) {
        (Some(cut), NameCheck::Spares(name)) => {
            ledger.cut(&cut, Change::Spared, &never.why_name_spares(name))
        }
        _ => Ok(()),
    }
}

/// Puts the rules on record. If those about names have changed, it has the listed sources checked
/// against them, and the addresses that earlier rules had spared.
pub fn follow_rules(store: &Store, rules: &NeverRules, never: &NeverList, now: Time) -> Result<()> {
    if store.has_recorded(never)? {
        return Ok(());
    }
    store.ledger(now)?.follow_never_list(never)?;
    if store.screened_rules()? == rules.name_fingerprint() {
        return Ok(());
    }
    if rules.asks_about_sources() {
        // The daemon queues those that this one step leaves.
        store.begin_queueing_listed_sources()?;
        store.queue_some_listed_sources(now)?;
        for addr in store.named_until_after(now - NAME_LASTS)? {
            store.queue_name_check(addr, CheckReason::NewRules, now, 0)?;
        }
    }
    store.note_screened_rules(rules.name_fingerprint())
}
