//! `trapline report` and `trapline reporters`

use std::io::Read;
use std::path::PathBuf;

use anyhow::{Context as _, Result, anyhow, ensure};
use serde_json::json;

use super::Context;
use super::source::TrustArguments;
use crate::config::BaseUrl;
use crate::intake::head::{Head, MAX_HEAD};
use crate::reports::accounts;
use crate::reports::tally::{SEED_POINTS, TRUSTED_FROM};
use crate::store::Store;
use crate::{clock, digest, source, text};

/// A password on the command line would show in the process list.
const PASSWORD_VARIABLE: &str = "TRAPLINE_PASSWORD";

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("verdict").required(true))]
pub struct Report {
    /// The message on standard input is spam
    #[arg(long, group = "verdict")]
    spam: bool,
    /// It is wanted mail
    #[arg(long, group = "verdict")]
    ham: bool,
    /// The node's web address [default: that in the config]
    #[arg(long)]
    url: Option<BaseUrl>,
    /// Your name at that node
    #[arg(long, alias = "username")]
    user: String,
    #[command(flatten)]
    password: PasswordSource,
    #[command(flatten)]
    trust: TrustArguments,
}

#[derive(clap::Args)]
pub struct PasswordSource {
    /// A file with the password on its first line [default: the variable TRAPLINE_PASSWORD]
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
}

impl PasswordSource {
    fn read(&self) -> Result<Option<String>> {
        let from_file =
            self.password_file.as_ref().map(|file| text::read_file(file, text::MAX_RULE_FILE)).transpose()?;
        let password = from_file
            .map(|text| text.lines().next().unwrap_or_default().into())
            .or_else(|| std::env::var(PASSWORD_VARIABLE).ok());
        password.as_deref().map(accounts::check_password).transpose().map_err(anyhow::Error::msg)?;
        Ok(password)
    }
}

pub async fn report(arguments: Report, context: &mut Context) -> Result<()> {
    let password = arguments
        .password
        .read()?
        .with_context(|| format!("give --password-file, or set {PASSWORD_VARIABLE}"))?;
    let url = match arguments.url {
        Some(url) => url.0,
        None => crate::config::Config::load(&context.config_file())
            .ok()
            .and_then(|config| config.web_url())
            .context("give the node's address with --url")?,
    };
    let (mut input, mut start) = (std::io::stdin().lock(), Vec::new());
    input.by_ref().take(MAX_HEAD as u64).read_to_end(&mut start)?;
    // The filter that feeds us must not get a broken pipe.
    std::io::copy(&mut input, &mut std::io::sink())?;
    let trace = source::trace(Head::parse(&start).all("Received"), &arguments.trust.resolve(context)?);
    let Some(addr) = trace.source() else {
        return context.out.row(
            json!({"source": null, "reported": false, "reason": trace.to_string()}),
            format_args!("not reported: {trace}"),
        );
    };
    let request = crate::registry::transport::client(&url)?
        .post(url.join("report")?)
        .basic_auth(&arguments.user, Some(password));
    let sent = request
        .header("content-type", "application/json")
        .body(json!([{"ip": addr, "spam": arguments.spam}]).to_string())
        .send()
        .await;
    let mut response =
        sent.map_err(|error| anyhow!("cannot reach {url}: {}", anyhow::Error::new(error).root_cause()))?;
    let (status, said) = (response.status(), response.chunk().await?.unwrap_or_default());
    ensure!(
        status.is_success(),
        "{url} answered {status}: {}",
        text::excerpt(String::from_utf8_lossy(&said).trim(), 200)
    );
    context.out.row(
        json!({"source": addr, "reported": true, "spam": arguments.spam}),
        format_args!("reported {addr} as {}", if arguments.spam { "spam" } else { "ham" }),
    )
}

#[derive(clap::Args)]
pub struct Reporters {
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(clap::Subcommand)]
enum Action {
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

pub fn reporters(Reporters { action }: Reporters, context: &mut Context) -> Result<()> {
    let (store, now, out) =
        (Store::open(&context.settings()?.config.state_dir)?, clock::now(), &mut context.out);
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
            None => {
                made_up.insert(data_encoding::BASE32_NOPAD.encode(&digest::random()?).to_lowercase()).clone()
            }
        };
        accounts::hash(&password)
    };
    let (name, done) = match action.unwrap_or(Action::List) {
        Action::List => {
            for account in store.reporters()? {
                let (trusted, created) = (account.points >= TRUSTED_FROM, clock::show(account.created));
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
        Action::Add { name, trusted, password } => {
            accounts::check_name(&name).map_err(anyhow::Error::msg)?;
            let hash = hash(password)?;
            store.transact(now, |store| {
                ensure!(store.add_reporter(&name, &hash, false, now)?, "there is a reporter {name} already");
                set_points(store, &name, if trusted { SEED_POINTS } else { 0 })
            })?;
            (name, "added")
        }
        Action::Password { name, password } => {
            let hash = hash(password)?;
            store
                .transact(now, |store| store.set_password(id(store, &name)?, &hash))
                .map(|()| (name, "has a new password"))?
        }
        Action::Trust { name } => store
            .transact(now, |store| set_points(store, &name, SEED_POINTS))
            .map(|()| (name, "is trusted"))?,
        Action::Distrust { name } => {
            store.transact(now, |store| set_points(store, &name, 0)).map(|()| (name, "is on probation"))?
        }
        Action::Remove { name } => store
            .transact(now, |store| store.delete_reporter(id(store, &name)?))
            .map(|()| (name, "removed"))?,
    };
    let shown = made_up.as_ref().map(|password| format!("; password: {password}")).unwrap_or_default();
    out.row(json!({"name": name, "password": made_up}), format_args!("{name} {done}{shown}"))
}
