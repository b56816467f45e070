//! Asks again about sources that were listed while their reverse DNS failed, so that a provider's
//! brief fault does not list it for a week.

use std::sync::Arc;

use anyhow::Result;

use super::names::NameLookup;
use super::withdrawal;
use crate::base::clock::{self, Time};
use crate::base::range::Addr;
use crate::policy::judge::NameCheck;
use crate::policy::live::Live;
use crate::store::db::Db;
use crate::store::{LONGEST_WAIT, Store};
use crate::work::queue::Queue;
use crate::work::reload;

/// With the back-off, about a day.
const TRIES: u32 = 32;

pub struct Unnamed {
    pub db: Db,
    pub live: Arc<Live>,
    pub names: NameLookup,
}

impl Queue for Unnamed {
    type Job = (Addr, u32);
    type Key = Addr;

    fn due(&self, store: &Store, now: Time, limit: u32) -> Result<Vec<(Addr, Self::Job)>> {
        Ok(store
            .due_unnamed(now, limit)?
            .into_iter()
            .map(|job| (job.0, job))
            .collect())
    }

    fn concurrency(&self) -> u32 {
        16
    }

    async fn work(&self, (addr, attempts): Self::Job) -> Result<()> {
        let settings = self.live.settings();
        let answer = self.names.check(&settings.never_rules, addr).await;
        let live = self.live.clone();
        let settle = move |store: &Store, now| match answer {
            NameCheck::Spares(name) => {
                reload::note_sparing_name(store, &live, addr, Some(&name), now)?;
                let why = live.never().why_name_spares(&name);
                withdrawal::withdraw_source(
                    store,
                    &settings.config.listing,
                    addr.host(),
                    &why,
                    now,
                )?;
                store.delete_unnamed(addr)
            }
            NameCheck::Unanswered(_) if attempts < TRIES => store.put_unnamed(
                addr,
                now + clock::back_off(attempts, 5, LONGEST_WAIT),
                attempts + 1,
            ),
            _ => store.delete_unnamed(addr),
        };
        self.db.write(settle).await
    }
}
