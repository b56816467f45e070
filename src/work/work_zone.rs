//! Gives the work zone a new serial whenever its content changes, for the secondaries that carry it.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use tokio::task::block_in_place;

use crate::base::digest;
use crate::policy::catalog::Kind;
use crate::policy::live::Live;
use crate::policy::settings::Settings;
use crate::store::db::Db;
use crate::zone::journal::{Difference, Journal, TextSegment};
use crate::zone::{View, Zones, work};

/// Changes that come faster than this share a serial.
const GAP: Duration = Duration::from_millis(200);

pub struct WorkZone {
    pub db: Db,
    pub live: Arc<Live>,
    pub zones: Arc<Zones>,
}

/// A hash of the zone's content that can follow a difference. With it, a restart or a reload that
/// changes nothing costs the secondaries no transfer.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Content(i64);

impl Content {
    fn hash((range, text): &TextSegment) -> i64 {
        digest::fingerprint(&format!("{range} {text}"))
    }

    fn of(view: &View) -> Self {
        let apex = digest::fingerprint(&format!("{:?}", view.catalog));
        Self(work::segments(view).fold(apex, |sum, segment| sum ^ Self::hash(&segment)))
    }

    fn after(self, difference: &Difference) -> Self {
        Self(
            difference
                .removed
                .iter()
                .chain(&difference.added)
                .fold(self.0, |sum, segment| sum ^ Self::hash(segment)),
        )
    }
}

impl WorkZone {
    /// A reload must not cut a round short, or a serial would have no step in the journal.
    pub async fn follow(self) {
        let mut reloads = self.live.reloads();
        let mut changes = self.zones.changes.subscribe();
        loop {
            let settings = self.live.settings();
            if settings.config.dns.allow_work_transfer.is_empty() {
                self.zones.work_edition.store(None);
                self.zones.update(|view| view.work_serial = None);
                reloads.changed().await.ok();
                continue;
            }
            changes.mark_unchanged();
            if let Err(error) = self.publish(&settings).await {
                tracing::error!("the work zone's secondaries are behind: {error:#}");
                tokio::time::sleep(25 * GAP).await;
                continue;
            }
            tokio::time::sleep(GAP).await;
            changes.changed().await.ok();
        }
    }

    async fn publish(&self, settings: &Settings) -> Result<()> {
        let view = self.zones.view.load_full();
        let (stored_serial, stored) = self.db.read(|store, _| store.work_zone_version()).await?;
        let published = self
            .zones
            .work_edition
            .load_full()
            .filter(|edition| edition.work_serial == Some(stored_serial));
        let difference = published
            .as_ref()
            .and_then(|published| block_in_place(|| work::difference(published, &view)));
        let content = match &difference {
            Some(difference) => Content(stored).after(difference),
            None => block_in_place(|| Content::of(&view)),
        };
        let mut serial = stored_serial;
        if content != Content(stored) {
            // The new serial has to be on disk before it is served (RFC 1995 2).
            serial = self
                .db
                .write(move |store, now| store.raise_work_serial(content.0, now))
                .await?;
        }
        let mut journal = self.zones.journal(Kind::Work);
        match difference {
            Some(difference) if serial != stored_serial => {
                journal.record(stored_serial, serial, difference)
            }
            Some(_) => {}
            None => {
                *journal = Journal::open(settings.config.state_dir.join("work.journal"), serial)
            }
        }
        self.zones.work_edition.store(Some(Arc::new(View {
            work_serial: Some(serial),
            ..View::clone(&view)
        })));
        if view.work_serial != Some(serial) {
            self.zones.update(|view| view.work_serial = Some(serial));
            self.zones.work_serials.send_replace(serial);
        }
        Ok(())
    }
}
