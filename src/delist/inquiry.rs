//! Works out which listings a request is about, and asks the registry who holds them.

use anyhow::Result;

use super::rules::{self, Holder, Standing};
use crate::clock::{HOUR, Time};

use crate::explain::{self, Explanation};

use crate::listing::{Listing, Origin};
use crate::names::Mailbox;
use crate::node::{Live, Node};
use crate::range::{Addr, Range};
use crate::registry::Lookup;
use crate::store::Store;
use crate::store::mail::Ration;
use crate::store::sources::Source;

/// How many listings one request can be about, and how many other addresses its answer explains.
pub const MAX_CASES: usize = 10;

pub struct Case {
    pub listing: Listing,
    /// What was asked about, as far as it lies in the listing.
    pub asked: Range,
    /// A source that holds the listing up. The listed object is the one around it.
    source: Option<Source>,
}

/// A target, with what is known of the address in it that has most against it.
pub type Unlisted = (Range, Explanation);

/// Returns the listings that the targets are in, and what is known of the targets that are in none.
pub fn cases(store: &Store, live: &Live, targets: &[Range], now: Time) -> Result<(Vec<Case>, Vec<Unlisted>)> {
    let (mut cases, mut listed, mut unlisted) =
        (Vec::<Case>::new(), std::collections::HashSet::new(), Vec::new());
    // A range this wide is nobody's own, and would only make us read the whole zone.
    for target in targets.iter().filter(|target| !crate::listing::manual::is_implausible(**target)) {
        let (holes, mut is_listed) = (store.hole_set(*target)?, false);
        for listing in store.listings_overlapping(*target)?.into_iter().filter(|listing| listing.is_live(now))
        {
            let Some(asked) = listing.range.overlap(*target) else { continue };
            if live.never.load().set.cut(asked).all(|piece| holes.covers(piece)) {
                continue;
            }
            is_listed = true;
            let is_known = |case: &Case| case.listing.range == listing.range && case.asked.covers(asked);
            let fits = listed.len() < MAX_CASES || listed.contains(&listing.range);
            if fits && !cases.iter().any(is_known) {
                listed.insert(listing.range);
                cases.push(Case { source: store.source_of(listing.range)?, listing, asked });
            }
        }
        if !is_listed && unlisted.len() < MAX_CASES {
            let carried = explain::carried_by_peers(
                store,
                &live.settings.load().config,
                &live.never.load().set,
                *target,
                now,
            )?;
            let addr = carried.map_or(target.first, |(addr, _)| addr);
            unlisted.push((*target, Explanation::gather(store, live, addr, now)?));
        }
    }
    Ok((cases, unlisted))
}

pub async fn standing(node: &Node, case: &Case, writer: &Mailbox) -> Result<Standing> {
    let Case { listing, asked, source } = case;
    let own = match source {
        Some(source)
            if listing.origin == Origin::Address && source.object.is_none() && source.due.is_some() =>
        {
            return Ok(Standing::Undecided(source.progress.clone()));
        }
        Some(source) => holder(node, source.addr).await?,
        None => rationed_holder(node, asked.first, listing.range).await?,
    };
    let may_be_smaller = source.as_ref().is_some_and(|source| !source.addr.host().contains(asked.first))
        && *asked != listing.range;
    let inner = match may_be_smaller && own.held_by(writer).is_none() {
        true => Some(rationed_holder(node, asked.first, listing.range).await?),
        false => None,
    };
    Ok(rules::standing(listing, &own, inner.as_ref(), writer))
}

/// For an address that the writer chose. Each new one costs a registry query, so strangers get only
/// a few an hour for each `area`, and a small share of the budget in all.
pub async fn rationed_holder(node: &Node, addr: Addr, area: Range) -> Result<Holder> {
    if node.registry.look_up_locally(vec![addr]).await?.pop().flatten().is_none() {
        let rations = [
            Ration { key: format!("look-ups in {area}"), uses: 3, period: HOUR },
            Ration { key: "look-ups".into(), uses: 30, period: HOUR },
        ];
        // Asking again about the same address, after a failure, costs nothing more.
        let first_time = [Ration { key: format!("look-up of {}", addr.host()), uses: 1, period: HOUR }];
        let allow = move |store: &Store, now| {
            let allowed = !store.spend(&first_time, now)? || store.spend(&rations, now)?;
            if !allowed {
                store.refill(&first_time[0].key)?;
            }
            Ok(allowed)
        };
        if !node.db.write(allow).await? {
            return Ok(Holder::Unknown(
                "requests have used up their share of registry queries for this hour".into(),
            ));
        }
    }
    holder(node, addr).await
}

async fn holder(node: &Node, addr: Addr) -> Result<Holder> {
    let roles = node.settings().config.delist.as_ref().map(|delist| delist.roles()).unwrap_or_default();
    Ok(match node.registry.look_up(addr).await? {
        Lookup::Range(found) => {
            let contacts = node.registry.contacts(addr, found, &roles).await?;
            Holder::Registered {
                range: contacts.object.range,
                contacts: contacts.object.addresses(&roles),
                doubt: contacts.doubt,
            }
        }
        Lookup::NotFound(_) => Holder::Unregistered,
        Lookup::Unavailable(unavailable) => Holder::Unknown(unavailable.why),
    })
}
