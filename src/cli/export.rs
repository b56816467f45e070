//! `trapline export`

use anyhow::{Context as _, Result};
use serde_json::json;

use super::{Context, output};
use crate::export::{Export, Format};
use crate::listing::never::NeverList;
use crate::store::Store;
use crate::zone::catalog::Kind;
use crate::zone::{View, publisher, votes};
use crate::{clock, dynamic, listing, peers, reports};

#[derive(clap::Args)]
pub struct Arguments {
    #[arg(long, value_enum, ignore_case = true)]
    format: Format,
    #[arg(long, value_enum, ignore_case = true, default_value = "vote")]
    zone: Which,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Which {
    Vote,
    Work,
}

pub fn run(arguments: Arguments, context: &mut Context) -> Result<()> {
    let (settings, now) = (context.settings()?, clock::now());
    let (store, mut view) = (Store::open(&settings.config.state_dir)?, View::empty(&settings.config));
    view.never = NeverList::load(&settings, &store)?.into();
    // Without a daemon to do it, what has changed the zone must get its serial here.
    if !crate::store::state_dir::is_claimed(&settings.config.state_dir) {
        store.transact(now, |store| {
            store.note_zone_inputs(publisher::fingerprint(&view.catalog, &view.never))?;
            listing::changes::expire_all(store, now)
        })?;
    }
    store.snapshot(|store| {
        (view.serial, view.votes) = (store.serial()?, votes::load(store, &view.never.set, now)?);
        if arguments.zone == Which::Work {
            // Peers change it without our serial moving.
            (view.serial, view.peers) = (now as u32, peers::load_tally(store, &settings.config, now)?);
            (view.reported, view.dynamic) =
                (reports::load(store)?, dynamic::Table::load(&settings, store)?.into());
        }
        Ok(())
    })?;
    let work = (arguments.zone == Which::Work).then(|| view.all_voters());
    let (kind, mut segments): (_, Box<dyn Iterator<Item = _>>) = match &work {
        Some(voters) => (Kind::Work, Box::new(view.work_segments(voters))),
        None => (Kind::Vote, Box::new(view.votes.iter().map(|(range, vote)| (range, vote.reason(range))))),
    };
    if context.out.json {
        return segments.try_for_each(|(range, text)| {
            context.out.object(json!({"first": range.first, "last": range.last, "text": text}))
        });
    }
    let export = Export {
        catalog: &view.catalog,
        zone: view.catalog.zone(kind).context("no such zone")?,
        serial: view.serial,
    };
    output::written(export.write(arguments.format, segments, &mut context.out.stream))
}
