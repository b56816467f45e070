//! trapline: a node of the Distributed Realtime Black List. docs/architecture.md is the map.

#![cfg_attr(fuzzing, no_main)]

// The layers, lowest first. Each imports only those before it, which tests/layers.rs checks.
mod base;

mod mail;

mod policy;

mod store;

mod remote;
mod zone;

mod work;

mod serve;

mod cli;

#[cfg(any(test, fuzzing))]
#[path = "../fuzz/targets.rs"]
mod fuzz;

fn main() -> std::process::ExitCode {
    cli::main()
}
