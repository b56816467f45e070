//! Addresses, ranges, names, text, time and tasks. It knows nothing of mail or listings.

pub mod clock;
pub mod connections;
pub mod digest;
pub mod limiter;
pub mod logging;
pub mod memory;
pub mod names;
pub mod prefixes;
pub mod range;
pub mod range_map;
pub mod range_set;
pub mod rule_files;
pub mod saved;
pub mod tasks;
pub mod text;
pub mod weight;
