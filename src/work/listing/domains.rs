//! Spares the other servers of a domain that users correspond with. Its cuts beat only widened
//! listings, and a host in one that has hit a trap is listed alone as well.

use anyhow::Result;

use super::changes::{self, Claim};
use crate::base::clock::{DAY, Time};
use crate::base::names::Domain;
use crate::base::range::{Addr, Range};
use crate::base::range_set::RangeSet;
use crate::base::text;
use crate::policy::config::ListingPolicy;
use crate::policy::cut::{Cut, CutKind, Ground};
use crate::policy::domains;
use crate::policy::never::NeverList;
use crate::policy::supporter::Supporter;
use crate::policy::wanted::{Credit, HITS_COUNT_FOR};
use crate::store::Store;
use crate::store::domains::WantedDomain;
use crate::store::ledger::events::Change;

/// Keeps what a domain's SPF record passes, and acts on it.
pub fn note_record(
    store: &Store,
    policy: &ListingPolicy,
    never: &NeverList,
    domain: &Domain,
    (record, fetch_due): (&RangeSet, Option<Time>),
    now: Time,
) -> Result<()> {
    let candidates = domains::candidates(record, &never.ranges);
    store.put_domain_record(domain, record.ranges(), &candidates, fetch_due)?;
    review(store, policy, domain, now)
}

/// What a domain is to spare now, and why.
fn decide(
    store: &Store,
    state: &WantedDomain,
    credit: Option<Credit>,
    now: Time,
) -> Result<(Vec<Range>, String)> {
    let Some(credit) = credit else {
        return Ok((
            Vec::new(),
            "has no wanted mail that passes its SPF record".into(),
        ));
    };
    let mut hits = 0;
    for network in &state.candidates {
        hits +=
            store.plain_evidence_count(*network, now - HITS_COUNT_FOR, credit.hits_to_lose())?;
    }
    if !credit.protects(hits, now) {
        let why = format!(
            "has {} and {} in Junk, against {}",
            text::count(hits, "trap hit"),
            credit.junk,
            credit.describe()
        );
        return Ok((Vec::new(), why));
    }
    let own: u64 = state.spared.iter().copied().map(domains::cost).sum();
    let allowance = domains::allowance(store.spared_by_domains()?.saturating_sub(own));
    let why = "no longer names it in its SPF record, or has no room for it";
    Ok((domains::within(allowance, &state.candidates), why.into()))
}

/// Counts a domain's mail and hits afresh, and makes its cuts follow.
pub fn review(store: &Store, policy: &ListingPolicy, domain: &Domain, now: Time) -> Result<()> {
    let Some(state) = store.wanted_domain(domain)? else {
        return Ok(());
    };
    let mail = store.domain_mail(domain, now)?;
    let credit = Credit::of_domain(&mail, &state.record.clone().into());
    let (spared, why_less) = decide(store, &state, credit, now)?;
    let ledger = store.ledger(now)?;
    let cut = |range: &Range| Cut {
        range: *range,
        ground: Ground::Domain(domain.clone()),
    };
    for range in state.spared.iter().filter(|old| !spared.contains(old)) {
        let cause = format!("{domain} {why_less}");
        ledger.fill(&cut(range), *range, Change::Unvouched, &cause)?;
    }
    for range in spared.iter().filter(|new| !state.spared.contains(new)) {
        let cause = format!("users correspond with {domain}, whose SPF record passes it");
        ledger.cut(&cut(range), Change::Vouched, &cause)?;
        for supporter in store.supporters_in(*range)? {
            keep_listed(store, policy, &supporter, now)?;
        }
    }
    let next_day = mail.iter().any(|one| !one.is_junk).then_some(now + DAY);
    let ends = credit.map_or(Time::MAX, Credit::ends);
    store.settle_domain(domain, &spared, next_day.map(|day| day.min(ends)))
}

/// Reviews some of the domains whose time has come, and returns whether there may be more.
pub fn review_due(store: &Store, policy: &ListingPolicy, now: Time) -> Result<bool> {
    const BATCH: u32 = 20;
    let due = store.due_domains(now, BATCH)?;
    for domain in &due {
        review(store, policy, domain, now)?;
    }
    Ok(due.len() == BATCH as usize)
}

pub fn is_vouched_for(store: &Store, addr: Addr) -> Result<bool> {
    Ok(!store
        .cuts_overlapping(CutKind::Domain, addr.host())?
        .is_empty())
}

/// Lists a supporter alone too, if a domain's cut would take it out of the listing that it supports.
pub fn keep_listed(
    store: &Store,
    policy: &ListingPolicy,
    supporter: &Supporter,
    now: Time,
) -> Result<()> {
    let Supporter {
        addr,
        last_hit,
        listed,
        ..
    } = *supporter;
    if listed == addr.host() || last_hit + policy.lifetime.0 <= now || !is_vouched_for(store, addr)?
    {
        return Ok(());
    }
    let cause = format!("{addr} sent mail to a spamtrap");
    changes::list(store, policy, &Claim::alone(addr, last_hit, &cause), now)
}

/// A hit from a server that a domain vouches for counts against that domain.
pub fn after_hit(store: &Store, policy: &ListingPolicy, source: Addr, now: Time) -> Result<()> {
    let cuts = store.cuts_overlapping(CutKind::Domain, source.host())?;
    for cut in &cuts {
        if let Ground::Domain(domain) = &cut.ground {
            store.hurry_domain(domain)?;
        }
    }
    match cuts.is_empty() {
        true => Ok(()),
        false => store.supporter(source)?.map_or(Ok(()), |supporter| {
            keep_listed(store, policy, &supporter, now)
        }),
    }
}
