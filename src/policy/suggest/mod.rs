//! Which of the unknown recipients in a mail log would make safe traps.

mod evidence;
mod marks;
pub mod spelling;

use std::collections::{BTreeSet, HashMap};
use std::hash::{BuildHasher, RandomState};

use serde::Serialize;

use crate::base::range::Addr;
use crate::base::range_set::RESERVED;
use evidence::Table;
pub use evidence::{Evidence, MIN_DAYS, MIN_NETWORKS, MIN_WEEKS};
use marks::Marks;

/// How many candidates, and how many addresses that get mail, are kept in full.
const MAX_CANDIDATES: usize = 30_000;
pub const MAX_MAILBOXES: usize = 100_000;

pub struct Suggestion {
    pub address: String,
    pub evidence: Evidence,
}

/// Addresses that had the evidence, each counted under the first reason that applies.
#[derive(Debug, Default, PartialEq, Eq, Serialize)]
pub struct LeftOut {
    pub already_traps: usize,
    pub role_or_guessable: usize,
    pub delivered: usize,
    pub protected_sender: usize,
    pub typing_errors: usize,
}

pub struct Findings {
    /// Best first.
    pub suggestions: Vec<Suggestion>,
    pub left_out: LeftOut,
    /// Some weak evidence was dropped for want of room.
    pub has_forgotten: bool,
    /// More than [`MAX_MAILBOXES`] got mail, so a typing error may have gone unnoticed.
    pub lacks_mailboxes: bool,
}

/// What the logs say of each address, in any order and in bounded memory. An address is known by a
/// hash until it has the evidence, so that a dictionary attack costs little.
#[derive(Default)]
pub struct Tally {
    hasher: RandomState,
    table: Table,
    candidates: HashMap<u64, String>,
    delivered: Marks,
    from_protected: Marks,
    mailboxes: BTreeSet<String>,
    has_forgotten: bool,
    lacks_mailboxes: bool,
}

impl Tally {
    pub fn refused(&mut self, recipient: String, client: Addr, is_protected: bool, day: u16) {
        let key = self.hasher.hash_one(&recipient);
        if is_protected {
            self.from_protected.insert(key);
        }
        if !RESERVED.contains(client) && self.table.add(key, client, day).suffices() {
            self.candidates.insert(key, recipient);
            if self.candidates.len() > MAX_CANDIDATES {
                self.drop_weaker_candidates();
            }
        }
    }

    pub fn delivered(&mut self, address: String) {
        self.delivered.insert(self.hasher.hash_one(&address));
        if self.mailboxes.len() < MAX_MAILBOXES {
            self.mailboxes.insert(address);
        } else if !self.mailboxes.contains(&address) {
            self.lacks_mailboxes = true;
        }
    }

    /// Their evidence stays, so each returns with its next line.
    fn drop_weaker_candidates(&mut self) {
        let mut keys: Vec<_> = self.candidates.keys().copied().collect();
        keys.sort_by_cached_key(|key| self.table.get(*key).map(Evidence::strength));
        for key in &keys[..keys.len() / 2] {
            self.candidates.remove(key);
        }
        self.has_forgotten = true;
    }

    /// `is_published` names the node's own addresses, which count as roles.
    pub fn conclude(
        mut self,
        is_trap: impl Fn(&str) -> bool,
        is_published: impl Fn(&str) -> bool,
    ) -> Findings {
        let mut left_out = LeftOut::default();
        let mut suggestions = Vec::new();
        for (key, address) in self.candidates {
            if is_trap(&address) {
                left_out.already_traps += 1;
            } else if spelling::is_guessable(&address) || is_published(&address) {
                left_out.role_or_guessable += 1;
            } else if self.delivered.contains(key) {
                left_out.delivered += 1;
            } else if self.from_protected.contains(key) {
                left_out.protected_sender += 1;
            } else if let Some(evidence) = self.table.get(key) {
                suggestions.push(Suggestion { address, evidence });
            }
        }
        let has_forgotten = self.has_forgotten || self.table.has_forgotten;
        drop(self.table);
        // Traps get mail too, but nobody means to write to them.
        self.mailboxes.retain(|mailbox| !is_trap(mailbox));
        let addresses: Vec<_> = suggestions.iter().map(|it| it.address.as_str()).collect();
        let mut is_typo = spelling::typing_errors(&addresses, &self.mailboxes).into_iter();
        let before = suggestions.len();
        suggestions.retain(|_| is_typo.next() == Some(false));
        left_out.typing_errors = before - suggestions.len();
        suggestions.sort_by(|a, b| {
            (b.evidence.strength(), &a.address).cmp(&(a.evidence.strength(), &b.address))
        });
        Findings {
            suggestions,
            left_out,
            has_forgotten,
            lacks_mailboxes: self.lacks_mailboxes,
        }
    }
}
