//! Checks the listed sources again when the never-list's `rdns:` or `dnswl:` rules change.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use futures_util::future::join_all;

use super::names::NameLookup;
use crate::base::clock::{self, HOUR};
use crate::base::range::Addr;
use crate::base::{digest, text};
use crate::policy::judge::NameCheck;
use crate::policy::live::Live;
use crate::policy::settings::Settings;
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
    pub names: NameLookup,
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
        let rules = &settings.never_rules;
        let patterns = rules.names.iter().map(|pattern| pattern.to_string());
        let written = text::join(
            patterns.chain(rules.allow_lists.iter().map(|zone| format!("dnswl:{zone}"))),
        );
        let fingerprint = if written.is_empty() {
            0
        } else {
            digest::fingerprint(&written)
        };
        if self.db.read(|store, _| store.screened_rules()).await? == fingerprint {
            return Ok(());
        }
        // If the earlier rules come back before this ends, they have to be checked again too.
        self.db
            .write(|store, _| store.note_screened_rules(UNDER_WAY))
            .await?;
        let mut unchecked = if written.is_empty() {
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
        let look_up = async |addr| (addr, self.names.check(&settings.never_rules, addr).await);
        let mut spared = Vec::new();
        let mut unanswered = Vec::new();
        for (addr, answer) in join_all(addrs.into_iter().map(&look_up)).await {
            match answer {
                NameCheck::Spares(name) => spared.push((addr, name)),
                NameCheck::Clear => {}
                _ => unanswered.push(addr),
            }
        }
        if !spared.is_empty() {
            let live = self.live.clone();
            let save = move |store: &Store, now| {
                spared.iter().try_for_each(|(addr, name)| {
                    reload::note_sparing_name(store, &live, *addr, Some(name), now)
                })
            };
            self.db.write(save).await?;
        }
        Ok(unanswered)
    }
}
