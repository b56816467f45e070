//! `trapline list`

use anyhow::Result;
use serde_json::json;

use super::context::Context;
use crate::base::clock;
use crate::base::range::Range;
use crate::base::range_set::RangeSet;
use crate::policy::listing::Listing;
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

pub fn run(within: Option<Range>, context: &mut Context) -> Result<()> {
    let settings = context.settings()?;
    let store = Store::open(&settings.config.state_dir)?;
    let never = store.never_list(&store.complete(settings)?)?;
    let holes = store.all_holes()?;
    let protected = RangeSet::from(store.all_protected_hosts()?);
    let out = &mut context.out;
    let now = clock::now();
    let mut show = |listing: Listing| {
        let has_holes = never.set.cuts(listing.range)
            || holes.cuts(listing.range)
            || (!listing.is_held() && protected.cuts(listing.range));
        if out.json {
            let mut object = listing_object(&listing);
            object["has_holes"] = has_holes.into();
            return out.object(object);
        }
        let holes = if has_holes { "(has holes)  " } else { "" };
        let until = listing.expires.map_or("removed".into(), clock::show);
        out.line(
            format!(
                "{:<31}  {:<7}  until {until:<20}  {holes}{}",
                listing.range.to_string(),
                listing.origin,
                listing.note
            )
            .trim_end(),
        )
    };
    match within {
        Some(range) => store
            .listings_overlapping(range)?
            .into_iter()
            .filter(|listing| listing.is_live(now))
            .try_for_each(&mut show)?,
        None => store.each_listing(now, &mut show)?,
    }
    out.if_nothing(&within.map_or("nothing is listed".into(), |range| {
        format!("no listing overlaps {range}")
    }));
    Ok(())
}
