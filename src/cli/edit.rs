//! `trapline add`, `remove` and `import`

use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, bail, ensure};
use serde_json::json;

use super::{Context, output};
use crate::clock::{self, Time};
use crate::config::Span;
use crate::intake::recipients::Trap;
use crate::listing::manual::{self, Selection};
use crate::listing::never::NeverList;
use crate::range::Range;
use crate::range_set::RESERVED;
use crate::store::Store;
use crate::{import, text};

const MAX_IMPORT: u64 = 2 << 30;
const TOO_WIDE: &str = "is wider than any one network's holding; give --force if you mean it";

#[derive(clap::Args)]
struct Terms {
    /// End the listing after this long, such as 30d [default: never]
    #[arg(long = "for", value_name = "TIME")]
    length: Option<Span>,
    /// Allow ranges wider than an IPv4 /8 or an IPv6 /12
    #[arg(long)]
    force: bool,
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
}

#[derive(clap::Args)]
pub struct Import {
    /// The list; - for standard input
    file: PathBuf,
    #[command(flatten)]
    terms: Terms,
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
    store.transact(now, |store| {
        ranges.iter().try_for_each(|range| manual::add(store, *range, expires, &note, &cause, now))
    })?;
    let never = NeverList::load(&settings, &store)?;
    for range in ranges {
        let spared = match never.set.cut(range).next() {
            Some(piece) if piece == range => "",
            Some(_) => ", except what is never listed",
            None => ", but to no effect: all of it is on the never-list",
        };
        let line =
            format!("listed {range} until {}{spared}", expires.map_or("it is removed".into(), clock::show));
        context.out.row(json!({"added": range, "expires": expires.map(clock::show)}), line)?;
    }
    Ok(())
}

pub fn remove(Remove { ranges, trap, since, until }: Remove, context: &mut Context) -> Result<()> {
    let (settings, now) = (context.settings()?, clock::now());
    let store = Store::open(&settings.config.state_dir)?;
    if ranges.is_empty() {
        let selection =
            Selection { trap, from: since.unwrap_or(Time::MIN), until: until.unwrap_or(Time::MAX) };
        let cause = "its evidence was purged by the operator";
        let purge = store
            .transact(now, |store| manual::purge(store, &settings.config.listing, &selection, cause, now))?;
        let (hits, ended, kept) = (
            text::count(purge.hits, "hit"),
            text::count(purge.ended.len(), "listing"),
            text::count(purge.relisted, "source"),
        );
        let line = format!("purged {hits} and ended {ended}; listed {kept} again for other hits");
        return context.out.row(
            json!({"purged_hits": purge.hits, "removed": purge.ended, "relisted_sources": purge.relisted}),
            line,
        );
    }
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
        context.out.object(json!({"range": range, "removed": removal.ended, "cut_from": removal.cut}))?;
        lines.iter().try_for_each(|line| context.out.line(line))?;
        if lines.is_empty() {
            context.out.line(format_args!("{range} was not listed"))?;
        }
    }
    Ok(())
}

pub fn import(Import { file, terms }: Import, context: &mut Context) -> Result<()> {
    let (settings, now, name) =
        (context.settings()?, clock::now(), text::excerpt(&file.to_string_lossy(), 200));
    let input = if file == Path::new("-") {
        crate::saved::decompress(std::io::stdin())
    } else {
        std::fs::File::open(&file).and_then(crate::saved::decompress)
    };
    let contents = input
        .map_err(Into::into)
        .and_then(|input| text::read(input, MAX_IMPORT))
        .with_context(|| format!("cannot read {name}"))?;
    let import::Import { mut entries, mut faults } = import::read(&contents);
    drop(contents);
    let too_wide = entries
        .iter()
        .filter(|entry| !terms.force && manual::is_implausible(entry.range) && !RESERVED.covers(entry.range));
    faults.extend(too_wide.map(|entry| (entry.line, format!("{} {TOO_WIDE}", entry.range))));
    if !faults.is_empty() {
        faults.sort();
        faults.iter().take(20).for_each(|(line, why)| {
            output::remark(format_args!("{name}, line {line}: {}", text::excerpt(why, 300)))
        });
        bail!("nothing was imported: {name} has {}", text::count(faults.len(), "bad line"));
    }
    let read = entries.len();
    entries.retain(|entry| !RESERVED.covers(entry.range));
    let reserved = read - entries.len();
    // In order, the store's indexes grow at their ends, which is several times quicker.
    entries.sort_by_key(|entry| entry.range);
    entries.dedup_by_key(|entry| entry.range);
    let (store, expires) =
        (Store::open(&settings.config.state_dir)?, terms.length.map(|length| now + length.0));
    let cause = format!(
        "imported from {}",
        file.file_name().map_or(name, |name| text::excerpt(&name.to_string_lossy(), 60))
    );
    store.transact(now, |store| {
        entries
            .iter()
            .try_for_each(|entry| manual::add(store, entry.range, expires, &entry.note, &cause, now))
    })?;
    let skipped =
        if reserved > 0 { format!("; skipped {reserved} in reserved space") } else { String::new() };
    context.out.row(
        json!({"imported": entries.len(), "reserved": reserved}),
        format_args!("imported {}{skipped}", text::count(entries.len(), "range")),
    )
}
