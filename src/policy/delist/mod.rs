//! Who may take what off the list, and how we tell them (docs/delisting.md).

pub mod action;
pub mod letter;
pub mod rules;
pub mod wording;
