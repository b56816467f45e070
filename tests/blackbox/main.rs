//! Drives the built binary as its users do. Everything talks to servers started here, on loopback.

mod commands;
mod delisting;
mod intake;
mod never_list;
mod peering;
mod registry;
mod servers;
mod support;
mod vote_zone;
