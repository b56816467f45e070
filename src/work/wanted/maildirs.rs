//! Follows the Maildirs that `wanted.maildirs` names.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::task::block_in_place;

use super::follow::{self, Follower, Round};
use crate::base::clock::{self, MINUTE, Time};
use crate::mail::mailbox::Mailbox;
use crate::mail::maildir::Maildir;
use crate::mail::roots::{self, Root};
use crate::policy::config::Config;
use crate::policy::live::Live;
use crate::policy::settings::Settings;
use crate::policy::wanted::CREDIT_LASTS;
use crate::store::Store;
use crate::store::conditions::Ailing;
use crate::store::db::Db;

const SHORTEST_REST: Duration = Duration::from_secs(2);
const LONGEST_REST: Duration = Duration::from_secs(300);

pub struct Maildirs {
    pub db: Db,
    pub live: Arc<Live>,
}

impl Maildirs {
    /// However many mailboxes there are, looking takes a small share of the time.
    pub async fn follow(self) {
        let follow_with = async |settings: Arc<Settings>| {
            let mut last_fault = None;
            while !settings.config.wanted.maildirs.is_empty() {
                let start = Instant::now();
                let fault = match self.look(&settings, |_| {}).await {
                    Ok(round) => round.faults.into_iter().next(),
                    Err(error) => Some(format!("{error:#}")),
                };
                if let Some(fault) = fault.as_ref().filter(|_| last_fault.is_none()) {
                    tracing::warn!(
                        "wanted.maildirs: {fault}; that is no fault if trapline-wanted.timer reads them"
                    );
                }
                last_fault = fault;
                tokio::time::sleep((start.elapsed() * 20).clamp(SHORTEST_REST, LONGEST_REST)).await;
            }
        };
        self.live.for_each_settings(&follow_with).await;
    }

    pub async fn look(
        &self,
        settings: &Arc<Settings>,
        mut progress: impl FnMut(&Round) + Send,
    ) -> Result<Round> {
        let mut round = Round::default();
        let now = clock::now();
        let oldest = now - CREDIT_LASTS;
        let mut mailboxes = block_in_place(|| mailboxes(settings, now, oldest, &mut round.faults));
        let follower = Follower {
            db: self.db.clone(),
            settings: settings.clone(),
        };
        follower
            .look(&mut mailboxes, &mut round, &mut progress)
            .await?;
        if round.mailboxes == 0 && round.faults.is_empty() {
            round.faults.push("no Maildir fits its patterns".into());
        }
        let fault = round.faults.first().cloned();
        let note = move |store: &Store, now: Time| {
            let is_news = fault.is_none() && (now - store.mailboxes_read()?).abs() > 10 * MINUTE;
            if is_news {
                store.note_mailboxes_read(now)?;
            }
            store.note_condition(&Ailing::Mailboxes, fault.as_deref(), now)?;
            Ok(is_news)
        };
        if self.db.write(note).await? {
            follow::forget_vanished(&self.db, settings.clone(), false).await?;
        }
        Ok(round)
    }
}

/// The followed Maildirs. Files that were written before `oldest` are not read.
pub fn mailboxes(
    settings: &Settings,
    now: Time,
    oldest: Time,
    faults: &mut Vec<String>,
) -> Vec<Box<dyn Mailbox>> {
    let open = |root| -> Box<dyn Mailbox> {
        let names = settings.folder_names.clone();
        Box::new(Maildir::new(root, names, now, oldest))
    };
    let roots = matching(&settings.config, faults);
    roots.into_iter().map(open).collect()
}

/// The mailboxes that `wanted.maildirs` names, apart from our own traps and requests.
fn matching(config: &Config, faults: &mut Vec<String>) -> Vec<Root> {
    let requests = config.delist.iter().flat_map(|delist| &delist.maildir);
    let own: Vec<_> = config.intake.maildirs.iter().chain(requests).collect();
    let own: Vec<_> = own
        .into_iter()
        .map(|own| own.canonicalize().unwrap_or(own.clone()))
        .collect();
    let mut roots = roots::matching(&config.wanted.maildirs, faults);
    roots.retain(|root| !own.iter().any(|own| roots::overlap(own, &root.real)));
    roots
}
