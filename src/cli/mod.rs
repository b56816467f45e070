//! The command line.

mod edit;
mod export;
mod import;
mod ingest;
mod list;
mod lookup;
mod output;
mod requests;
mod source;
mod status;
mod why;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};

use self::output::Output;
use crate::logging;
use crate::settings::Settings;
use crate::text::printable;

const DEFAULT_CONFIG: &str = "/etc/trapline/trapline.toml";

/// A DRBL node: spamtrap hits list the sender's registered network in a DNS vote zone
#[derive(Parser)]
#[command(name = "trapline", version)]
struct Arguments {
    /// The config file [default: /etc/trapline/trapline.toml]
    #[arg(long, short, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Print one JSON object a line
    #[arg(long, global = true)]
    json: bool,
    /// How the log on standard error is written
    #[arg(long, global = true, value_enum, default_value_t, value_name = "FORMAT")]
    log_format: logging::Format,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the node until SIGTERM
    Serve,
    /// Validate the config and its rule files
    Check,
    /// Show each message's source; needs no config, changes nothing
    Source(source::Arguments),
    /// Show the smallest registered range around each address; lists nothing
    Lookup(lookup::Arguments),
    /// Take trap mail from files, an mbox, a Maildir or standard input
    Ingest(ingest::Arguments),
    /// Explain why an address is listed, or is not
    Why(why::Arguments),
    /// Show the listings
    List,
    /// Show the node's health
    Status,
    /// List ranges by hand
    Add(edit::Add),
    /// Delist ranges by hand, or purge what a trap or a period produced
    Remove(edit::Remove),
    /// List every range in a file, or none if a line is bad
    Import(import::Arguments),
    /// Write a zone to standard output
    Export(export::Arguments),
    /// Show, approve or deny the delisting requests that wait for you
    Requests(requests::Arguments),
}

/// What every command is given.
struct Context {
    config: Option<PathBuf>,
    out: Output,
}

impl Context {
    fn config_file(&self) -> PathBuf {
        self.config.clone().unwrap_or_else(|| DEFAULT_CONFIG.into())
    }

    fn settings(&self) -> Result<Settings> {
        Settings::load(&self.config_file())
    }
}

pub fn main() -> ExitCode {
    let Arguments { config, json, log_format, command } = Arguments::parse();
    let serving = matches!(command, Command::Serve);
    let log_format = if serving && json { logging::Format::Json } else { log_format };
    logging::start(log_format, if serving { tracing::Level::INFO } else { tracing::Level::WARN });
    #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds with only a C compiler")]
    rustls::crypto::ring::default_provider().install_default().ok();
    let mut context = Context { config, out: Output::new(json) };
    let result = tokio::runtime::Runtime::new().map_err(Into::into).and_then(|runtime| {
        let result = runtime.block_on(run(command, &mut context));
        // Nothing that is still running is worth waiting for: it is all queued in the store.
        runtime.shutdown_background();
        result
    });
    match result.and(context.out.flush()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error.is::<output::ReaderLeft>() => ExitCode::SUCCESS,
        Err(error) => {
            let lines: Vec<_> =
                format!("{error:#}").lines().map(|line| printable(line).into_owned()).collect();
            output::remark(format_args!("trapline: {}", lines.join("\n")));
            ExitCode::FAILURE
        }
    }
}

async fn run(command: Command, context: &mut Context) -> Result<()> {
    match command {
        Command::Serve => crate::daemon::serve(context.settings()?).await,
        Command::Check => status::check(context),
        Command::Source(arguments) => source::run(arguments, context),
        Command::Lookup(arguments) => lookup::run(arguments, context).await,
        Command::Ingest(arguments) => ingest::run(arguments, context).await,
        Command::Why(arguments) => why::run(arguments, context),
        Command::List => list::run(context),
        Command::Status => status::run(context).await,
        Command::Add(arguments) => edit::add(arguments, context),
        Command::Remove(arguments) => edit::remove(arguments, context),
        Command::Import(arguments) => import::run(arguments, context),
        Command::Export(arguments) => export::run(arguments, context),
        Command::Requests(arguments) => requests::run(arguments, context),
    }
}
