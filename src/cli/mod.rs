//! The command line.

mod add;
mod check;
mod context;
mod doctor;
mod dumps;
mod dumps_offer;
mod dynamic;
mod export;
mod hits;
mod import;
mod ingest;
mod init;
mod list;
mod lookup;
mod mail_input;
mod moment;
mod never;
mod output;
mod password;
mod peers;
mod queues;
mod remove;
mod replay;
mod report;
mod reporters;
mod requests;
mod score;
mod setup;
mod source;
mod status;
mod traps;
mod upkeep;
mod wanted;
mod why;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};

use self::context::Context;
use self::output::Output;
use crate::base::logging;
use crate::base::memory;
use crate::base::text::printable;

const AFTER_HELP: &str = "Exit status: 0 on success, 2 for a usage error, 1 for any other failure.
SIGHUP makes `serve` reload its config and rules; SIGTERM makes it finish its work and stop.
The manual is in docs/, which the package installs in /usr/share/doc/trapline.";

/// A DRBL node: spamtrap hits list the sender's registered network in a DNS vote zone
#[derive(Parser)]
#[command(name = "trapline", version, after_long_help = AFTER_HELP)]
struct Arguments {
    /// The config file [default: /etc/trapline/trapline.toml]
    #[arg(long, short, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Print one JSON object a line
    #[arg(long, global = true)]
    json: bool,
    /// How the log on standard error is written
    #[arg(
        long,
        global = true,
        value_enum,
        default_value_t,
        value_name = "FORMAT"
    )]
    log_format: logging::LogFormat,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the node until SIGTERM
    Serve,
    /// Write a config, and print the DNS and mail server lines that go with it
    Init(init::Arguments),
    /// Validate the config and its rule files
    Check,
    /// Test the live set-up, and say how to mend each fault
    Doctor(doctor::probe::Arguments),
    /// Show each message's source; needs no config, changes nothing
    Source(source::Arguments),
    /// Show the smallest registered range around each address; lists nothing
    Lookup(lookup::Arguments),
    /// Show each registry dump's age and size, or fetch the dumps
    Dumps(dumps::Arguments),
    /// Take trap mail from files, an mbox, a Maildir or standard input
    Ingest(ingest::Arguments),
    /// Learn from mail that users want, so that its senders are not listed
    Wanted(wanted::Arguments),
    /// Show what the policy would have done to past mail; lists nothing
    Replay(replay::Arguments),
    /// Show recent trap mail, and what became of it
    Hits(hits::Arguments),
    /// Show how each trap is doing; find, add and retire traps
    Traps(traps::Arguments),
    /// Show what rejecting would have done to the mail in users' mailboxes
    Score(score::Arguments),
    /// Show how each peer is doing, and suggest its weight
    Peers,
    /// Edit the never-list, beside its files and the built-in rules
    #[command(subcommand)]
    Never(never::Command),
    /// Explain why an address, a range or a sender's servers are listed, or are not
    Why(why::Arguments),
    /// Show the listings
    List {
        /// Only those that overlap this address or range
        range: Option<crate::base::range::Range>,
    },
    /// Show the node's health
    Status(status::Arguments),
    /// List ranges by hand
    Add(add::Add),
    /// Delist ranges by hand, or purge what a trap or a period produced
    Remove(remove::Remove),
    /// List every range in a file, or none if a line is bad
    Import(import::Arguments),
    /// Write a zone to standard output
    Export(export::Arguments),
    /// Show, approve or deny the delisting requests that wait for you
    Requests(requests::Arguments),
    /// Copy the store, while the daemon runs or not
    Backup {
        /// The file to write, or a folder to write it in
        target: PathBuf,
    },
    /// Report the source of the message on standard input as spam or ham
    Report(report::Report),
    /// Manage the accounts that may report
    Reporters(reporters::Reporters),
    /// The dynamic-host check
    #[command(subcommand)]
    Dynamic(dynamic::Command),
    /// Write the man pages and shell completions into a folder
    Manuals { folder: PathBuf },
}

pub fn main() -> ExitCode {
    let Arguments {
        config,
        json,
        log_format,
        command,
    } = Arguments::parse();
    let serving = matches!(command, Command::Serve);
    if serving {
        memory::keep_little_unused();
    }
    let log_format = if serving && json {
        logging::LogFormat::Json
    } else {
        log_format
    };
    logging::start(
        log_format,
        if serving {
            tracing::Level::INFO
        } else {
            tracing::Level::WARN
        },
    );
    #[allow(
        deprecated,
        reason = "ring lacks post-quantum key exchange, but builds with only a C compiler"
    )]
    rustls::crypto::ring::default_provider()
        .install_default()
        .ok();
    let mut context = Context {
        config,
        out: Output::new(json),
    };
    let result = tokio::runtime::Runtime::new()
        .map_err(Into::into)
        .and_then(|runtime| {
            let result = runtime.block_on(run(command, &mut context));
            // Nothing that is still running is worth waiting for: it is all queued in the store.
            runtime.shutdown_background();
            result
        });
    match result.and(context.out.flush()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error.is::<output::ReaderLeft>() => ExitCode::SUCCESS,
        Err(error) => {
            let lines: Vec<_> = format!("{error:#}")
                .lines()
                .map(|line| printable(line).into_owned())
                .collect();
            output::remark(format_args!("trapline: {}", lines.join("\n")));
            ExitCode::FAILURE
        }
    }
}

async fn run(command: Command, context: &mut Context) -> Result<()> {
    match command {
        Command::Serve => crate::serve::daemon::serve(context.settings()?).await,
        Command::Check => check::run(context),
        Command::Init(arguments) => init::run(arguments, context),
        Command::Doctor(probe) => upkeep::doctor(&probe, context).await,
        Command::Backup { target } => upkeep::backup(&target, context),
        Command::Manuals { folder } => upkeep::manuals(&folder),
        Command::Report(arguments) => report::run(arguments, context).await,
        Command::Reporters(arguments) => reporters::run(arguments, context),
        Command::Dynamic(command) => dynamic::run(command, context).await,
        Command::Source(arguments) => source::run(arguments, context),
        Command::Lookup(arguments) => lookup::run(arguments, context).await,
        Command::Dumps(arguments) => dumps::run(arguments, context).await,
        Command::Ingest(arguments) => ingest::run(arguments, context).await,
        Command::Wanted(arguments) => wanted::run(arguments, context).await,
        Command::Replay(arguments) => replay::run(arguments, context).await,
        Command::Why(arguments) => why::run(arguments, context).await,
        Command::List { range } => list::run(range, context),
        Command::Status(arguments) => status::run(arguments, context).await,
        Command::Hits(arguments) => hits::run(arguments, context),
        Command::Peers => peers::run(context),
        Command::Traps(arguments) => traps::run(arguments, context).await,
        Command::Score(arguments) => score::run(arguments, context).await,
        Command::Never(command) => never::run(command, context),
        Command::Add(arguments) => add::run(arguments, context),
        Command::Remove(arguments) => remove::run(arguments, context),
        Command::Import(arguments) => import::run(arguments, context),
        Command::Export(arguments) => export::run(arguments, context),
        Command::Requests(arguments) => requests::run(arguments, context),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_commands_arguments_are_well_formed() {
        <super::Arguments as clap::CommandFactory>::command().debug_assert();
    }
}
