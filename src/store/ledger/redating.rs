//! The ledger's part when the clock jumps: see `policy::clock_jump`.

use std::collections::{HashMap, HashSet};

use anyhow::Result;

use super::events::{Change, Event};
use super::{Ledger, cuts, listings};
use crate::base::clock::Time;
use crate::base::range::{Addr, Range};
use crate::base::range_set::RangeSet;
use crate::policy::cut::{Cut, CutKind, Ground, NAME_LASTS};
use crate::policy::listing::Listing;
use crate::store::Store;
use crate::store::overlap::class;
use crate::store::shelf::LISTINGS_DEPENDENTS;
use crate::store::values::range_at;

const CAUSE: &str = "only a wrong clock had ended it";

impl Store {
    /// Each as it first was, before time had changed or ended it.
    pub fn shelved_listings(&self) -> Result<Vec<Listing>> {
        if !self.has_shelf("listings")? {
            return Ok(Vec::new());
        }
        let sql =
            "SELECT first, last, origin, since, expires, repeats, note, held_until, narrow_from
                   FROM shelved_listings ORDER BY rowid";
        let mut shelved = self.rows(sql, [], listings::read)?;
        let mut seen = HashSet::new();
        shelved.retain(|listing| seen.insert(listing.range));
        Ok(shelved)
    }

    /// The latest date of the events after this one.
    pub fn latest_event_time_after(&self, id: i64) -> Result<Time> {
        self.number("SELECT max(at) FROM events NOT INDEXED WHERE id > ?", [id])
    }

    /// The events that are dated after `now`, the oldest first.
    pub fn future_events(&self, now: Time) -> Result<Vec<Event>> {
        match self.number(
            "SELECT min(id) FROM events INDEXED BY events_age WHERE at > ?",
            [now],
        )? {
            0 => Ok(Vec::new()),
            first => {
                let mut events = self.events_after(first - 1)?;
                events.retain(|event| event.at > now);
                Ok(events)
            }
        }
    }
}

impl Ledger<'_> {
    /// Call this before time ends or changes a listing, while the clock is in doubt.
    pub fn shelve_listing(&self, range: Range) -> Result<()> {
        let (store, ends) = (self.store, (range.first, range.last));
        let key = (class(range), range.first, range.last);
        store.shelve("listings", "class = ? AND first = ? AND last = ?", key)?;
        for table in LISTINGS_DEPENDENTS {
            let within = match table {
                "supporters" => "host BETWEEN ?1 AND ?2 AND ",
                _ => "",
            };
            store.shelve(
                table,
                &format!("{within}listed_first = ?1 AND listed_last = ?2"),
                ends,
            )?;
        }
        let taken_out = store.cuts_overlapping(CutKind::TakenOut, range)?;
        taken_out.iter().try_for_each(|cut| self.shelve_cut(cut))
    }

    pub fn shelve_cut(&self, cut: &Cut) -> Result<()> {
        self.store.shelve("cuts", cuts::IS_THE_CUT, cuts::key(cut))
    }

    /// No return of the clock lists any of this range again.
    pub fn take_out_of_shelf(&self, range: Range) -> Result<()> {
        let store = self.store;
        if !store.has_shelf("listings")? {
            return Ok(());
        }
        let ends = (range.first, range.last);
        store.run(
            "DELETE FROM shelved_listings WHERE first >= ? AND last <= ?",
            ends,
        )?;
        store.shelve("cuts", "0", [])?;
        let sql = "INSERT INTO shelved_cuts (kind, class, first, last, detail, since) VALUES (?, ?, ?, ?, ?, 0)";
        store.run(sql, cuts::key(&Cut::taken_out(range))).map(drop)
    }

    /// No return of the clock brings back a listing for spam that this source supported.
    pub fn withdraw_from_shelf(&self, source: Addr) -> Result<()> {
        if self.store.has_shelf("listings")? {
            let sql = "DELETE FROM shelved_listings WHERE held_until IS NULL AND (first, last) IN (
                           SELECT listed_first, listed_last FROM shelved_supporters WHERE host = ?)";
            self.store.run(sql, [source.host().first])?;
        }
        Ok(())
    }

    /// Dates to now all that is dated later. `listings` replace those of their ranges, or bring back
    /// shelved ones, which get their holes, supporters and requests again.
    pub fn return_from_the_future(&self, listings: &[Listing]) -> Result<()> {
        let (store, now) = (self.store, self.now);
        let mut added = Vec::new();
        let mut expiries = HashMap::<Range, Vec<i64>>::new();
        for event in store.future_events(now)? {
            added.extend((event.change == Change::Added).then_some(event.range));
            if matches!(event.change, Change::Expired | Change::Lapsed) {
                expiries.entry(event.range).or_default().push(event.id);
            }
        }
        for listing in listings {
            let cause = match expiries.contains_key(&listing.range) {
                true => CAUSE,
                false => "its dates came from a wrong clock",
            };
            self.list(listing, Change::Redated, cause)?;
            if store.has_shelf("listings")? {
                store.run(
                    "DELETE FROM shelved_listings WHERE first = ? AND last = ?",
                    (listing.range.first, listing.range.last),
                )?;
            }
            // They would count as terms served, and lengthen the next one.
            for id in expiries.remove(&listing.range).unwrap_or_default() {
                store.run("DELETE FROM events WHERE id = ?", [id])?;
            }
        }
        let restored = listings.iter().map(|listing| listing.range).collect();
        self.unshelve_cuts(&restored, &added.into())?;
        let is_listed =
            "EXISTS (SELECT 1 FROM listings WHERE class IN (SELECT DISTINCT class FROM listings)
                         AND first = listed_first AND last = listed_last)";
        for table in LISTINGS_DEPENDENTS {
            store.unshelve(table, is_listed)?;
        }
        store.run("UPDATE events SET at = ?1 WHERE at > ?1", [now])?;
        store.run(
            "DELETE FROM history WHERE until > ?1 AND since >= ?1",
            [now],
        )?;
        store.run("UPDATE history SET until = ?1 WHERE until > ?1", [now])?;
        store.run("UPDATE cuts SET since = ?1 WHERE since > ?1", [now])?;
        store.run(
            "UPDATE cuts SET expires = ?1 WHERE expires > ?1",
            [now + NAME_LASTS],
        )?;
        match store.history_begins()? {
            Some(begins) => store.set_meta("history_begins", begins.min(now)),
            None => Ok(()),
        }
    }

    /// A hole comes back only in a `restored` listing, and not if it would have been filled meanwhile.
    fn unshelve_cuts(&self, restored: &RangeSet, added: &RangeSet) -> Result<()> {
        let store = self.store;
        if !store.has_shelf("cuts")? {
            return Ok(());
        }
        let sql = "SELECT first, last, kind, detail, expires FROM shelved_cuts WHERE coalesce(expires > ?, 1)";
        let read = |row: &rusqlite::Row| Ok((range_at(row, 0)?, cuts::read(row)?, row.get(4)?));
        for (range, cut, expires) in store.rows::<(_, _, Option<Time>)>(sql, [self.now], read)? {
            let (is_wanted, change) = match cut.ground {
                Ground::TakenOut(whole) => {
                    let is_filled =
                        added.covers(range) || store.last_counted_hit(whole)? > Some(self.now);
                    (restored.cuts(range) && !is_filled, Change::CutAgain)
                }
                _ => (store.name_cut(range.first)?.is_none(), Change::Spared),
            };
            if is_wanted && store.put_cut(&cut, self.now, expires)? {
                self.record(change, range, CAUSE)?;
            }
        }
        Ok(())
    }

    /// Moves every date, so that all ages stay as they are.
    pub fn shift_dates(&self, by: i64) -> Result<()> {
        let store = self.store;
        store.shift_columns(
            "listings",
            &["since", "expires", "held_until", "narrow_from"],
            by,
        )?;
        store.shift_columns("cuts", &["since", "expires"], by)?;
        store.shift_columns("history", &["since", "until"], by)?;
        store.shift_columns("events", &["at"], by)?;
        match store.history_begins()? {
            Some(begins) => store.set_meta("history_begins", begins + by),
            None => Ok(()),
        }
    }
}
