//! The dynamic-host check, after the Outbound Index's dbl_allowed: should this address send mail
//! at all? Its answers are guesses, except where an administrator has declared the facts.

pub mod own_address;
pub mod rule;
pub mod table;
