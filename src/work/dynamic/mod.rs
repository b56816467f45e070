//! Runs the dynamic-host check, and keeps its table up to date.

pub mod check;
pub mod declarations;
pub mod learn;
pub mod updates;
