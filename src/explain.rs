//! All that the store knows about one address. `why`, the web page and the mail robot tell from it.

use anyhow::Result;

use crate::clock::Time;
use crate::listing::Listing;
use crate::listing::never::NeverList;
use crate::range::Addr;
use crate::store::Store;
use crate::store::sources::Source;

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
}

impl Explanation {
    pub fn gather(store: &Store, never: &NeverList, addr: Addr, now: Time) -> Result<Self> {
        let mut listings = store.listings_overlapping(addr.into())?;
        listings.retain(|listing| listing.is_live(now));
        Ok(Self {
            addr,
            spared: never.why_spared(addr),
            freed: store.hole_set(addr.into())?.contains(addr),
            source: store
                .source(addr)?
                .filter(|source| listings.iter().any(|listing| listing.range == source.listed)),
            listings,
        })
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
