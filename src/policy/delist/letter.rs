//! What our letters can say. `wording` puts it into words.

use serde::Serialize;

use crate::base::names::Mailbox;
use crate::base::range::{Addr, Range};
use crate::policy::electorate::Ballot;

#[derive(Clone)]
pub struct Letter {
    pub recipient: Mailbox,
    pub subject: String,
    pub body: String,
    pub in_reply_to: Option<String>,
    /// The challenge whose token goes in when the letter is sent.
    pub challenge: Option<i64>,
}

/// Stands for the token until the letter is sent.
pub const TOKEN_MARK: &str = "<<token>>";

/// One address's trap hits on one day. With no time of day, it does not give a trap away.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Sender {
    pub address: Addr,
    pub day: String,
    pub messages: u32,
}

/// How many of them a letter names.
pub const MAX_SENDERS: usize = 30;

/// What became of a confirmed or decided request.
#[derive(Clone, Debug, Serialize)]
#[serde(tag = "outcome", rename_all = "kebab-case")]
pub enum Notice {
    /// With the other listings, and the peers, that keep some of the range in the work zone.
    Delisted {
        remaining: Vec<Range>,
        voters: Vec<Ballot>,
    },
    Waiting {
        reason: &'static str,
    },
    SpamCameFromIt,
    Denied,
    Declared,
}

impl Notice {
    /// After a delisting, the listings and zones that keep some of the range blocked.
    pub fn obstacles(&self) -> Vec<String> {
        let Notice::Delisted { remaining, voters } = self else {
            return Vec::new();
        };
        let listings = remaining
            .iter()
            .map(|range| format!("the listing of {range}"));
        listings
            .chain(
                voters
                    .iter()
                    .map(|ballot| format!("the vote of {}", ballot.zone)),
            )
            .collect()
    }
}

/// One paragraph of the answer to a message that changed nothing.
#[derive(Clone, Debug, PartialEq, Serialize, strum::IntoStaticStr)]
#[serde(tag = "kind", rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Remark {
    NoAddress,
    NotListed {
        address: Range,
    },
    ListedByOthers {
        address: Addr,
        voters: Vec<Ballot>,
    },
    NotAdministrator {
        range: Range,
        expires: Option<String>,
    },
    SpamCameFromIt {
        range: Range,
        own: Range,
        expires: Option<String>,
        senders: Vec<Sender>,
    },
    Waiting {
        range: Range,
        reason: &'static str,
    },
    BadToken,
    /// The message waits for the operator to read it.
    Kept,
    BadDeclaration {
        limit: usize,
    },
}
