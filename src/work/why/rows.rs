//! Listings and hits as the commands print them.

use serde_json::json;

use crate::base::clock;
use crate::policy::listing::Listing;
use crate::store::hit_log::LoggedHit;

pub fn listing_object(listing: &Listing) -> serde_json::Value {
    json!({
        "range": listing.range,
        "first": listing.range.first,
        "last": listing.range.last,
        "origin": listing.origin.to_string(),
        "reason": listing.origin.reason(),
        "since": clock::show(listing.since),
        "expires": listing.expires.map(clock::show),
        "note": listing.note,
    })
}

/// " to trap@example.org", or nothing.
pub(super) fn to_first_of(recipients: &[String]) -> String {
    recipients
        .first()
        .map(|trap| format!(" to {trap}"))
        .unwrap_or_default()
}

pub fn hit_line(hit: &LoggedHit) -> String {
    let source = hit
        .source
        .map_or("no source".into(), |source| source.to_string());
    let trap = to_first_of(&hit.recipients);
    format!(
        "{}  {}  {source}{trap}  {}: {}",
        hit.id,
        clock::show(hit.received),
        hit.outcome,
        hit.reason
    )
}

pub fn hit_object(hit: &LoggedHit) -> serde_json::Value {
    json!({
    "id": hit.id, "received": clock::show(hit.received), "source": hit.source, "sender": hit.sender,
    "recipients": hit.recipients, "outcome": hit.outcome.to_string(), "reason": hit.reason,
    })
}
