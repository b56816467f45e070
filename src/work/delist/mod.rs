//! Delisting by mail (docs/delisting.md). Only a range's registered administrators can take it off,
//! and they prove it by answering a challenge sent to their registered address.

pub mod answering;
pub mod challenge;
pub mod declaring;
pub mod inquiry;
pub mod outgoing;
pub mod progress;
pub mod replies;
pub mod robot;
pub mod sender;
