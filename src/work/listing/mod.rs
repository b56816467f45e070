//! Applies the listing decisions to the store.

pub mod changes;
pub mod hits;
pub mod lanes;
pub mod manual;
pub mod purge;
pub mod rescreening;
pub mod screening;
pub mod spf;
pub mod widening;

#[cfg(test)]
mod tests;
