//! Takes in a peer's transfer, record by record, and judges whether its votes can be used.

use hickory_proto::rr::rdata::SOA;
use hickory_proto::rr::{DNSClass, Name, RData, Record};

use super::names::{Holds, Names};
use crate::base::range::{Addr, Range};
use crate::base::range_set::{RESERVED, RangeSet};
use crate::policy::catalog::MARK;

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

pub struct IncomingZone {
    zone: Name,
    names: Names,
    soa: Option<SOA>,
    records_left: u64,
    is_marked: bool,
}

pub struct Votes {
    pub soa: SOA,
    pub ranges: Vec<Range>,
    pub accidental_holes: Vec<Range>,
}

impl IncomingZone {
    pub fn new(zone: Name, max_records: u64) -> Self {
        Self {
            zone,
            names: Names::default(),
            soa: None,
            records_left: max_records,
            is_marked: false,
        }
    }

    /// Returns whether this record ends the transfer, which starts and ends with the same SOA
    /// (RFC 5936 2.2).
    pub fn add(&mut self, record: &Record) -> Result<bool, Fault> {
        let at_apex = record.name == self.zone;
        match (&record.data, &self.soa) {
            (RData::SOA(soa), None) if at_apex => self.soa = Some(soa.clone()),
            (_, None) => {
                return Err(Fault::Transfer(
                    "the transfer does not start with the zone's SOA".into(),
                ));
            }
            (RData::SOA(last), Some(first)) if at_apex && last.serial == first.serial => {
                return Ok(true);
            }
            (RData::SOA(_), _) if at_apex => {
                return Err(Fault::Transfer(
                    "the zone changed during the transfer".into(),
                ));
            }
            _ => {}
        }
        let too_large =
            || Fault::TooLarge("the zone has more records than work.max_records".into());
        self.records_left = self.records_left.checked_sub(1).ok_or_else(too_large)?;
        if record.dns_class != DNSClass::IN || !self.zone.zone_of(&record.name) {
            return Ok(false);
        }
        let depth = self.zone.iter().len();
        let labels: Vec<_> = record.name.iter().rev().skip(depth).collect();
        if let RData::CNAME(target) = &record.data
            && self.zone.zone_of(target)
        {
            let target: Vec<_> = target.iter().rev().skip(depth).collect();
            self.names.add_alias(&labels, &target, 0);
            return Ok(false);
        }
        let holds = match &record.data {
            RData::A(address) if address.is_loopback() => Holds::Vote(0),
            RData::NS(_) => Holds::Delegation,
            RData::TXT(text) if at_apex => {
                self.is_marked |= text.txt_data.concat() == MARK.as_bytes();
                Holds::Other
            }
            _ => Holds::Other,
        };
        self.names.add(&labels, holds);
        Ok(false)
    }

    /// `max_share` is in per cent, of IPv4 or of 2000::/3.
    pub fn finish(self, max_share: f64) -> Result<Votes, Fault> {
        let soa = self.soa.ok_or_else(|| "the transfer is empty".to_owned())?;
        if self.is_marked {
            return Err(Fault::Unfit(
                "it is a work zone, and taking votes from one would feed them back".into(),
            ));
        }
        let reading = self.names.read();
        let listed: RangeSet = reading.votes.into_iter().map(|(range, _)| range).collect();
        if listed.contains(Addr::v4(0x7f00_0001)) {
            return Err(Fault::Unfit(
                "it lists 127.0.0.1, which marks a broken or closed list (RFC 5782 5)".into(),
            ));
        }
        let ranges: Vec<_> = listed
            .ranges()
            .iter()
            .flat_map(|range| RESERVED.cut(*range))
            .collect();
        for (is_v4, family, space) in [
            (true, "IPv4", 2f64.powi(32)),
            (false, "IPv6", 2f64.powi(125)),
        ] {
            let share = ranges
                .iter()
                .filter(|range| range.is_v4() == is_v4)
                .map(|range| range.size() as f64)
                .sum::<f64>()
                / space
                * 100.0;
            if share > max_share {
                return Err(Fault::Unfit(format!(
                    "it lists {share:.1}% of {family}, and work.max_share is {max_share}"
                )));
            }
        }
        Ok(Votes {
            soa,
            ranges,
            accidental_holes: reading.accidental_holes,
        })
    }
}
