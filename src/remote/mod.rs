//! Asks other people's servers: the resolver, the registries and name servers.

pub mod dns;
pub mod registry;
pub mod relay;
pub mod resolver;
