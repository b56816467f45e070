//! Delisting by mail (docs/delisting.md). Only a range's registered administrators can take it off,
//! and they prove it by answering a challenge sent to their registered address.

use serde::{Deserialize, Serialize};

use crate::base::range::Range;
use crate::mail::request::statement::Statement;

/// Taking `scope` off the list: either the whole listing, or a smaller object inside it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Removal {
    pub listed: Range,
    pub scope: Range,
}

/// What answering a challenge does.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Action {
    Delist(Removal),
    Declare {
        object: Range,
        statements: Vec<Statement>,
    },
}

impl Action {
    /// The listing that the challenge is tied to.
    pub fn listing(&self) -> Option<Range> {
        match self {
            Action::Delist(removal) => Some(removal.listed),
            Action::Declare { .. } => None,
        }
    }

    pub fn range(&self) -> Range {
        match self {
            Action::Delist(removal) => removal.scope,
            Action::Declare { object, .. } => *object,
        }
    }
}
