//! All that the store knows about one address. `why`, the web page and the mail robot tell from it.

use anyhow::Result;
use serde::Serialize;

use crate::clock::Time;
use crate::listing::Listing;
use crate::node::Live;
use crate::reports::tally::Tallies;
use crate::zone::catalog::Kind;
use crate::{dynamic, reports};

use crate::names::{Domain, Mailbox};
use crate::range::Addr;
use crate::store::Store;
use crate::store::sources::Source;
use crate::weight::Weight;
use crate::zone::work::Electorate;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Ballot {
    pub zone: Domain,
    /// `zone@server`
    pub voter: String,
    pub weight: Weight,
    /// The mailbox in a peer's SOA record.
    pub contact: Option<Mailbox>,
}

pub struct Explanation {
    pub addr: Addr,
    /// The live listings around the address, widest first. They may all be overruled: see `listing`.
    pub listings: Vec<Listing>,
    /// Why the never-list spares it.
    pub spared: Option<String>,
    /// Whether it was taken out of the listings around it.
    pub freed: bool,
    /// Present if the address itself sent spam.
    pub source: Option<Source>,
    /// The zones that vote against it, ours included.
    pub ballots: Vec<Ballot>,
    pub threshold: Weight,
    /// What spam filters have reported about it.
    pub tallies: Option<Tallies>,
    /// The dynamic-host table's entry for it. Its reverse name is not looked up.
    pub dynamic: Option<dynamic::Entry>,
}

impl Explanation {
    pub fn gather(store: &Store, live: &Live, addr: Addr, now: Time) -> Result<Self> {
        let (settings, never, table) = (live.settings.load(), live.never.load(), live.dynamic.load());
        let config = &settings.config;
        let mut listings = store.listings_overlapping(addr.into())?;
        listings.retain(|listing| listing.is_live(now));
        let electorate = Electorate::new(config);
        let mut explanation = Self {
            addr,
            ballots: Vec::new(),
            threshold: electorate.threshold,
            tallies: config
                .reports
                .as_ref()
                .map(|rules| reports::tallies(store, rules, addr, now))
                .transpose()?
                .flatten(),
            dynamic: table.entry(addr).copied(),
            spared: never.why_spared(addr),
            freed: store.hole_set(addr.into())?.contains(addr),
            source: store
                .source(addr)?
                .filter(|source| listings.iter().any(|listing| listing.range == source.listed)),
            listings,
        };
        if let Some(tallies) = explanation.tallies.as_mut().filter(|_| explanation.spared.is_some()) {
            [&mut tallies.ratio, &mut tallies.users, &mut tallies.trust]
                .into_iter()
                .for_each(|count| count.listed = false);
        }
        for (index, voter) in electorate.voters.iter().cloned().enumerate() {
            let (votes, contact) =
                match electorate.evidence().find(|(place, _)| *place == index).map(|(_, zone)| zone) {
                    Some(_) if explanation.spared.is_some() => continue,
                    Some(Kind::Dynamic) => (table.fails(addr) == Some(true), None),
                    Some(Kind::Declared) => (table.is_declared_silent(addr), None),
                    Some(zone) => (store.reported(addr)?.zones & zone.report_bit() != 0, None),
                    None if index < electorate.own => match store.peer(&voter.zone)?.live_copy(now) {
                        Some(copy) => (store.peer_lists(&voter.zone, addr)?, copy.contact.clone()),
                        None => continue,
                    },
                    _ => (explanation.listing().is_some(), None),
                };
            explanation.ballots.extend(votes.then_some(Ballot {
                zone: voter.zone,
                voter: voter.label,
                weight: voter.weight,
                contact,
            }));
        }
        Ok(explanation)
    }

    pub fn sum(&self) -> Weight {
        self.ballots.iter().map(|ballot| ballot.weight).sum()
    }

    pub fn is_in_work_zone(&self) -> bool {
        self.spared.is_none() && self.sum() >= self.threshold
    }

    /// The listing that puts the address in our vote zone.
    pub fn listing(&self) -> Option<&Listing> {
        self.listings.first().filter(|_| self.spared.is_none() && !self.freed)
    }

    /// When the last listing around the address ends; `None` if one has no end.
    pub fn until(&self) -> Option<Time> {
        self.listings.iter().map(|listing| listing.expires).collect::<Option<Vec<_>>>()?.into_iter().max()
    }
}
