//! `trapline remove`

use anyhow::Result;
use serde_json::json;

use super::context::{self, Context};
use super::moment;
use super::output::Output;
use crate::base::clock::{self, Time};
use crate::base::range::Range;
use crate::base::text;
use crate::mail::trap::Trap;
use crate::policy::config;
use crate::store::Store;
use crate::work::listing::manual;
use crate::work::listing::purge::{Plan, Selection};
use crate::work::reload;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("what").required(true).multiple(true))]
pub struct Remove {
    /// An address, a CIDR network or FIRST-LAST
    #[arg(value_name = "RANGE", group = "what", conflicts_with_all = ["trap", "since", "until"])]
    ranges: Vec<Range>,
    /// Purge the hits on this trap (ADDRESS or @DOMAIN), and what they listed
    #[arg(long, group = "what")]
    trap: Option<Trap>,
    /// Purge the hits received from then on: 2026-03-01, 2026-03-01T10:00:00Z, or 2h for two hours ago
    #[arg(long, group = "what", value_name = "TIME", value_parser = moment::start)]
    since: Option<Time>,
    /// Purge the hits received up to then; a date means its end, in UTC
    #[arg(long, group = "what", value_name = "TIME", value_parser = moment::end)]
    until: Option<Time>,
    /// Show what would be removed; change nothing
    #[arg(long)]
    dry_run: bool,
}

pub fn run(
    Remove {
        ranges,
        trap,
        since,
        until,
        dry_run,
    }: Remove,
    context: &mut Context,
) -> Result<()> {
    let settings = context.settings()?;
    let mut store = Store::open(&settings.config.state_dir)?;
    if dry_run {
        store = store.scratch_copy()?;
    }
    let live = reload::load(settings, &store)?;
    context::catch_up(&store, &live);
    let config = &live.settings().config;
    if dry_run {
        context
            .out
            .line("This is a dry run, and changes nothing. A real one would report:")?;
    }
    if ranges.is_empty() {
        let selection = Selection {
            trap,
            from: since.unwrap_or(Time::MIN),
            until: until.unwrap_or(Time::MAX),
        };
        purge(&store, &config.listing, &selection, &mut context.out)
    } else {
        remove_ranges(&store, &ranges, &mut context.out)
    }
}

fn purge(
    store: &Store,
    policy: &config::ListingPolicy,
    selection: &Selection,
    out: &mut Output,
) -> Result<()> {
    let purge = Plan::new(store, selection, |_| Ok(false))?.carry_out(store, policy)?;
    purge
        .ended
        .iter()
        .try_for_each(|range| out.line(format_args!("removed {range}")))?;
    let hits = text::count(purge.hits, "hit");
    let ended = text::count(purge.ended.len(), "listing");
    let kept = text::count(purge.still_listed(), "source");
    out.row(
        json!({"purged_hits": purge.hits, "removed": purge.ended, "relisted_sources": purge.still_listed()}),
        format_args!("purged {hits} and ended {ended}; other hits still list {kept}"),
    )
}

fn remove_ranges(store: &Store, ranges: &[Range], out: &mut Output) -> Result<()> {
    let now = clock::now();
    let remove_all = |store: &Store| {
        ranges
            .iter()
            .map(|range| manual::remove(store, *range, "removed by the operator", now))
            .collect::<Result<Vec<_>>>()
    };
    for (range, removal) in ranges.iter().zip(store.transact(now, remove_all)?) {
        let ended = removal
            .ended
            .iter()
            .map(|listed| format!("removed {listed}"));
        let cut = removal.cut.iter().map(|listed| {
            format!("took {range} out of {listed}, whose other addresses stay listed")
        });
        let lines: Vec<_> = ended.chain(cut).collect();
        out.object(json!({"range": range, "removed": removal.ended, "cut_from": removal.cut}))?;
        lines.iter().try_for_each(|line| out.line(line))?;
        if lines.is_empty() {
            out.line(format_args!(
                "{range} was not listed in our vote zone; only the never-list overrides peers' votes"
            ))?;
        }
    }
    Ok(())
}
