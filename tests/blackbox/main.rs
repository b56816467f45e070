//! Drives the built binary as its users do. Everything talks to servers started here, on loopback.

mod commands;
mod delisting;
mod dynamic;
mod intake;
mod never_list;
mod peering;
mod registry;
mod reports;
mod servers;
mod setup;
mod support;
mod vote_zone;
mod web;
