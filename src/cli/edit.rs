//! `trapline add` and `trapline remove`

use anyhow::{Result, ensure};
use serde_json::json;

use super::Context;
use super::output::Output;
use crate::clock::{self, Time};
use crate::config::{self, Span};
use crate::intake::recipients::Trap;
use crate::listing::Origin;
use crate::listing::manual::{self, Order};
use crate::listing::never::NeverList;
use crate::listing::purge::{self, Selection};
use crate::range::Range;
use crate::range_set::RESERVED;
use crate::store::Store;
use crate::text;

pub const TOO_WIDE: &str = "is wider than any one network's holding; give --force if you mean it";

#[derive(clap::Args)]
pub struct Terms {
    /// End the listing after this long, such as 30d [default: never]
    #[arg(long = "for", value_name = "TIME")]
    pub length: Option<Span>,
    /// Allow ranges wider than an IPv4 /8 or an IPv6 /12
    #[arg(long)]
    pub force: bool,
}

#[derive(clap::Args)]
pub struct Add {
    /// An address, a CIDR network or FIRST-LAST
    #[arg(required = true, value_name = "RANGE")]
    ranges: Vec<Range>,
    /// A note for `why` and `list`; it is not published
    #[arg(long, alias = "reason", default_value = "", hide_default_value = true)]
    note: String,
    #[command(flatten)]
    terms: Terms,
}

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
    #[arg(long, group = "what", value_name = "TIME", value_parser = |text: &str| moment(text, "00:00:00"))]
    since: Option<Time>,
    /// Purge the hits received up to then; a date means its end, in UTC
    #[arg(long, group = "what", value_name = "TIME", value_parser = |text: &str| moment(text, "23:59:59"))]
    until: Option<Time>,
    /// Show what would be removed; change nothing
    #[arg(long)]
    dry_run: bool,
}

fn moment(text: &str, time_of_day: &str) -> Result<Time, String> {
    let stamp = text.parse::<jiff::Timestamp>().or_else(|_| format!("{text}T{time_of_day}Z").parse());
    let ago = || text.parse::<Span>().map(|span| clock::now() - span.0);
    stamp
        .map(|stamp| stamp.as_second())
        .or_else(|_| ago())
        .map_err(|_| "write 2026-03-01, 2026-03-01T10:00:00Z or 2h".into())
}

pub fn add(Add { ranges, note, terms }: Add, context: &mut Context) -> Result<()> {
    let (settings, now) = (context.settings()?, clock::now());
    for range in &ranges {
        ensure!(!RESERVED.covers(*range), "{range} is reserved space, which is never listed");
        ensure!(terms.force || !manual::is_implausible(*range), "{range} {TOO_WIDE}");
    }
    let (store, expires, note) = (
        Store::open(&settings.config.state_dir)?,
        terms.length.map(|length| now + length.0),
        text::excerpt(&note, 500),
    );
    let cause = format!("added by the operator{}{note}", if note.is_empty() { "" } else { ": " });
    let order = Order { until: expires, note: &note, cause: &cause };
    let add_one = |store: &Store, range| {
        let was_for_spam = store.listing(range)?.is_some_and(|listing| listing.origin != Origin::Manual);
        manual::add(store, &settings.config.listing, range, &order, now).map(|()| (range, was_for_spam))
    };
    let added: Vec<_> =
        store.transact(now, |store| ranges.iter().map(|range| add_one(store, *range)).collect())?;
    let never = NeverList::load(&settings, &store)?;
    for (range, was_for_spam) in added {
        let expires = store.listing(range)?.and_then(|listing| listing.expires);
        let spared = match never.set.cut(range).next() {
            Some(piece) if piece == range => "",
            Some(_) => ", except what is never listed",
            None => ", but to no effect: all of it is on the never-list or one of our relays",
        };
        let taken_over = if was_for_spam {
            "; it was listed for spam, and for the time that you gave only you can delist it"
        } else {
            ""
        };
        let line = format!(
            "listed {range} until {}{spared}{taken_over}",
            expires.map_or("it is removed".into(), clock::show)
        );
        context.out.row(json!({"added": range, "expires": expires.map(clock::show)}), line)?;
    }
    Ok(())
}

pub fn remove(Remove { ranges, trap, since, until, dry_run }: Remove, context: &mut Context) -> Result<()> {
    let config = context.settings()?.config;
    let store = Store::open(&config.state_dir)?;
    let store = if dry_run { store.scratch_copy()? } else { store };
    if dry_run {
        context.out.line("This is a dry run, and changes nothing. A real one would report:")?;
    }
    if ranges.is_empty() {
        let selection =
            Selection { trap, from: since.unwrap_or(Time::MIN), until: until.unwrap_or(Time::MAX) };
        purge(&store, &config.listing, &selection, &mut context.out)
    } else {
        remove_ranges(&store, &ranges, &mut context.out)
    }
}

fn purge(store: &Store, policy: &config::Listing, selection: &Selection, out: &mut Output) -> Result<()> {
    let now = clock::now();
    let purge = store.transact(now, |store| purge::run(store, policy, selection, now))?;
    purge.ended.iter().try_for_each(|range| out.line(format_args!("removed {range}")))?;
    let (hits, ended, kept) = (
        text::count(purge.hits, "hit"),
        text::count(purge.ended.len(), "listing"),
        text::count(purge.still_listed, "source"),
    );
    out.row(
        json!({"purged_hits": purge.hits, "removed": purge.ended, "relisted_sources": purge.still_listed}),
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
        let ended = removal.ended.iter().map(|listed| format!("removed {listed}"));
        let cut = removal
            .cut
            .iter()
            .map(|listed| format!("took {range} out of {listed}, whose other addresses stay listed"));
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
