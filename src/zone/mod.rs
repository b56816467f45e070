//! The zones as they are served: an in-memory view of the store. Readers never wait for writers.

pub mod copy;
pub mod export;
pub mod import;
pub mod journal;
mod loading;
pub mod names;
pub mod owners;
pub mod patch;
pub mod publisher;
pub mod serial_guard;
mod serial_mark;
pub mod tally;
mod view;
pub mod vote_map;
pub mod votes;
pub mod work;

use std::sync::{Mutex, MutexGuard, PoisonError};

use arc_swap::{ArcSwap, ArcSwapOption};
use tokio::sync::watch;

use self::journal::Journal;
use self::serial_guard::Claims;
use crate::policy::catalog::Kind;
use crate::policy::config::Config;

pub use self::view::{Finding, View};

/// The current view, for the whole daemon.
pub struct Zones {
    pub view: ArcSwap<View>,
    /// The vote zone's serial, for whoever waits for it to change.
    pub serials: watch::Sender<u32>,
    /// Changes whenever the view does.
    pub changes: watch::Sender<()>,
    /// The view that the work zone's serial stands for. Only a node with secondaries for it has one.
    pub work_edition: ArcSwapOption<View>,
    pub work_serials: watch::Sender<u32>,
    /// Serials that others have, and that may be ahead of ours.
    pub claims: Claims,
    vote_journal: Mutex<Journal>,
    work_journal: Mutex<Journal>,
}

impl Zones {
    pub fn new(config: &Config) -> Self {
        Self {
            view: ArcSwap::from_pointee(View::empty(config)),
            serials: watch::Sender::new(0),
            changes: watch::Sender::new(()),
            work_edition: ArcSwapOption::empty(),
            work_serials: watch::Sender::new(0),
            claims: Claims::default(),
            vote_journal: Mutex::default(),
            work_journal: Mutex::default(),
        }
    }

    pub fn journal(&self, zone: Kind) -> MutexGuard<'_, Journal> {
        let journal = if zone == Kind::Work {
            &self.work_journal
        } else {
            &self.vote_journal
        };
        journal.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Changes a copy of the view and swaps it in. `change` runs again if another was quicker.
    pub fn update(&self, change: impl Fn(&mut View)) {
        self.view.rcu(|current| {
            let mut next = View::clone(current);
            change(&mut next);
            next
        });
        self.changes.send_replace(());
    }
}
