//! Follows the mailboxes that `[[wanted.imap]]` names, each in a task of its own.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::sync::Semaphore;
use tokio::task::{AbortHandle, JoinSet, block_in_place};
use tokio::time::{sleep, timeout};

use super::follow::{self, Follower, Round};
use crate::base::text;
use crate::mail::mailbox::Mailbox;
use crate::policy::config::ImapAccount;
use crate::policy::live::Live;
use crate::policy::settings::Settings;
use crate::remote::imap::{self, ImapMailbox};
use crate::store::Store;
use crate::store::conditions::Ailing;
use crate::store::db::Db;

/// The rest between two passes over a mailbox doubles for as long as nothing changes in it.
const SHORTEST_REST: Duration = Duration::from_secs(2);
const LONGEST_REST: Duration = Duration::from_secs(600);
/// Servers lock out a client that keeps failing to log in.
const SHORTEST_REST_AFTER_FAULT: Duration = Duration::from_secs(10);
const READ_USERS_EVERY: Duration = Duration::from_secs(10);
const FORGET_EVERY: Duration = Duration::from_secs(3600);
/// A pass that takes longer no longer holds up the account's other mailboxes.
const BRISK: Duration = Duration::from_secs(2);

/// Shares one account's connections among its mailboxes.
struct Turns {
    brisk: Arc<Semaphore>,
    all: Semaphore,
}

/// One mailbox to follow.
#[derive(Clone)]
struct Target {
    account: Arc<ImapAccount>,
    user: Option<String>,
    turns: Arc<Turns>,
}

/// The mailboxes that the accounts have at present, by name.
#[derive(Default)]
struct Roll {
    targets: BTreeMap<String, Target>,
    /// The accounts whose users are unknown, each with the reason.
    faults: BTreeMap<String, String>,
}

impl Roll {
    fn accounts(settings: &Settings) -> Vec<Target> {
        let target = |account: &ImapAccount| Target {
            account: Arc::new(account.clone()),
            user: None,
            turns: Arc::new(Turns {
                brisk: Arc::new(Semaphore::new(4)),
                all: Semaphore::new(24),
            }),
        };
        settings.config.wanted.imap.iter().map(target).collect()
    }

    fn call(accounts: &[Target]) -> Self {
        let mut roll = Self::default();
        for own in accounts {
            let url = &own.account.url;
            let users = block_in_place(|| imap::users(&own.account)).unwrap_or_else(|why| {
                let name = url.name(None);
                roll.faults.insert(name.clone(), format!("{name}: {why}"));
                Default::default()
            });
            for user in users {
                let name = url.name(user.as_deref());
                roll.targets.insert(
                    name,
                    Target {
                        user,
                        ..own.clone()
                    },
                );
            }
        }
        roll
    }
}

/// The followed mailboxes. Each connects when it is first used.
pub fn mailboxes(settings: &Settings, faults: &mut Vec<String>) -> Vec<Box<dyn Mailbox>> {
    let roll = Roll::call(&Roll::accounts(settings));
    faults.extend(roll.faults.into_values());
    let open = |target: Target| -> Box<dyn Mailbox> {
        let names = settings.folder_names.clone();
        Box::new(ImapMailbox::new(target.account, target.user, names))
    };
    roll.targets.into_values().map(open).collect()
}

#[derive(Clone)]
pub struct ImapAccounts {
    pub db: Db,
    pub live: Arc<Live>,
}

impl ImapAccounts {
    pub async fn follow(self) {
        let follow_with = |settings| self.follow_with(settings);
        self.live.for_each_settings(follow_with).await;
    }

    /// Keeps one task running for each mailbox, as `users_file` changes.
    async fn follow_with(&self, settings: Arc<Settings>) {
        let accounts = Roll::accounts(&settings);
        let mut tasks = JoinSet::new();
        let mut running = HashMap::<String, (AbortHandle, Arc<AtomicBool>)>::new();
        let mut last_forgetting = Instant::now();
        loop {
            let roll = Roll::call(&accounts);
            let mut outcome = self.note_roll(&roll).await;
            running.retain(|name, (task, _)| {
                let stays = roll.targets.contains_key(name);
                if !stays {
                    task.abort();
                }
                stays
            });
            while tasks.try_join_next().is_some() {}
            for (name, target) in roll.targets {
                running.entry(name).or_insert_with(|| {
                    let was_looked_for = Arc::<AtomicBool>::default();
                    let task =
                        self.clone()
                            .follow_one(settings.clone(), target, was_looked_for.clone());
                    (tasks.spawn(task), was_looked_for)
                });
            }
            let has_looked_for_all = roll.faults.is_empty()
                && running
                    .values()
                    .all(|(_, done)| done.load(Ordering::Relaxed));
            if has_looked_for_all && last_forgetting.elapsed() >= FORGET_EVERY {
                last_forgetting = Instant::now();
                outcome =
                    outcome.and(follow::forget_vanished(&self.db, settings.clone(), true).await);
            }
            if let Err(error) = outcome {
                tracing::error!("wanted.imap: {error:#}");
            }
            sleep(if accounts.is_empty() {
                FORGET_EVERY
            } else {
                READ_USERS_EVERY
            })
            .await;
        }
    }

    async fn follow_one(
        self,
        settings: Arc<Settings>,
        target: Target,
        was_looked_for: Arc<AtomicBool>,
    ) {
        let mut rest = Duration::ZERO;
        loop {
            let outcome = self.look_at(&settings, &target, &AtomicUsize::new(0)).await;
            was_looked_for.store(outcome.is_ok(), Ordering::Relaxed);
            let least = match outcome {
                Ok((round, _)) if !round.faults.is_empty() => {
                    (rest * 2).max(SHORTEST_REST_AFTER_FAULT)
                }
                Ok((round, took)) if round.files_read + round.files_gone > 0 => took * 10,
                Ok((_, took)) => (rest * 2).max(took * 10),
                Err(error) => {
                    tracing::error!("wanted.imap: {error:#}");
                    (rest * 2).max(SHORTEST_REST_AFTER_FAULT)
                }
            };
            rest = least.clamp(SHORTEST_REST, LONGEST_REST);
            sleep(rest).await;
        }
    }

    /// One pass over all mailboxes. `progress` is told how many messages have been read.
    pub async fn look(
        &self,
        settings: &Arc<Settings>,
        mut progress: impl FnMut(usize),
    ) -> Result<Round> {
        let roll = Roll::call(&Roll::accounts(settings));
        self.note_roll(&roll).await?;
        let read = Arc::new(AtomicUsize::new(0));
        let mut tasks = JoinSet::new();
        for target in roll.targets.into_values() {
            let (this, settings, read) = (self.clone(), settings.clone(), read.clone());
            tasks.spawn(async move { this.look_at(&settings, &target, &read).await });
        }
        let mut all = Round::default();
        while !tasks.is_empty() {
            if let Ok(Some(ended)) = timeout(Duration::from_millis(200), tasks.join_next()).await {
                let (round, _) = ended??;
                all.mailboxes += round.mailboxes;
                all.files_read += round.files_read;
                all.files_gone += round.files_gone;
                all.faults.extend(round.faults);
            }
            progress(read.load(Ordering::Relaxed));
        }
        if roll.faults.is_empty() {
            follow::forget_vanished(&self.db, settings.clone(), true).await?;
        }
        all.faults.extend(roll.faults.into_values());
        Ok(all)
    }

    /// Also returns how long it took, once it had its turn.
    async fn look_at(
        &self,
        settings: &Arc<Settings>,
        target: &Target,
        read: &AtomicUsize,
    ) -> Result<(Round, Duration)> {
        let _connection = target.turns.all.acquire().await?;
        let turn = target.turns.brisk.clone().acquire_owned().await?;
        let mut lease = JoinSet::new();
        lease.spawn(async move {
            sleep(BRISK).await;
            drop(turn);
        });
        let start = Instant::now();
        let names = settings.folder_names.clone();
        let mailbox = ImapMailbox::new(target.account.clone(), target.user.clone(), names);
        let name = mailbox.name();
        let follower = Follower {
            db: self.db.clone(),
            settings: settings.clone(),
        };
        let (mut round, mut counted) = (Round::default(), 0);
        let mut count = |round: &Round| {
            read.fetch_add(round.files_read - counted, Ordering::Relaxed);
            counted = round.files_read;
        };
        let mut mailboxes: [Box<dyn Mailbox>; 1] = [Box::new(mailbox)];
        follower
            .look(&mut mailboxes, &mut round, &mut count)
            .await?;
        self.note(name, round.faults.first().cloned()).await?;
        Ok((round, start.elapsed()))
    }

    /// Keeps a mailbox's fault where `status` finds it, and logs when it begins and ends.
    async fn note(&self, name: String, fault: Option<String>) -> Result<()> {
        let about = Ailing::Imap(name.clone());
        let key = about.clone();
        let known = self.db.read(move |store, _| store.condition(&key)).await?;
        match (&known, &fault) {
            _ if known.as_ref().map(|known| &known.detail) == fault.as_ref() => return Ok(()),
            (None, Some(fault)) => tracing::warn!("wanted.imap: {}", text::printable(fault)),
            (Some(_), None) => tracing::info!("wanted.imap: {name} is no longer at fault"),
            _ => {}
        }
        let note = move |store: &Store, now| {
            store.note_condition(&about, None, now)?;
            let since = known.map_or(now, |known| known.since);
            store
                .note_condition(&about, fault.as_deref(), since)
                .map(drop)
        };
        self.db.write(note).await
    }

    /// Notes the roll's faults, and ends those of mailboxes that are no longer on it.
    async fn note_roll(&self, roll: &Roll) -> Result<()> {
        let current: HashSet<_> = roll.targets.keys().chain(roll.faults.keys()).collect();
        for (name, _) in self.db.read(|store, _| store.imap_conditions()).await? {
            if !current.contains(&name) {
                self.note(name, None).await?;
            }
        }
        for (name, fault) in &roll.faults {
            self.note(name.clone(), Some(fault.clone())).await?;
        }
        Ok(())
    }
}
