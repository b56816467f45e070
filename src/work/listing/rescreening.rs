//! Checks the listed sources again when the never-list's `rdns:` rules change.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use futures_util::future::join_all;

use crate::base::clock::{self, HOUR};
use crate::base::range::Addr;
use crate::base::{digest, text};
use crate::policy::live::Live;
use crate::policy::settings::Settings;
use crate::remote::resolver::Resolver;
use crate::store::Store;
use crate::store::db::Db;
use crate::work::reload;

/// Stands in the place of the rules' fingerprint.
const UNDER_WAY: i64 = -1;
const AT_ONCE: usize = 32;
/// With the back-off, about an hour. Some reverse zones never answer.
const TRIES: u32 = 11;

pub struct Rescreening {
    pub db: Db,
    pub live: Arc<Live>,
    pub resolver: Arc<Resolver>,
}

impl Rescreening {
    pub async fn follow(self) {
        let check = async |settings: Arc<Settings>| {
            while let Err(error) = self.check_all(&settings).await {
                tracing::error!("never-list: cannot check the sources' reverse names: {error:#}");
                tokio::time::sleep(Duration::from_secs(60)).await;
            }
        };
        self.live.for_each_settings(&check).await;
    }

    async fn check_all(&self, settings: &Settings) -> Result<()> {
        let patterns = &settings.never_rules.names;
        let fingerprint = if patterns.is_empty() {
            0
        } else {
            digest::fingerprint(&text::join(patterns))
        };
        if self.db.read(|store, _| store.screened_rules()).await? == fingerprint {
            return Ok(());
        }
        // Going back to the earlier rules meanwhile must not pass for no change.
        self.db
            .write(|store, _| store.note_screened_rules(UNDER_WAY))
            .await?;
        let mut unchecked = if patterns.is_empty() {
            Vec::new()
        } else {
            self.db.read(|store, _| store.source_addresses()).await?
        };
        for attempt in 0..TRIES {
            for some in std::mem::take(&mut unchecked).chunks(AT_ONCE) {
                unchecked.extend(self.spare_by_name(settings, some.to_vec()).await?);
            }
            if unchecked.is_empty() {
                break;
            }
            tokio::time::sleep(Duration::from_secs(clock::back_off(attempt, 2, HOUR) as u64)).await;
        }
        self.db
            .write(move |store, _| store.note_screened_rules(fingerprint))
            .await
    }

    /// Spares those whose reverse name fits a rule, and returns those that DNS could not tell about.
    pub async fn spare_by_name(&self, settings: &Settings, addrs: Vec<Addr>) -> Result<Vec<Addr>> {
        let look_up = async |addr| {
            (
                addr,
                self.resolver
                    .confirmed_name(addr, |name| settings.never_rules.spares_name(name))
                    .await,
            )
        };
        let mut spared = Vec::new();
        let mut unanswered = Vec::new();
        for (addr, answer) in join_all(addrs.into_iter().map(&look_up)).await {
            match answer {
                Ok(name) => spared.extend(name.map(|name| (addr, name))),
                Err(_) => unanswered.push(addr),
            }
        }
        if !spared.is_empty() {
            let save = move |store: &Store, now| {
                spared
                    .iter()
                    .try_for_each(|(addr, name)| store.put_spared(*addr, name, now))
            };
            self.db.write(save).await?;
            reload::never_list(&self.db, &self.live).await?;
        }
        Ok(unanswered)
    }
}
