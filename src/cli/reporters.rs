//! `trapline reporters`

use anyhow::{Context as _, Result, ensure};
use serde_json::json;

use super::context::Context;
use super::password::PasswordSource;
use crate::base::{clock, digest, text};
use crate::policy::reports::{SEED_POINTS, TRUSTED_FROM};
use crate::store::Store;
use crate::work::reports::accounts;

#[derive(clap::Args)]
pub struct Reporters {
    #[command(subcommand)]
    action: Option<AccountCommand>,
}

#[derive(clap::Subcommand)]
enum AccountCommand {
    /// Show the accounts (the default)
    List,
    /// Make an account; without a password given, print a new one
    Add {
        name: String,
        /// Trust it from the start
        #[arg(long)]
        trusted: bool,
        #[command(flatten)]
        password: PasswordSource,
    },
    /// Change an account's password; without one given, print a new one
    Password {
        name: String,
        #[command(flatten)]
        password: PasswordSource,
    },
    /// Seed an account as trusted
    Trust { name: String },
    /// Put an account back on probation
    Distrust { name: String },
    /// Delete an account and its reports
    Remove { name: String },
}

pub fn run(Reporters { action }: Reporters, context: &mut Context) -> Result<()> {
    let store = Store::open(&context.settings()?.config.state_dir)?;
    let now = clock::now();
    let out = &mut context.out;
    let id = |store: &Store, name: &str| {
        store
            .reporter(name)?
            .map(|reporter| reporter.id)
            .with_context(|| format!("there is no reporter {name:?}"))
    };
    let set_points = |store: &Store, name: &str, points| {
        let reporter = id(store, name)?;
        store.set_points(reporter, points)?;
        store.recount_reports_of(reporter)
    };
    let mut made_up = None;
    let mut hash = |password: PasswordSource| {
        let password = match password.read()? {
            Some(given) => given,
            None => made_up
                .insert(
                    data_encoding::BASE32_NOPAD
                        .encode(&digest::random()?)
                        .to_lowercase(),
                )
                .clone(),
        };
        accounts::hash(&password)
    };
    let (name, done) = match action.unwrap_or(AccountCommand::List) {
        AccountCommand::List => {
            for account in store.reporters()? {
                let trusted = account.points >= TRUSTED_FROM;
                let created = clock::show(account.created);
                let line = format!(
                    "{}  {}, {}, since {created}",
                    account.name,
                    if trusted { "trusted" } else { "on probation" },
                    text::count(account.points, "point")
                );
                out.row(json!({"name": account.name, "points": account.points, "trusted": trusted, "created": created}), line)?;
            }
            out.if_nothing("there are no reporters");
            return Ok(());
        }
        AccountCommand::Add {
            name,
            trusted,
            password,
        } => {
            accounts::check_name(&name).map_err(anyhow::Error::msg)?;
            let hash = hash(password)?;
            store.transact(now, |store| {
                ensure!(
                    store.add_reporter(&name, &hash, false, now)?,
                    "there is a reporter {name} already"
                );
                set_points(store, &name, if trusted { SEED_POINTS } else { 0 })
            })?;
            (name, "added")
        }
        AccountCommand::Password { name, password } => {
            let hash = hash(password)?;
            store
                .transact(now, |store| store.set_password(id(store, &name)?, &hash))
                .map(|()| (name, "has a new password"))?
        }
        AccountCommand::Trust { name } => store
            .transact(now, |store| set_points(store, &name, SEED_POINTS))
            .map(|()| (name, "is trusted"))?,
        AccountCommand::Distrust { name } => store
            .transact(now, |store| set_points(store, &name, 0))
            .map(|()| (name, "is on probation"))?,
        AccountCommand::Remove { name } => store
            .transact(now, |store| store.delete_reporter(id(store, &name)?))
            .map(|()| (name, "removed"))?,
    };
    let shown = made_up
        .as_ref()
        .map(|password| format!("; password: {password}"))
        .unwrap_or_default();
    out.row(
        json!({"name": name, "password": made_up}),
        format_args!("{name} {done}{shown}"),
    )
}
