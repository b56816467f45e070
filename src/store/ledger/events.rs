//! The audit trail, which is also how the daemon learns what a command changed.

use anyhow::Result;
use rusqlite::Row;

use crate::base::clock::Time;
use crate::base::range::Range;
use crate::store::Store;
use crate::store::overlap::{self, class, overlaps};
use crate::store::values::range_at;
use crate::store::values::stored_as_text;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumString, strum::IntoStaticStr,
)]
#[strum(serialize_all = "kebab-case")]
pub enum Change {
    /// A trap hit listed its source.
    Listed,
    /// The registry's answer listed the range around a source.
    Widened,
    /// A narrower listing gave way to a wider one.
    Absorbed,
    Renewed,
    /// The operator listed the range.
    Added,
    Expired,
    /// A manual listing reached the end that the operator gave it.
    Lapsed,
    /// The operator took the range off.
    Removed,
    /// Hits that had lengthened the listing no longer do.
    Shortened,
    /// The evidence for the listing was withdrawn.
    Purged,
    /// The range's administrator took it off.
    Delisted,
    /// An administrator took a smaller object out of a wider listing.
    Freed,
    /// The operator's own end has passed, and hits support the listing.
    Released,
    /// The listing's source turned out to be one that is not listed.
    Withdrawn,
    /// Wanted mail made an address a hole.
    Protected,
    /// Its wanted mail grew old, was taken back, or was outnumbered by its hits.
    Unprotected,
    /// The never-list made a hole, by a rule or for a name.
    Spared,
    Unspared,
    /// What a person had taken out was listed again, by hand or for a hit from there.
    Filled,
    /// What a person had taken out was kept out of a listing that was made later, for earlier hits.
    CutAgain,
    /// The clock had been ahead, so the listing was brought back or given its right dates.
    Redated,
    /// A widened listing gave way to those of its parts that have hit.
    Narrowed,
    /// A domain that users correspond with spares the range from widened listings.
    Vouched,
    Unvouched,
}

stored_as_text!(Change);

impl Change {
    /// Whether it begins or ends a cut that exists with or without a listing around it.
    pub fn is_about_exemption(self) -> bool {
        matches!(
            self,
            Change::Protected
                | Change::Unprotected
                | Change::Spared
                | Change::Unspared
                | Change::Vouched
                | Change::Unvouched
        )
    }

    pub fn alters_zone(self) -> bool {
        self != Change::Renewed
    }
}

#[derive(Debug)]
pub struct Event {
    pub id: i64,
    pub at: Time,
    pub change: Change,
    pub range: Range,
    pub cause: String,
}

macro_rules! select {
    ($($rest:tt)*) => {
        concat!("SELECT first, last, id, at, kind, cause FROM events ", $($rest)*)
    };
}

fn read(row: &Row) -> rusqlite::Result<Event> {
    Ok(Event {
        range: range_at(row, 0)?,
        id: row.get(2)?,
        at: row.get(3)?,
        change: row.get(4)?,
        cause: row.get(5)?,
    })
}

impl Store {
    pub(super) fn record_event(
        &self,
        at: Time,
        change: Change,
        range: Range,
        cause: &str,
    ) -> Result<()> {
        self.run(
            "INSERT INTO events (at, kind, first, last, class, cause) VALUES (?, ?, ?, ?, ?, ?)",
            (at, change, range.first, range.last, class(range), cause),
        )?;
        self.index_events_before(self.connection.last_insert_rowid())?;
        // Most exempt senders are in no listing, and each new serial costs peers a transfer.
        let is_unseen = change.is_about_exemption() && !self.any_listing_overlaps(range)?;
        if change.alters_zone() && !is_unseen {
            self.zone_changed.set(true);
        }
        self.count("event", change.into());
        Ok(())
    }

    pub fn last_event_id(&self) -> Result<i64> {
        self.number("SELECT max(id) FROM events", [])
    }

    pub fn events_after(&self, id: i64) -> Result<Vec<Event>> {
        self.rows(select!("WHERE id > ? ORDER BY id"), [id], read)
    }

    /// The latest `limit` events up to `until` that touch the range, oldest first.
    pub fn events_overlapping(
        &self,
        range: Range,
        until: Time,
        limit: usize,
    ) -> Result<Vec<Event>> {
        // Enough to get past a long run of renewals.
        const MOST_READ: usize = 50_000;
        let mut events = Vec::<Event>::new();
        let mut events_read = 0;
        self.each_event_overlapping(range, |id| {
            if let Some(event) =
                self.row(select!("WHERE id = ? AND +at <= ?"), (id, until), read)?
            {
                // Of a run of renewals only the last tells anything.
                let is_repeat = events.last().is_some_and(|later| {
                    [event.change, later.change] == [Change::Renewed; 2]
                        && event.range == later.range
                });
                events.extend((!is_repeat).then_some(event));
                events_read += 1;
            }
            Ok(events.len() < limit && events_read < MOST_READ)
        })?;
        events.reverse();
        Ok(events)
    }

    /// The expiries, removals and delistings that touch the range.
    pub fn endings_overlapping(&self, range: Range) -> Result<Vec<Event>> {
        let sql = select!(
            "INDEXED BY events_endings WHERE kind IN ('expired', 'removed', 'delisted', 'freed') AND ",
            overlaps!()
        );
        overlap::find(&self.connection, sql, range, read)
    }
}
