//! Learns from mail that users want.

pub mod mailboxes;
mod scan;
