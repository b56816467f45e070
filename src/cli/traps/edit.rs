//! `trapline traps add`, `trust`, `remove` and `tables`

use anyhow::{Context as _, Result, bail, ensure};
use serde_json::json;

use crate::base::clock::{self, Time};
use crate::base::text;
use crate::cli::context::Context;
use crate::cli::output;
use crate::mail::trap::Trap;
use crate::policy::config::Config;
use crate::policy::probation::{self, AddedTrap};
use crate::store::Store;
use crate::work::listing::purge::{Plan, Purge, Selection};
use crate::work::{self, tables, traps};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Add traps, on probation: their hits are kept, and list nothing yet
    Add {
        /// Add even a role address, or the domain of the delisting address
        #[arg(long)]
        force: bool,
        /// An address, or @DOMAIN for a whole domain
        #[arg(required = true, value_name = "ADDRESS")]
        traps: Vec<Trap>,
    },
    /// End the probation of added traps, so that their next hits list
    Trust {
        #[arg(required = true, value_name = "ADDRESS")]
        traps: Vec<Trap>,
    },
    /// Retire added traps
    Remove {
        /// Also take back what their hits have listed
        #[arg(long)]
        purge: bool,
        #[arg(required = true, value_name = "ADDRESS")]
        traps: Vec<Trap>,
    },
    /// Bring the mail server's tables in intake.tables up to date
    Tables,
}

pub async fn run(command: Command, context: &mut Context) -> Result<()> {
    let (store, live) = context.open_store()?;
    let config = &live.settings().config;
    let now = clock::now();
    let edited = store.transact(now, |store| {
        let edited = edit(store, config, &command, now)?;
        tables::write(config, &store.added_traps()?)?;
        Ok(edited)
    })?;
    // Before anything is printed, since a reader that leaves ends the command.
    let is_purging = matches!(command, Command::Remove { purge: true, .. });
    let purge = |added: &AddedTrap| {
        is_purging
            .then(|| purge(&store, config, &added.trap, now))
            .transpose()
    };
    let purges = edited.iter().map(purge).collect::<Result<Vec<_>>>()?;
    let out = &mut context.out;
    for (added, purge) in edited.into_iter().zip(purges) {
        let (state, words) = traps::state(&added, config, now);
        let mut object = json!({"trap": added.trap.as_str(), "state": state});
        let mut line = format!("{}: {words}", added.trap);
        if let Some(Purge { hits, ended, .. }) = purge {
            let listings = text::count(ended.len(), "listing");
            line += &format!("; purged {} and ended {listings}", text::count(hits, "hit"));
            object["purged_hits"] = hits.into();
            object["removed"] = json!(ended);
        }
        out.row(object, line)?;
    }
    match (&command, &config.intake.tables) {
        (Command::Tables, None) => bail!("intake.tables is not set; see docs/traps.md"),
        (Command::Tables, Some(folder)) => out.row(
            json!({"tables": folder.to_string_lossy()}),
            format_args!("the tables in {} are up to date", folder.display()),
        )?,
        (Command::Trust { .. }, _) => {}
        (_, None) => output::remark(
            "intake.tables is not set, so change the mail server's routing yourself; see docs/traps.md",
        ),
        (_, Some(folder)) if !tables::are_indexed(folder) => {
            output::remark("if the mail server is Postfix, run `postfix reload` now")
        }
        _ => {}
    }
    Ok(())
}

fn edit(store: &Store, config: &Config, command: &Command, now: Time) -> Result<Vec<AddedTrap>> {
    match command {
        Command::Add { force, traps } => traps
            .iter()
            .map(|trap| add(store, config, trap, *force, now))
            .collect(),
        Command::Trust { traps } => traps
            .iter()
            .map(|trap| trust(store, config, trap, now))
            .collect(),
        Command::Remove { traps, .. } => traps
            .iter()
            .map(|trap| retire(store, config, trap, now))
            .collect(),
        Command::Tables => Ok(Vec::new()),
    }
}

/// A hit that also went to a trap in use stays.
fn purge(store: &Store, config: &Config, retired: &Trap, now: Time) -> Result<Purge> {
    let its_hits = Selection {
        trap: Some(retired.clone()),
        from: Time::MIN,
        until: Time::MAX,
    };
    let is_kept = |to: &[String]| work::probation::has_trap_in_use(store, config, to, now);
    Plan::new(store, &its_hits, is_kept)?.carry_out(store, &config.listing)
}

/// A trap that is there already stays as it is.
fn add(store: &Store, config: &Config, trap: &Trap, force: bool, now: Time) -> Result<AddedTrap> {
    if let Some(known) = store.added_trap(trap)?.filter(|one| one.retired.is_none()) {
        return work::probation::settle(store, config, known, now);
    }
    if let Some(objection) = probation::objection(config, trap, force) {
        bail!("{objection}. Nothing was changed");
    }
    let added = AddedTrap::new(trap.clone(), now);
    store.put_added_trap(&added)?;
    Ok(added)
}

fn trust(store: &Store, config: &Config, trap: &Trap, now: Time) -> Result<AddedTrap> {
    let known = existing(store, config, trap)?;
    ensure!(
        known.retired.is_none(),
        "{trap} is retired; add it again first. Nothing was changed"
    );
    let trusted = AddedTrap {
        trusted: Some(now),
        ..AddedTrap::new(known.trap, known.added)
    };
    store.put_added_trap(&trusted)?;
    store.forget_probation_senders(trap)?;
    Ok(trusted)
}

fn retire(store: &Store, config: &Config, trap: &Trap, now: Time) -> Result<AddedTrap> {
    let mut known = existing(store, config, trap)?;
    known.retired.get_or_insert(now);
    store.put_added_trap(&known)?;
    store.forget_probation_senders(trap)?;
    Ok(known)
}

fn existing(store: &Store, config: &Config, trap: &Trap) -> Result<AddedTrap> {
    ensure!(
        !config.has_trap_for(trap.as_str()),
        "{trap} is a trap by intake.traps, which has no probation; to retire it, take it out of the config and the mail server's lines. Nothing was changed"
    );
    store.added_trap(trap)?.with_context(|| {
        format!(
            "{trap} has not been added; `trapline traps` shows those that have. Nothing was changed"
        )
    })
}
