//! `trapline ingest`

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use anyhow::{Result, ensure};
use serde_json::json;

use super::context::Context;
use super::output::Progress;
use super::queues;
use crate::base::range::{Addr, Range};
use crate::base::range_set::RangeSet;
use crate::base::{clock, text};
use crate::mail::files;
use crate::policy::hit::Hit;
use crate::policy::listing::{Decision, Outcome};
use crate::serve::handles::Handles;
use crate::store::{Store, state_dir};
use crate::work::listing::expiry;
use crate::work::listing::hits::Recorded;
use crate::work::traps;

const BATCH: usize = 200;

#[derive(clap::Args)]
pub struct Arguments {
    /// Report what would be listed, and why each other message would not; change nothing
    #[arg(long)]
    dry_run: bool,
    /// Never split an input as an mbox. Use this in a pipe from a mail server
    #[arg(long)]
    single: bool,
    /// Message files, mboxes or Maildirs; - for standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
}

struct Taken {
    label: String,
    id: Option<i64>,
    source: Option<Addr>,
    decision: Decision,
    listed: Option<Range>,
}

pub async fn run(arguments: Arguments, context: &mut Context) -> Result<()> {
    let settings = context.settings()?;
    let daemon_takes_over = !arguments.dry_run && state_dir::is_claimed(&settings.config.state_dir);
    let handles = if arguments.dry_run {
        Handles::for_dry_run(settings)?
    } else {
        context.open_handles()?
    };
    let settings = handles.live.settings();
    handles
        .db
        .write(move |store, now| expiry::catch_up(store, &settings.config.listing, now))
        .await?;
    let mut progress = Progress::new();
    let (mut taken, unopened) = take_all(&handles, &arguments, &mut progress).await?;
    if !daemon_takes_over {
        queues::work_off(&handles, &mut progress).await?;
    }
    if !daemon_takes_over && !arguments.dry_run {
        traps::count_all_by(&handles.db, handles.live.settings()).await?;
    }
    drop(progress);
    let never = handles.live.never();
    let follow_up = move |store: &Store, _| {
        for message in &mut taken {
            message.decision = message
                .id
                .map(|id| store.hit(id))
                .transpose()?
                .flatten()
                .map_or(message.decision.clone(), |hit| hit.decision);
            let source = message
                .source
                .filter(|_| message.decision.outcome == Outcome::Listed);
            message.listed = source
                .map(|addr| store.supporter(addr))
                .transpose()?
                .flatten()
                .map(|source| source.listed);
            // Excused hits list an address or its part, without making it a supporter.
            if let Some(addr) = source.filter(|_| message.listed.is_none()) {
                let listings = store.listings_overlapping(addr.into())?;
                let narrowest = listings
                    .iter()
                    .map(|one| one.range)
                    .min_by_key(|range| range.span());
                message.listed = narrowest.or(Some(addr.host()));
            }
        }
        let listed: RangeSet = taken.iter().filter_map(|message| message.listed).collect();
        let mut pieces = Vec::new();
        for range in listed.ranges() {
            pieces.extend_from_slice(store.survey(&never, *range)?.listed().ranges());
        }
        let sizes = pieces.iter().fold([0u128; 2], |[v4, v6], piece| {
            if piece.is_v4() {
                [v4 + piece.size(), v6]
            } else {
                [v4, v6 + piece.size()]
            }
        });
        Ok((taken, sizes, store.queued_source_count()?))
    };
    let (taken, sizes, queued) = handles.db.read(follow_up).await?;
    report(context, &taken, sizes, queued, arguments.dry_run)?;
    ensure!(
        unopened == 0,
        "{} could not be opened",
        text::count(unopened, "input")
    );
    Ok(())
}

/// Also returns how many inputs the system would not give us.
async fn take_all(
    handles: &Handles,
    arguments: &Arguments,
    progress: &mut Progress,
) -> Result<(Vec<Taken>, usize)> {
    let intake = handles.intake();
    let mut taken = Vec::new();
    let mut unopened = 0;
    let mut messages = arguments
        .paths
        .iter()
        .flat_map(|path| files::messages(path, arguments.single));
    loop {
        let mut sources = Vec::new();
        let mut hits = Vec::new();
        for message in messages.by_ref().take(BATCH) {
            let hit = match &message.start {
                Ok(start) => {
                    let mut hit = intake.examine(start, None);
                    // In a pipe from a mail server, there is no other copy for the operator to read.
                    if arguments.single && !arguments.dry_run {
                        intake.keep_role_mail(&mut hit, start).await?;
                    }
                    hit
                }
                Err(error) => {
                    unopened += usize::from(error.raw_os_error().is_some());
                    Hit::unreadable(&error.to_string(), message.label().as_bytes(), clock::now())
                }
            };
            sources.push((message.label(), hit.source));
            hits.push(hit);
        }
        if hits.is_empty() {
            return Ok((taken, unopened));
        }
        let recorded = sources.into_iter().zip(intake.record(hits).await?);
        taken.extend(
            recorded.map(|((label, source), Recorded { decision, id })| Taken {
                label,
                id,
                source,
                decision,
                listed: None,
            }),
        );
        progress.show(format!("{} read", text::count(taken.len(), "message")));
    }
}

fn report(
    context: &mut Context,
    taken: &[Taken],
    [v4, v6]: [u128; 2],
    queued: i64,
    dry_run: bool,
) -> Result<()> {
    let out = &mut context.out;
    let lists = if dry_run { "would list" } else { "listed" };
    let mut outcomes = BTreeMap::<Outcome, usize>::new();
    for Taken {
        label,
        source,
        decision: Decision { outcome, reason },
        listed,
        ..
    } in taken
    {
        *outcomes.entry(*outcome).or_default() += 1;
        out.object(json!({"file": label, "source": source, "outcome": outcome.to_string(), "reason": reason, "range": listed}))?;
        // For a large archive, only the summary and the faults are printed.
        if dry_run || taken.len() <= 20 || *outcome == Outcome::Unreadable {
            out.line(listed.map_or_else(
                || format!("{label}: {outcome}: {reason}"),
                |range| format!("{label}: {lists} {range}: {reason}"),
            ))?;
        }
    }
    let ranges = taken
        .iter()
        .filter_map(|message| message.listed)
        .collect::<BTreeSet<_>>()
        .len();
    let by_name: BTreeMap<_, _> = outcomes
        .iter()
        .map(|(outcome, count)| (outcome.to_string(), count))
        .collect();
    let summary = json!({"messages": taken.len(), "outcomes": by_name, "ranges": ranges, "ipv4_addresses": v4 as u64,
        "ipv6_addresses": v6.to_string(), "waiting_for_registry": queued, "dry_run": dry_run});
    out.object(json!({"summary": summary}))?;
    let named = outcomes
        .iter()
        .map(|(outcome, count)| format!("{count} {outcome}"));
    out.line(format_args!(
        "{}: {}",
        text::count(taken.len(), "message"),
        if taken.is_empty() {
            "none found".into()
        } else {
            text::join(named)
        }
    ))?;
    let ipv6 = if v6 > 0 {
        format!(" and {}", text::count(v6.div_ceil(1 << 64), "IPv6 /64"))
    } else {
        String::new()
    };
    out.line(format_args!(
        "{lists} {}: {}{ipv6}",
        text::count(ranges, "range"),
        text::count(v4, "IPv4 address")
    ))?;
    if taken
        .iter()
        .any(|taken| taken.decision.outcome == Outcome::TooOld)
    {
        out.line("to see what old mail would have listed, use `trapline replay`")?;
    }
    if queued > 0 {
        out.line(format_args!(
            "{} still to be looked up and widened, which `trapline serve` does",
            text::count(queued, "source")
        ))?;
    }
    Ok(())
}
