//! Work that time alone calls for.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use sd_notify::NotifyState;

use crate::policy::live::Live;
use crate::store::Store;
use crate::store::db::Db;
use crate::work::listing::{expiry, sparing};
use crate::work::tables;
use crate::work::traps::{self, counting};

/// Expires listings on time, and deletes what is past keeping.
pub async fn keep_house(db: Db, live: Arc<Live>) {
    let mut failing = false;
    let mut tabled_edition = None;

    let has_watchdog = sd_notify::watchdog_enabled(false, &mut 0);
    for round in 0u64.. {
        let edition = Some(live.settings().edition);
        if tabled_edition != edition {
            tabled_edition = edition;
            write_tables(&db, &live).await;
        }
        let tidy = async {
            if round == 0 {
                db.write(|store, now| store.hurry_far_jobs(now)).await?;
            }
            let live_now = live.clone();
            let expire =
                move |store: &Store, now| {
                    let settings = live_now.settings();
                    // On a full disk, the start could not put the rules on record.
                    sparing::follow_rules(store, &settings.never_rules, &live_now.never(), now)?;
                    let has_more_sources = store.queue_some_listed_sources(now)?;
                    Ok(expiry::catch_up_some(store, &settings.config.listing, now)?
                        || has_more_sources)
                };
            db.write_in_slices(expire).await?;
            let mut more = round % 10 == 0;
            while more {
                let settings = live.settings();
                more = db
                    .write(move |store, now| store.prune(&settings.config, now))
                    .await?;
            }
            anyhow::Ok(())
        };
        let result = tidy.await;
        if let Some(error) = result.as_ref().err().filter(|_| !failing) {
            tracing::error!("cannot expire listings: {error:#}");
        }
        failing = result.is_err();
        // A finished round proves that the tasks and the store's thread are both alive.
        if has_watchdog {
            tell_systemd(NotifyState::Watchdog);
        }
        tokio::time::sleep(Duration::from_millis(500)).await;
    }
}

/// Keeps the traps' counts close behind the hits, so that `trapline traps` has little left to do.
pub async fn count_for_traps(db: Db, live: Arc<Live>) {
    const PAUSE: Duration = Duration::from_secs(1);
    /// While more hits than this come in a pause, the writer is left to them.
    const RUSH: i64 = 1000;
    let mut commits = db.commits();
    let mut counted_for = None;
    let (mut last_hit, mut is_failing) = (0, false);
    loop {
        commits.mark_unchanged();
        let settings = live.settings();
        let look = move |store: &Store, _| {
            Ok((
                traps::to_count(store, &settings.config)?,
                store.last_hit_id()?,
            ))
        };
        let round = async {
            let (traps, latest) = db.read(look).await?;
            if latest - std::mem::replace(&mut last_hit, latest) > RUSH {
                return Ok(true);
            }
            // Once they are counted for our traps, a command may have them counted for a newer config.
            let changed = Some(traps.clone()).filter(|traps| counted_for.as_ref() != Some(traps));
            let count = move |store: &Store, _| {
                let is_rush = store.last_hit_id()? - latest > RUSH;
                Ok(!is_rush && counting::catch_up_some(store, changed.as_ref())?)
            };
            db.write_in_slices(count).await?;
            let is_behind =
                move |store: &Store, _| Ok((counting::is_behind(store, &traps)?, traps));
            let (is_behind, traps) = db.read(is_behind).await?;
            if !is_behind {
                counted_for = Some(traps);
            }
            anyhow::Ok(is_behind)
        };
        let outcome = round.await;
        if let Some(error) = outcome.as_ref().err().filter(|_| !is_failing) {
            tracing::error!("cannot count the traps' hits: {error:#}");
        }
        is_failing = outcome.is_err();
        tokio::time::sleep(PAUSE).await;
        if let Ok(false) = outcome {
            commits.changed().await.ok();
        }
    }
}

/// At the start and after a reload. `status` warns of tables that stay behind.
async fn write_tables(db: &Db, live: &Live) {
    let settings = live.settings();
    if settings.config.intake.tables.is_none() {
        return;
    }
    let write = move |store: &Store, _| tables::write(&settings.config, &store.added_traps()?);
    if let Err(error) = db.write(write).await {
        tracing::error!("{error:#}");
    }
}

/// Finds a damaged page before mail does: soon after the start, and then once a day.
pub async fn check_for_damage(state_dir: PathBuf) {
    tokio::time::sleep(Duration::from_secs(300)).await;
    loop {
        let checked = tokio::task::block_in_place(|| Store::open(&state_dir)?.check_for_damage());
        if let Err(error) = checked {
            tracing::error!("cannot check the store for damage: {error:#}");
        }
        tokio::time::sleep(Duration::from_secs(86_400)).await;
    }
}

pub fn tell_systemd(state: NotifyState) {
    sd_notify::notify(false, &[state]).ok();
}
