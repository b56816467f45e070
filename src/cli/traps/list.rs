//! `trapline traps`

use anyhow::Result;

use crate::base::{clock, text};
use crate::cli::context::Context;
use crate::cli::output;
use crate::store::Store;
use crate::work::traps;

pub fn run(context: &mut Context) -> Result<()> {
    let config = context.settings()?.config;
    let store = Store::open(&config.state_dir)?;
    // A store that takes no write can still be read.
    let counted = traps::count_all(&store, &config);
    let records = store.snapshot(|store| {
        if let Some(doubt) = traps::doubt(store, &config, counted)? {
            output::remark(format_args!("warning: {doubt}"));
        }
        traps::records(store, &config, clock::now())
    })?;
    let width = records
        .iter()
        .map(|record| record.trap.chars().count())
        .max()
        .unwrap_or(0);
    let out = &mut context.out;
    for record in &records {
        let activity = match &record.last_hit {
            Some(last) => format!(
                "{}, the last at {last}; {}",
                text::count(record.hits, "hit"),
                text::count(record.listings, "listing")
            ),
            None => "idle: no hit".into(),
        };
        let (trap, state) = (&record.trap, &record.state_in_words);
        out.row(record, format_args!("{trap:<width$}  {activity}; {state}"))?;
        if let Some(warning) = &record.warning {
            out.line(format_args!("  warning: {warning}"))?;
        }
    }
    if !records.is_empty() {
        out.line(format_args!(
            "Hits are kept for {}.",
            config.listing.evidence_kept_for()
        ))?;
    }
    out.if_nothing("there are no traps yet; see `trapline traps suggest` and `trapline traps add`");
    Ok(())
}
