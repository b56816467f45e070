//! The listings.

use anyhow::Result;
use rusqlite::Row;

use crate::base::clock::Time;
use crate::base::range::{Addr, Range};
use crate::policy::listing::{Listing, Origin, Outline};
use crate::store::Store;
use crate::store::overlap::{self, class, overlaps};
use crate::store::totals::Total;
use crate::store::values::range_at;

macro_rules! select {
    ($($rest:tt)*) => {
        concat!("SELECT first, last, origin, since, expires, repeats, note, held_until, narrow_from FROM listings ", $($rest)*)
    };
}

fn key(range: Range) -> (u32, Addr, Addr) {
    (class(range), range.first, range.last)
}

pub(super) fn read(row: &Row) -> rusqlite::Result<Listing> {
    Ok(Listing {
        range: range_at(row, 0)?,
        origin: row.get(2)?,
        since: row.get(3)?,
        expires: row.get(4)?,
        repeats: row.get(5)?,
        note: row.get(6)?,
        held_until: row.get(7)?,
        narrow_from: row.get(8)?,
    })
}

impl Store {
    pub fn listing(&self, range: Range) -> Result<Option<Listing>> {
        self.row(
            select!("WHERE class = ? AND first = ? AND last = ?"),
            key(range),
            read,
        )
    }

    /// In zone order: by first address, the wider first.
    pub fn listings_overlapping(&self, range: Range) -> Result<Vec<Listing>> {
        let mut found = overlap::find(
            &self.connection,
            select!("WHERE ", overlaps!()),
            range,
            read,
        )?;
        found.sort_unstable_by_key(|listing| listing.range.zone_order());
        Ok(found)
    }

    pub fn any_listing_overlaps(&self, range: Range) -> Result<bool> {
        Ok(self.first_in_a_listing(range)?.is_some())
    }

    /// The lowest address of the range that some listing has, cut out or not.
    pub fn first_in_a_listing(&self, range: Range) -> Result<Option<Addr>> {
        let sql = concat!("SELECT first, last FROM listings WHERE ", overlaps!());
        let starts =
            overlap::find_lowest(&self.connection, sql, range, 1, |row| row.get::<_, Addr>(0))?;
        Ok(starts.into_iter().min().map(|first| first.max(range.first)))
    }

    /// Gives `work` all the listings, in zone order.
    pub fn with_listings<T>(
        &self,
        work: impl FnOnce(&mut dyn Iterator<Item = Listing>) -> T,
    ) -> Result<T> {
        self.in_zone_order(select!(), read, work)
    }

    /// [`Store::with_listings`], reading only what the zone needs.
    pub fn with_outlines<T>(
        &self,
        work: impl FnOnce(&mut dyn Iterator<Item = Outline>) -> T,
    ) -> Result<T> {
        let select =
            "SELECT first, last, origin, expires IS NULL OR held_until IS NOT NULL FROM listings";
        let read = |row: &Row| {
            Ok(Outline {
                range: range_at(row, 0)?,
                origin: row.get(2)?,
                is_by_hand: row.get(3)?,
            })
        };
        self.without_cache(|| self.in_zone_order(select, read, work))
    }

    /// Each class is stored in zone order, so SQLite merges them as it goes and sorts nothing. An
    /// index in that order would cost every new listing one more page write.
    fn in_zone_order<Item, T>(
        &self,
        select: &str,
        read: impl Fn(&Row) -> rusqlite::Result<Item>,
        work: impl FnOnce(&mut dyn Iterator<Item = Item>) -> T,
    ) -> Result<T> {
        let _snapshot = self
            .connection
            .is_autocommit()
            .then(|| self.connection.unchecked_transaction())
            .transpose()?;
        let mut parts = Vec::new();
        let mut class = -1;
        while let Some(next) = self.row(
            "SELECT class FROM listings WHERE class > ? ORDER BY class LIMIT 1",
            [class],
            |row| row.get(0),
        )? {
            class = next;
            parts.push(format!("{select} WHERE class = {class}"));
        }
        if parts.is_empty() {
            return Ok(work(&mut std::iter::empty()));
        }
        let mut statement = self
            .connection
            .prepare(&(parts.join(" UNION ALL ") + " ORDER BY first, last DESC"))?;
        let mut failure = None;
        let rows = statement.query_map([], read)?;
        let value =
            work(&mut rows.map_while(|row| row.map_err(|error| failure = Some(error)).ok()));
        failure.map_or(Ok(value), |error| Err(error.into()))
    }

    pub fn listing_count(&self, now: Time) -> Result<i64> {
        let overdue = self.number("SELECT count(*) FROM listings WHERE expires <= ?", [now])?;
        Ok(self.total(Total::Listings)? - overdue)
    }

    pub fn expired_listings(&self, now: Time, limit: u32) -> Result<Vec<Listing>> {
        self.rows(select!("WHERE expires <= ? LIMIT ?"), (now, limit), read)
    }

    /// Those whose operator's end has passed, while hits support them.
    pub fn outlasting_listings(&self, now: Time, limit: u32) -> Result<Vec<Listing>> {
        self.rows(
            select!("WHERE held_until < expires AND held_until <= ? LIMIT ?"),
            (now, limit),
            read,
        )
    }

    /// The parts that are listed in the place of a registered range.
    pub fn parts_in_place_of(&self, whole: Range) -> Result<Vec<Listing>> {
        let mut parts = Vec::new();
        for listing in self.listings_overlapping(whole)? {
            let object = self.supporter_of(listing.range)?.and_then(|one| one.object);
            if listing.origin == Origin::Part
                && !listing.is_by_hand()
                && whole.covers(listing.range)
                && object.is_some_and(|object| object.covers(whole))
            {
                parts.push(listing);
            }
        }
        Ok(parts)
    }

    pub fn guesses_to_narrow(&self, by: Time, limit: u32) -> Result<Vec<Listing>> {
        self.rows(select!("WHERE narrow_from <= ? LIMIT ?"), (by, limit), read)
    }

    pub(super) fn put_listing(&self, listing: &Listing) -> Result<()> {
        let Listing {
            range,
            origin,
            since,
            expires,
            repeats,
            note,
            held_until,
            narrow_from,
        } = listing;
        let sql = "INSERT INTO listings (first, last, class, origin, since, expires, repeats, note, held_until, narrow_from)
                   VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10)
                   ON CONFLICT DO UPDATE SET origin = ?4, since = ?5, expires = ?6, repeats = ?7, note = ?8, held_until = ?9, narrow_from = ?10";
        self.run(
            sql,
            (
                range.first,
                range.last,
                class(*range),
                origin,
                since,
                expires,
                repeats,
                note,
                held_until,
                narrow_from,
            ),
        )
        .map(drop)
    }

    pub(super) fn delete_listing(&self, range: Range) -> Result<()> {
        let sql = "DELETE FROM listings WHERE class = ? AND first = ? AND last = ?";
        self.run(sql, key(range)).map(drop)
    }
}
