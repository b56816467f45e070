//! The zones as they are served: an in-memory view of the store. Readers never wait for writers.

pub mod catalog;
pub mod journal;
pub mod map;
pub mod owners;
pub mod publisher;
pub mod tally;
pub mod votes;
pub mod work;

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use arc_swap::ArcSwap;
use tokio::sync::watch;

use self::catalog::{Catalog, Kind, Subject, TEST_ENTRY, TEST_REASON};
use self::journal::Journal;
use self::map::RangeMap;
use self::tally::Voters;
use self::votes::Vote;
use self::work::Electorate;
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
    pub electorate: Arc<Electorate>,
    /// Which peers list what. Our own votes are looked up beside it, so they change on their own.
    pub peers: RangeMap<Voters>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Finding {
    Apex,
    /// The name has an A and a TXT record.
    Listed(Addr),
    /// The name has only a TXT record.
    Described(Addr),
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
            electorate: Arc::new(Electorate::new(config)),
            peers: RangeMap::default(),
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
            // Our own weight always reaches the threshold.
            Kind::Work => {
                self.votes.get(addr).is_some()
                    || (self.electorate.carries(self.other_voters(addr)) && !self.never.set.contains(addr))
            }
            Kind::Info => self.voters(addr) != 0,
        };
        match zone {
            _ if !listed => Finding::Missing,
            Kind::Info => Finding::Described(addr),
            _ => Finding::Listed(addr),
        }
    }

    fn other_voters(&self, addr: Addr) -> Voters {
        self.peers.get(addr).map_or(0, |(_, voters)| *voters)
    }

    fn voters(&self, addr: Addr) -> Voters {
        self.other_voters(addr) | Voters::from(self.votes.get(addr).is_some()) << self.electorate.own
    }

    /// [`View::voters`] for every address.
    pub fn all_voters(&self) -> RangeMap<Voters> {
        let own = tally::layer(self.votes.iter().map(|(range, _)| range), self.electorate.own);
        tally::overlay(vec![own, Box::new(self.peers.iter().map(|(range, voters)| (range, *voters)))])
    }

    /// The work zone's ranges with their TXT records, from [`View::all_voters`].
    pub fn work_segments<'a>(
        &'a self,
        all: &'a RangeMap<Voters>,
    ) -> impl Iterator<Item = (Range, String)> + 'a {
        all.iter().filter(|(_, voters)| self.electorate.carries(**voters)).flat_map(|(range, voters)| {
            let mut text = String::new();
            self.electorate.write_voters(*voters, &mut text).ok();
            self.never.set.cut(range).map(move |piece| (piece, text.clone()))
        })
    }

    fn may_list_within(&self, zone: Kind, range: Range) -> bool {
        let has_votes = || self.votes.overlapping(range).next().is_some();
        match zone {
            Kind::Vote => has_votes(),
            Kind::Work | Kind::Info => has_votes() || self.peers.overlapping(range).next().is_some(),
        }
    }

    /// The TXT record of an address that [`View::find`] found.
    pub fn write_text(&self, zone: Kind, addr: Addr, text: &mut impl fmt::Write) -> fmt::Result {
        match zone {
            _ if addr == TEST_ENTRY => text.write_str(TEST_REASON),
            Kind::Work => self.electorate.write_voters(self.voters(addr), text),
            Kind::Info => {
                self.electorate.write_weights(self.voters(addr), text)?;
                text.write_str(if self.never.set.contains(addr) { "; on the never-list" } else { "" })
            }
            Kind::Vote => {
                self.votes.get(addr).map_or(Ok(()), |(segment, vote)| vote.write_reason(segment, text))
            }
        }
    }
}

/// The current view, for the whole daemon.
pub struct Zones {
    pub view: ArcSwap<View>,
    /// The vote zone's serial, for whoever waits for it to change.
    pub serials: watch::Sender<u32>,
    journal: Mutex<Journal>,
}

impl Zones {
    pub fn new(config: &Config) -> Self {
        Self {
            view: ArcSwap::from_pointee(View::empty(config)),
            serials: watch::Sender::new(0),
            journal: Mutex::default(),
        }
    }

    pub fn journal(&self) -> MutexGuard<'_, Journal> {
        self.journal.lock().unwrap_or_else(PoisonError::into_inner)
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
