//! Our own DNS clients, and the parts that our server shares with them.

pub mod client;
pub mod framing;
pub mod local_pointers;
pub mod names;
pub mod tsig;
