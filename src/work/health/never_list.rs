//! What is wrong with the never-list, or with the resolver that it needs.

use std::collections::BTreeSet;

use anyhow::Result;

use crate::base::clock::{self, Time};
use crate::base::range::Range;
use crate::base::range_set::RESERVED;
use crate::base::text;
use crate::policy::never::{NeverList, NeverRules, UnreadSpf};
use crate::policy::supporter::Supporter;
use crate::store::Store;
use crate::store::conditions::{Ailing, Condition};

/// Why no hit can be listed at present, if the resolver is the cause.
pub fn resolver_fault(store: &Store) -> Result<Option<String>> {
    Ok(store.condition(&Ailing::Resolver)?.map(|Condition { since, detail }| {
        format!(
            "the resolver has answered nothing since {} ({detail}), so hits that need a reverse name or an unread SPF record wait; check `resolver` and the network",
            clock::show(since)
        )
    }))
}

pub fn warnings(
    store: &Store,
    rules: &NeverRules,
    never: &NeverList,
    now: Time,
) -> Result<Vec<String>> {
    let mut warnings = Vec::new();
    let mut awaited = Vec::new();
    for UnreadSpf { domain, .. } in &never.unread_spf {
        let Some(failure) = store.condition(&Ailing::SpfRecord(domain.clone()))? else {
            awaited.push(domain);
            continue;
        };
        let consequence = match never.ranges_wait_for(now) {
            Some((_, until)) => format!("until {}, sources are listed alone", clock::show(until)),
            None => "its servers may get listed".into(),
        };
        warnings.push(format!(
            "the never-list's SPF record of {domain} cannot be read ({}); {consequence}",
            failure.detail
        ));
    }
    if !awaited.is_empty() {
        warnings.push(format!(
            "hits wait until the never-list's SPF records have been read: {}",
            text::join(awaited)
        ));
    }
    for domain in &never.empty_spf {
        if never
            .unread_spf
            .iter()
            .all(|unread| unread.domain != *domain)
        {
            warnings.push(format!("the never-list's spf:{domain} spares nobody: that domain has no SPF record with networks"));
        }
    }
    for zone in &rules.allow_lists {
        if let Some(refusal) = store.condition(&Ailing::AllowList(zone.clone()))? {
            warnings.push(format!(
                "{}, so it spares nobody new; most lists refuse public resolvers and heavy users",
                refusal.detail
            ));
        }
    }
    Ok(warnings)
}

pub fn unfollowed_spf(store: &Store, rules: &NeverRules) -> Result<Vec<String>> {
    let mut terms = Vec::new();
    for copy in store
        .spf_copies()?
        .iter()
        .filter(|copy| rules.spf_domains.contains(&copy.domain))
    {
        terms.extend(
            copy.unfollowed
                .iter()
                .map(|term| format!("spf:{} cannot follow {term}", copy.domain)),
        );
    }
    Ok(terms)
}

/// Listings that rest only on sources that have since become our relays, or never listed.
pub fn unfounded_listings(store: &Store, never: &NeverList) -> Result<BTreeSet<Range>> {
    let mut suspects = BTreeSet::from_iter(store.listings_with_named_supporters()?);
    let mut unfounded = BTreeSet::new();
    // No source is in reserved space, and in the store `::/3` has all of IPv4 inside it.
    for range in never
        .ranges
        .ranges()
        .iter()
        .flat_map(|range| RESERVED.cut(*range))
    {
        suspects.extend(store.supporters_in(range)?.iter().map(|one| one.listed));
    }
    for range in suspects {
        let exempt = store.exempt(never, range)?;
        let is_spared = |supporter: &Supporter| exempt.is_never_listed(supporter.addr);
        if exempt.listable(range).next().is_some()
            && store
                .listing(range)?
                .is_some_and(|listing| !listing.is_by_hand())
            && store.supporters_in(range)?.iter().all(is_spared)
        {
            unfounded.insert(range);
        }
    }
    Ok(unfounded)
}
