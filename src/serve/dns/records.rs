//! Our zones' records, as hickory's types.

use hickory_proto::rr::rdata::{A, NS, SOA, TXT};
use hickory_proto::rr::{Name, RData, Record, RecordType};

use crate::policy::catalog::{Catalog, NEGATIVE_TTL, SOA_TIMERS, Zone};
use crate::remote::dns::names::dns_name;

const APEX_TTL: u32 = 3600;

/// Its TTL is the negative TTL wherever it appears, so that no cache keeps an old serial long.
pub fn soa(catalog: &Catalog, zone: &Zone, serial: u32) -> Record {
    let [refresh, retry, expire] = SOA_TIMERS.map(|seconds| seconds as i32);
    // The local part is one label, even with dots in it (RFC 1035 8).
    let mailbox = dns_name(&catalog.contact.domain())
        .prepend_label(catalog.contact.local_part().as_bytes())
        .unwrap_or_default();
    let soa = SOA::new(
        dns_name(&catalog.primary),
        mailbox,
        serial,
        refresh,
        retry,
        expire,
        NEGATIVE_TTL,
    );
    Record::from_rdata(dns_name(&zone.name), NEGATIVE_TTL, RData::SOA(soa))
}

pub fn nameservers(zone: &Zone) -> Vec<Record> {
    zone.nameservers
        .iter()
        .map(|host| {
            Record::from_rdata(
                dns_name(&zone.name),
                APEX_TTL,
                RData::NS(NS(dns_name(host))),
            )
        })
        .collect()
}

/// RFC 5782 2.1
pub fn listed(catalog: &Catalog, name: &Name) -> Record {
    Record::from_rdata(name.clone(), catalog.ttl, RData::A(A::new(127, 0, 0, 2)))
}

/// A string holds at most 255 bytes (RFC 1035 3.3).
pub fn text(catalog: &Catalog, name: &Name, text: &str) -> Record {
    let strings = TXT::try_new(text.as_bytes().chunks(255))
        .map_or(RData::Update0(RecordType::TXT), RData::TXT);
    Record::from_rdata(name.clone(), catalog.ttl, strings)
}
