//! DNS over TCP, as a client, and the parts that our own server shares with it.

pub mod client;
pub mod framing;
pub mod names;
pub mod tsig;
