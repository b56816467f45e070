//! `trapline list`

use anyhow::Result;
use serde_json::json;

use super::{Context, output};
use crate::clock;
use crate::listing::Listing;
use crate::store::Store;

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

pub fn run(context: &mut Context) -> Result<()> {
    let (store, mut any) = (Store::open(&context.settings()?.config.state_dir)?, false);
    let out = &mut context.out;
    store.each_listing(clock::now(), |listing| {
        any = true;
        if out.json {
            return out.object(listing_object(&listing));
        }
        let until = listing.expires.map_or("removed".into(), clock::show);
        out.line(
            format!(
                "{:<31}  {:<7}  until {until:<20}  {}",
                listing.range.to_string(),
                listing.origin,
                listing.note
            )
            .trim_end(),
        )
    })?;
    if !any && !out.json {
        output::remark("nothing is listed");
    }
    Ok(())
}
