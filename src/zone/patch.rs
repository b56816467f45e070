//! Applies a peer's incremental transfer (RFC 1995) to its stored copy. Whatever is doubtful gives
//! `None`, and the whole zone is fetched instead.

use std::collections::BTreeMap;

use anyhow::Result;
use hickory_proto::rr::rdata::SOA;
use hickory_proto::rr::{Name, RData, Record};

use super::copy::{self, NEVER_LISTED};
use super::names::{self, Holds, Names};
use crate::base::names::Domain;
use crate::base::range::{Addr, Range, low_bits};
use crate::base::range_set::{RESERVED, RangeSet};
use crate::store::Store;
use crate::store::peer_names::{Place, Records};
use crate::store::peers::Bulk;

/// A larger difference would hold up the store, and is hardly cheaper than the zone.
const MAX_RECORDS: u64 = 200_000;

/// The records of an incremental transfer, as they come.
pub struct IncomingDifference {
    zone: Name,
    pub soa: SOA,
    /// The serial that the steps so far lead to.
    reached: u32,
    is_adding: bool,
    removed: Names,
    added: Names,
    /// How many records were removed and added.
    counts: [u64; 2],
}

/// What to write, so that the stored copy becomes the new version.
pub struct Patch {
    pub soa: SOA,
    pub bulk: Bulk,
    pub names: Vec<(Place, Records)>,
    /// The votes near the changes, as they are and as they will be.
    pub before: Vec<Range>,
    pub after: Vec<Range>,
    /// Outside these, no vote changes.
    pub windows: Vec<Range>,
}

impl IncomingDifference {
    /// `soa` is the transfer's first record, and `since` the serial of our copy.
    pub fn new(zone: Name, soa: SOA, since: u32) -> Self {
        Self {
            zone,
            soa,
            reached: since,
            is_adding: true,
            removed: Names::default(),
            added: Names::default(),
            counts: [0; 2],
        }
    }

    /// Returns whether this record ends the transfer. Each step is an old SOA, what goes, a new
    /// SOA, and what comes (RFC 1995 4).
    pub fn add(&mut self, record: &Record) -> Option<bool> {
        if let (RData::SOA(soa), true) = (&record.data, record.name == self.zone) {
            if self.is_adding && soa.serial != self.reached {
                return None;
            }
            let is_last = self.is_adding && self.reached == self.soa.serial;
            self.reached = soa.serial;
            self.is_adding = !self.is_adding;
            // Empty steps count too, or they could go on for ever.
            self.counts = self.counts.map(|count| count + 1);
            return (self.counts[0] < MAX_RECORDS).then_some(is_last);
        }
        let names = if self.is_adding {
            &mut self.added
        } else {
            &mut self.removed
        };
        copy::add_record(names, &self.zone, record);
        self.counts[usize::from(self.is_adding)] += 1;
        let is_plain = !names.has_aliases() && !copy::is_mark(&self.zone, record);
        (is_plain && self.counts[0] + self.counts[1] < MAX_RECORDS).then_some(false)
    }

    /// `bulk` is the stored copy's.
    pub fn against(
        mut self,
        store: &Store,
        zone: &Domain,
        mut bulk: Bulk,
    ) -> Result<Option<Patch>> {
        let mut copy = ChangedCopy {
            store,
            zone,
            changed: BTreeMap::new(),
        };
        let mut old = BTreeMap::new();
        // Additions first, since a later step may remove what an earlier one has added.
        for (names, sign) in [(&mut self.added, 1), (&mut self.removed, -1)] {
            for (place, change) in names.places() {
                let present = copy.at(place)?;
                old.entry(place).or_insert(present);
                let Some(records) = changed_by(present, change, sign) else {
                    return Ok(None);
                };
                copy.changed.insert(place, records);
            }
        }
        let mut windows = Vec::new();
        let mut fresh = Vec::new();
        for (place, records) in old {
            if names::deciding(records) != names::deciding(copy.at(place)?) {
                let (window, votes) = copy.read_around(place)?;
                windows.extend(
                    RESERVED
                        .cut(window)
                        .filter(|piece| piece.is_v4() == place.is_v4),
                );
                fresh.extend(votes);
            }
        }
        if fresh.iter().any(|vote| vote.contains(NEVER_LISTED)) {
            return Ok(None);
        }

        let windows = RangeSet::from(windows);
        let mut before = Vec::new();
        for window in windows.ranges() {
            before.extend(store.peer_votes_overlapping(zone, window.with_neighbours())?);
        }
        before.sort_unstable();
        before.dedup();
        let kept = before.iter().flat_map(|vote| windows.cut(*vote));
        let after: RangeSet = kept
            .chain(fresh.into_iter().flat_map(|vote| RESERVED.cut(vote)))
            .collect();

        bulk.records = (bulk.records + self.counts[1]).saturating_sub(self.counts[0]);
        after
            .ranges()
            .iter()
            .for_each(|vote| *copy::addresses_of(&mut bulk, *vote) += vote.size());
        for vote in &before {
            let addresses = copy::addresses_of(&mut bulk, *vote);
            *addresses = addresses.saturating_sub(vote.size());
        }
        Ok(Some(Patch {
            soa: self.soa,
            bulk,
            names: copy.changed.into_iter().collect(),
            before,
            after: after.ranges().to_vec(),
            windows: windows.ranges().to_vec(),
        }))
    }
}

/// `None` if more is removed than is there.
fn changed_by(records: Records, change: Records, sign: i32) -> Option<Records> {
    let sum =
        |count: u32, change: u32| count.checked_add_signed(sign * i32::try_from(change).ok()?);
    Some(Records {
        delegations: sum(records.delegations, change.delegations)?,
        votes: sum(records.votes, change.votes)?,
        others: sum(records.others, change.others)?,
    })
}

/// The stored names, seen through the changes.
struct ChangedCopy<'a> {
    store: &'a Store,
    zone: &'a Domain,
    changed: BTreeMap<Place, Records>,
}

fn host_mask(place: Place) -> u128 {
    low_bits(if place.is_v4 {
        32 - 8 * place.depth
    } else {
        128 - 4 * place.depth
    })
}

fn ancestor(place: Place, depth: u32) -> Place {
    let above = Place { depth, ..place };
    Place {
        start: place.start & !host_mask(above),
        ..above
    }
}

impl ChangedCopy<'_> {
    fn between(&self, first: Place, last: Place) -> Result<BTreeMap<Place, Records>> {
        let stored = self.store.peer_names(self.zone, first, last)?;
        Ok(stored
            .into_iter()
            .chain(
                self.changed
                    .range(first..=last)
                    .map(|(place, records)| (*place, *records)),
            )
            .collect())
    }

    fn at(&self, place: Place) -> Result<Records> {
        Ok(self
            .between(place, place)?
            .into_values()
            .next()
            .unwrap_or_default())
    }

    /// The block in which a change at `place` can alter votes, and the votes in it now. A name
    /// hides from a wildcard above it the whole child that it lies in (RFC 4592 2.2.1).
    fn read_around(&self, place: Place) -> Result<(Range, Vec<Range>)> {
        let mut names = Names::default();
        let mut top = place;
        for above in (0..place.depth).map(|depth| ancestor(place, depth)) {
            let Some(holds) = names::deciding(self.at(above)?) else {
                continue;
            };
            names.add_place(above, holds);
            if let Holds::Vote(_) = holds {
                top = ancestor(place, above.depth + 1);
                break;
            }
        }
        let end = top.start | host_mask(top);
        for (inside, records) in self.between(
            top,
            Place {
                start: end,
                depth: 32,
                ..top
            },
        )? {
            if let Some(holds) = names::deciding(records) {
                names.add_place(inside, holds);
            }
        }
        let addr = |bits: u128| {
            if place.is_v4 {
                Addr::v4(bits as u32)
            } else {
                Addr(bits)
            }
        };
        let window = Range {
            first: addr(top.start),
            last: addr(end),
        };
        let votes = names
            .read()
            .votes
            .into_iter()
            .filter_map(|(vote, _)| vote.overlap(window));
        Ok((window, votes.collect()))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use hickory_proto::rr::rdata::{A, NS, TXT};

    use super::*;
    use crate::store::peers::PeerState;
    use crate::zone::copy::{IncomingZone, Votes};

    const ZONE: &str = "vote.example.";

    fn record(owner: &str, data: RData) -> Record {
        Record::from_rdata(format!("{owner}{ZONE}").parse().unwrap(), 60, data)
    }

    fn soa(serial: u32) -> SOA {
        SOA::new(Name::root(), Name::root(), serial, 1, 1, 1, 1)
    }

    /// Few labels, so that names often hide each other. Those below 2 spell both families.
    fn random_record(random: &mut fastrand::Rng) -> Record {
        let mut labels = vec![["2", "20"][random.usize(..2)]];
        labels.extend(
            (0..random.usize(..5)).map(|_| ["0", "1", "1", "2", "a", "255"][random.usize(..6)]),
        );
        labels.extend(
            (labels.len() < 4 || random.u8(..3) == 0)
                .then_some("*")
                .filter(|_| random.u8(..5) > 0),
        );
        labels.reverse();
        let data = match random.u8(..12) {
            0 => RData::NS(NS(Name::root())),
            1..4 => RData::TXT(TXT::try_from("text".to_owned()).unwrap()),
            _ => RData::A(A::new(127, 0, 0, random.u8(2..4))),
        };
        record(&(labels.join(".") + "."), data)
    }

    fn whole(records: &BTreeSet<Record>) -> Votes {
        let mut incoming = IncomingZone::new(ZONE.parse().unwrap(), u64::MAX);
        for record in [&record("", RData::SOA(soa(1)))].into_iter().chain(records) {
            incoming.add(record).unwrap();
        }
        incoming.finish(100.0).unwrap()
    }

    #[test]
    fn differences_lead_to_what_a_whole_transfer_gives() {
        let zone: Domain = ZONE.parse().unwrap();
        for seed in 0..40 {
            let mut random = fastrand::Rng::with_seed(seed);
            let store = Store::scratch().unwrap();
            store.put_peer(&zone, &PeerState::default()).unwrap();
            let mut records = BTreeSet::new();
            let (_, mut bulk) = whole(&records).names.unwrap();
            for _ in 0..40 {
                let steps = random.u32(1..4);
                let mut transfer = Vec::new();
                for step in 0..steps {
                    let removed: Vec<_> =
                        records.extract_if(.., |_| random.u8(..12) == 0).collect();
                    let added: Vec<_> = (0..2)
                        .map(|_| random_record(&mut random))
                        .filter(|new| records.insert(new.clone()))
                        .collect();
                    transfer.extend(
                        [
                            vec![record("", RData::SOA(soa(step)))],
                            removed,
                            vec![record("", RData::SOA(soa(step + 1)))],
                            added,
                        ]
                        .concat(),
                    );
                }
                let mut incoming = IncomingDifference::new(ZONE.parse().unwrap(), soa(steps), 0);
                assert!(
                    transfer
                        .iter()
                        .all(|record| incoming.add(record) == Some(false))
                );
                assert_eq!(
                    incoming.add(&record("", RData::SOA(soa(steps)))),
                    Some(true)
                );
                let patch = incoming.against(&store, &zone, bulk).unwrap().unwrap();
                store.put_peer_names(&zone, &patch.names).unwrap();
                store
                    .exchange_peer_votes(&zone, &patch.before, &patch.after)
                    .unwrap();
                bulk = patch.bulk;
                let expected = whole(&records);
                assert_eq!(
                    store.peer_votes(&zone).unwrap(),
                    expected.ranges,
                    "seed {seed}"
                );
                assert_eq!(bulk, expected.names.unwrap().1);
            }
        }
    }
}
