//! trapline: a node of the Distributed Realtime Black List. docs/architecture.md is the map.

#![cfg_attr(fuzzing, no_main)]

mod cli;
mod clock;
mod config;
mod connections;
mod daemon;
mod delist;
mod digest;
mod dns;
mod doctor;
mod dynamic;
mod explain;
mod export;
#[cfg(any(test, fuzzing))]
#[path = "../fuzz/targets.rs"]
mod fuzz;
mod health;
mod import;
mod intake;
mod limiter;
mod listing;
mod logging;
mod names;
mod node;
mod peers;
mod queue;
mod range;
mod range_set;
mod registry;
mod reports;
mod resolver;
mod saved;
mod settings;
mod setup;
mod source;
mod store;
mod text;
mod web;
mod weight;
mod zone;

fn main() -> std::process::ExitCode {
    cli::main()
}
