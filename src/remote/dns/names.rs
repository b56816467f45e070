//! Our domain names as hickory's, and back.

use hickory_proto::rr::Name;

use crate::base::names::Domain;

pub fn dns_name(domain: &Domain) -> Name {
    // A `Domain` is always a valid name.
    Name::from_labels(domain.split('.').map(str::as_bytes)).unwrap_or_else(|_| Name::root())
}

pub fn as_domain(name: &Name) -> Option<Domain> {
    name.to_ascii().parse().ok()
}
