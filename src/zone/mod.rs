//! The zones as they are served: an in-memory view of the store. Readers never wait for writers.

pub mod catalog;
pub mod map;
pub mod publisher;
pub mod votes;

use std::fmt;
use std::sync::Arc;

use arc_swap::ArcSwap;

use self::catalog::{Catalog, Kind, Subject, TEST_ENTRY, TEST_REASON};
use self::map::RangeMap;
use self::votes::Vote;
use crate::config::Config;
use crate::listing::never::NeverList;
use crate::range::{Addr, Range};

/// One consistent version of all zones.
#[derive(Clone)]
pub struct View {
    pub serial: u32,
    pub catalog: Arc<Catalog>,
    pub votes: RangeMap<Vote>,
    pub never: Arc<NeverList>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Finding {
    Apex,
    /// The name has an A and a TXT record.
    Listed(Addr),
    /// The name exists only because of names below it: NODATA (RFC 8020 2).
    Empty,
    Missing,
}

impl View {
    pub fn empty(config: &Config) -> Self {
        Self {
            serial: 0,
            catalog: Arc::new(Catalog::new(config)),
            votes: RangeMap::default(),
            never: Arc::default(),
        }
    }

    /// What a zone holds at the name with these labels, in wire form.
    pub fn find(&self, zone: Kind, labels: &[u8]) -> Finding {
        match catalog::subject(labels) {
            Subject::Apex => Finding::Apex,
            Subject::Partial => Finding::Empty,
            Subject::Nothing => Finding::Missing,
            Subject::Address(addr) => self.find_address(zone, addr),
            Subject::AddressAndParent(addr, below) => match self.find_address(zone, addr) {
                // The IPv6 test entry is below 0.0.0.0.
                Finding::Missing if below == Addr(0) || self.may_list_within(zone, below.network(16)) => {
                    Finding::Empty
                }
                finding => finding,
            },
        }
    }

    fn find_address(&self, zone: Kind, addr: Addr) -> Finding {
        let listed = match zone {
            _ if addr == TEST_ENTRY => true,
            Kind::Vote => self.votes.get(addr).is_some(),
        };
        if listed { Finding::Listed(addr) } else { Finding::Missing }
    }

    fn may_list_within(&self, zone: Kind, range: Range) -> bool {
        match zone {
            Kind::Vote => self.votes.overlapping(range).next().is_some(),
        }
    }

    /// The TXT record of an address that [`View::find`] found.
    pub fn write_text(&self, zone: Kind, addr: Addr, text: &mut impl fmt::Write) -> fmt::Result {
        match zone {
            _ if addr == TEST_ENTRY => text.write_str(TEST_REASON),
            Kind::Vote => {
                self.votes.get(addr).map_or(Ok(()), |(segment, vote)| vote.write_reason(segment, text))
            }
        }
    }
}

/// The current view, for the whole daemon.
pub struct Zones {
    pub view: ArcSwap<View>,
}

impl Zones {
    pub fn new(config: &Config) -> Self {
        Self { view: ArcSwap::from_pointee(View::empty(config)) }
    }

    /// Changes a copy of the view and swaps it in. `change` runs again if another was quicker.
    pub fn update(&self, change: impl Fn(&mut View)) {
        self.view.rcu(|current| {
            let mut next = View::clone(current);
            change(&mut next);
            next
        });
    }
}
