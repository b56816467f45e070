//! What changes or explains the store, and the queues that drive it.

pub mod clock;
#[cfg(test)]
mod cost_tests;
pub mod delist;
pub mod digest;
pub mod dynamic;
pub mod explain;
pub mod health;
pub mod intake;
pub mod listing;
#[cfg(test)]
mod model_tests;
pub mod overruled;
pub mod peers;
pub mod probation;
pub mod queue;
pub mod reload;
pub mod replay;
pub mod reports;
pub mod servers;
pub mod spf;
pub mod tables;
pub mod traps;
pub mod wanted;
pub mod why;
pub mod work_zone;
