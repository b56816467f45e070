//! Runs past mail through the daemon's own decisions, on a throw-away store and in the mail's time.

pub mod past;
pub mod ranges;
pub mod simulation;
pub mod summary;
