//! Learns from mail that users want.

pub mod mailboxes;
pub mod scan;
