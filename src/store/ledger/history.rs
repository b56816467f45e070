//! What was listed and cut at a past time. The rows that are still in force supply their own past,
//! so a renewal writes nothing here, and a question costs a few index searches.

use anyhow::Result;
use rusqlite::Row;

use super::cuts;
use crate::base::clock::Time;
use crate::base::range::{Addr, Range};
use crate::policy::cut::{Cut, CutKind};
use crate::policy::listing::Listing;
use crate::policy::survey::Survey;
use crate::store::Store;
use crate::store::overlap::{self, class, overlaps};
use crate::store::values::range_at;

const LISTING: &str = "listing";
const LISTING_BY_HAND: &str = "listing-by-hand";
const INSERT: &str = "INSERT INTO history (class, first, last, kind, origin, detail, since, until)
                      VALUES (?, ?, ?, ?, ?, ?, ?, ?)";

enum Former {
    /// With the row's id. Its `expires` is when it ended or changed.
    Listing(Listing, i64),
    Cut(Cut),
}

fn read_if_in_force(row: &Row, time: Time) -> rusqlite::Result<Option<Former>> {
    let (since, until): (Time, Time) = (row.get(5)?, row.get(6)?);
    if !(since..until).contains(&time) {
        return Ok(None);
    }
    let kind = row.get_ref(2)?.as_str()?;
    if ![LISTING, LISTING_BY_HAND].contains(&kind) {
        return Ok(Some(Former::Cut(cuts::read(row)?)));
    }
    let listing = Listing {
        range: range_at(row, 0)?,
        origin: row.get(4)?,
        since,
        expires: Some(until),
        repeats: 0,
        narrow_from: None,
        note: String::from_utf8_lossy(row.get_ref(3)?.as_blob()?).into(),
        held_until: (kind == LISTING_BY_HAND).then_some(until),
    };
    Ok(Some(Former::Listing(listing, row.get(7)?)))
}

impl Store {
    /// The earliest time that history can tell about.
    pub fn history_begins(&self) -> Result<Option<Time>> {
        Ok(Some(self.meta("history_begins")?).filter(|time| *time != 0))
    }

    /// Returns whether it has begun just now.
    pub(super) fn begin_history(&self, now: Time) -> Result<bool> {
        let is_first = self.history_begins()?.is_none();
        if is_first {
            self.set_meta("history_begins", now)?;
        }
        Ok(is_first)
    }

    /// A range as it was once all changes of that second had been made. `None` if that is before
    /// history begins.
    pub fn survey_at(&self, window: Range, time: Time) -> Result<Option<Survey>> {
        if self.history_begins()?.is_none_or(|begins| time < begins) {
            return Ok(None);
        }
        let sql = concat!(
            "SELECT first, last, kind, detail, origin, since, until, id FROM history WHERE ",
            overlaps!()
        );
        let mut listings = Vec::new();
        let mut cuts = Vec::new();
        let read = |row: &Row| read_if_in_force(row, time);
        for former in overlap::find(&self.connection, sql, window, read)? {
            match former {
                Some(Former::Listing(listing, id)) => listings.push((listing, id)),
                Some(Former::Cut(cut)) => cuts.push(cut),
                None => {}
            }
        }
        let current = self.listings_overlapping(window)?.into_iter();
        let current = current.filter(|listing| listing.since <= time);
        listings.extend(current.map(|listing| (listing, i64::MAX)));
        // Every state of a listing starts at its `since`. The one that ended first after `time` held then.
        listings.sort_by_key(|(listing, id)| (listing.range, *id));
        listings.dedup_by_key(|(listing, _)| listing.range);
        for kind in CutKind::STRONGEST_FIRST {
            cuts.extend(self.cuts_since(kind, window, time)?);
        }
        let listings = listings.into_iter().map(|(listing, _)| listing).collect();
        Ok(Some(Survey::new(window, listings, cuts)))
    }

    /// When the first listing began and the last one ended, of those that lasted beyond `time`. One
    /// that is in force has no end.
    pub fn listed_span(&self, time: Time) -> Result<Option<(Time, Time)>> {
        let sql = "SELECT min(since), max(until) FROM (
                       SELECT since, until FROM history WHERE until > ? AND kind IN (?, ?)
                       UNION ALL SELECT since, ? FROM listings)";
        let read = |row: &Row| Ok(Option::zip(row.get(0)?, row.get(1)?));
        let values = (time, LISTING, LISTING_BY_HAND, Time::MAX);
        Ok(self.row(sql, values, read)?.flatten())
    }

    /// The addresses whose name stopped sparing them after `time`.
    pub fn named_until_after(&self, time: Time) -> Result<Vec<Addr>> {
        let sql =
            "SELECT first FROM history INDEXED BY history_age WHERE until > ? AND kind = 'name'";
        self.rows(sql, [time], |row| row.get(0))
    }

    pub(super) fn archive_listing(&self, listing: &Listing, until: Time) -> Result<()> {
        let Listing {
            range,
            origin,
            since,
            ..
        } = *listing;
        let kind = if listing.is_by_hand() {
            LISTING_BY_HAND
        } else {
            LISTING
        };
        let (first, last, note) = (range.first, range.last, listing.note.as_bytes());
        if since < until {
            let values = (class(range), first, last, kind, origin, note, since, until);
            self.run(INSERT, values)?;
        }
        Ok(())
    }

    pub(super) fn archive_cut(&self, cut: &Cut, since: Time, until: Time) -> Result<()> {
        let Range { first, last } = cut.range;
        let (kind, detail) = (cut.ground.kind(), cuts::detail_of(&cut.ground));
        if since < until {
            let origin = rusqlite::types::Null;
            let values = (
                class(cut.range),
                first,
                last,
                kind,
                origin,
                detail,
                since,
                until,
            );
            self.run(INSERT, values)?;
        }
        Ok(())
    }

    /// Deletes up to `limit` events and as many rows of history that are older than `before`.
    /// Returns whether there may be more.
    pub(in crate::store) fn forget_history(&self, before: Time, limit: usize) -> Result<bool> {
        // The newest event stays, so that ids never start again.
        let events = self.run(
            "DELETE FROM events WHERE id IN (
                 SELECT id FROM events WHERE at < ? AND id < (SELECT max(id) FROM events) LIMIT ?)",
            (before, limit as i64),
        )?;
        self.forget_empty_event_blocks()?;
        let ends: Vec<Time> = self.rows(
            "DELETE FROM history WHERE id IN (SELECT id FROM history WHERE until < ? LIMIT ?) RETURNING until",
            (before, limit as i64),
            |row| row.get(0),
        )?;
        // Up to the end of a deleted row, an answer could now be wrong.
        if let Some(&latest) = ends.iter().max()
            && self.history_begins()?.is_some_and(|begins| begins < latest)
        {
            self.set_meta("history_begins", latest)?;
        }
        Ok(events.max(ends.len()) >= limit)
    }
}
