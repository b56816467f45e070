//! Takes in a peer's transfer, record by record, and judges whether its votes can be used.

use hickory_proto::rr::rdata::SOA;
use hickory_proto::rr::{DNSClass, Name, RData, Record};

use super::names::{Holds, Names};
use crate::base::range::{Addr, Range};
use crate::base::range_set::{RESERVED, RangeSet};
use crate::policy::catalog::MARK;
use crate::store::peer_names::{Place, Records};
use crate::store::peers::Bulk;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fault {
    /// It may pass. The last good copy counts meanwhile.
    Transfer(String),
    /// Another transfer of this version would fail again. The last good copy counts.
    TooLarge(String),
    /// The zone must not be used (RFC 5782 5), and neither should what it said before.
    Unfit(String),
}

impl From<String> for Fault {
    fn from(why: String) -> Self {
        Fault::Transfer(why)
    }
}

/// RFC 5782 5
pub const NEVER_LISTED: Addr = Addr::v4(0x7f00_0001);

pub fn is_mark(zone: &Name, record: &Record) -> bool {
    matches!(&record.data, RData::TXT(text) if text.txt_data.iter().flat_map(|string| string.iter().copied()).eq(MARK.bytes()) && record.name == *zone)
}

pub fn add_record(names: &mut Names, zone: &Name, record: &Record) {
    if record.dns_class != DNSClass::IN || !zone.zone_of(&record.name) {
        return;
    }
    let depth = zone.iter().len();
    let labels: Vec<_> = record.name.iter().rev().skip(depth).collect();
    let holds = match &record.data {
        RData::CNAME(target) if zone.zone_of(target) => {
            let target: Vec<_> = target.iter().rev().skip(depth).collect();
            return names.add_alias(&labels, &target, 0);
        }
        RData::A(address) if address.is_loopback() => Holds::Vote(0),
        RData::NS(_) => Holds::Delegation,
        _ => Holds::Other,
    };
    names.add(&labels, holds);
}

/// The count of addresses in the range's family.
pub fn addresses_of(bulk: &mut Bulk, range: Range) -> &mut u128 {
    if range.is_v4() {
        &mut bulk.v4_addresses
    } else {
        &mut bulk.v6_addresses
    }
}

pub fn check_share(bulk: Bulk, max_share: f64) -> Result<(), Fault> {
    for (family, listed, bits) in [
        ("IPv4", bulk.v4_addresses, 32),
        ("IPv6", bulk.v6_addresses, 125),
    ] {
        let share = listed as f64 / 2f64.powi(bits) * 100.0;
        if share > max_share {
            return Err(Fault::Unfit(format!(
                "it lists {share:.1}% of {family}, and work.max_share is {max_share}"
            )));
        }
    }
    Ok(())
}

pub struct IncomingZone {
    zone: Name,
    names: Names,
    soa: Option<SOA>,
    records_left: u64,
    max_records: u64,
    is_marked: bool,
}

pub struct Votes {
    pub soa: SOA,
    pub ranges: Vec<Range>,
    pub accidental_holes: Vec<Range>,
    /// Its names and size, unless a difference could not be applied to them.
    pub names: Option<(Vec<(Place, Records)>, Bulk)>,
}

impl IncomingZone {
    pub fn new(zone: Name, max_records: u64) -> Self {
        Self {
            zone,
            names: Names::default(),
            soa: None,
            records_left: max_records,
            max_records,
            is_marked: false,
        }
    }

    /// Returns whether this record ends the transfer, which starts and ends with the same SOA
    /// (RFC 5936 2.2).
    pub fn add(&mut self, record: &Record) -> Result<bool, Fault> {
        let is_own_soa = matches!(record.data, RData::SOA(_)) && record.name == self.zone;
        match (&record.data, &self.soa) {
            (RData::SOA(soa), None) if is_own_soa => self.soa = Some(soa.clone()),
            (_, None) => {
                return Err(Fault::Transfer(
                    "the transfer does not start with the zone's SOA".into(),
                ));
            }
            (RData::SOA(last), Some(first)) if is_own_soa && last.serial == first.serial => {
                return Ok(true);
            }
            (RData::SOA(_), _) if is_own_soa => {
                return Err(Fault::Transfer(
                    "the zone changed during the transfer".into(),
                ));
            }
            _ => {}
        }
        let too_large =
            || Fault::TooLarge("the zone has more records than work.max_records".into());
        self.records_left = self.records_left.checked_sub(1).ok_or_else(too_large)?;
        self.is_marked |= is_mark(&self.zone, record);
        add_record(&mut self.names, &self.zone, record);
        Ok(false)
    }

    /// `max_share` is in per cent, of IPv4 or of 2000::/3.
    pub fn finish(mut self, max_share: f64) -> Result<Votes, Fault> {
        let soa = self.soa.ok_or_else(|| "the transfer is empty".to_owned())?;
        if self.is_marked {
            return Err(Fault::Unfit(
                "it is a work zone, and taking votes from one would feed them back".into(),
            ));
        }
        let places = (!self.names.has_aliases()).then(|| self.names.places());
        let reading = self.names.read();
        let listed: RangeSet = reading.votes.into_iter().map(|(range, _)| range).collect();
        if listed.contains(NEVER_LISTED) {
            return Err(Fault::Unfit(
                "it lists 127.0.0.1, which marks a broken or closed list (RFC 5782 5)".into(),
            ));
        }
        let ranges: Vec<_> = listed
            .ranges()
            .iter()
            .flat_map(|range| RESERVED.cut(*range))
            .collect();
        let mut bulk = Bulk {
            records: self.max_records - self.records_left,
            ..Bulk::default()
        };
        ranges
            .iter()
            .for_each(|range| *addresses_of(&mut bulk, *range) += range.size());
        check_share(bulk, max_share)?;
        Ok(Votes {
            names: places.map(|places| (places, bulk)),
            soa,
            ranges,
            accidental_holes: reading.accidental_holes,
        })
    }
}
