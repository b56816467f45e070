//! The counts that are kept for each trap, and what they are kept from.

use std::collections::BTreeMap;

use anyhow::Result;
use rusqlite::Row;
use serde::{Deserialize, Serialize};

use super::Store;
use super::values::{Json, range_at};
use crate::base::clock::Time;
use crate::base::range::{Addr, Range};
use crate::mail::trap::Trap;

pub type TrapId = i64;

/// Stands for mail from Maildirs, files and former traps.
pub const OTHER: TrapId = 0;

/// One trap's counts, or a change to them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TrapCounts {
    pub hits: i64,
    pub last_hit: Option<Time>,
    /// The present listings that its hits hold up.
    pub listings: i64,
    /// Its sources that also send wanted mail.
    pub wanted_senders: i64,
}

pub struct CountedTrap {
    pub id: TrapId,
    /// `None` for [`OTHER`].
    pub trap: Option<Trap>,
    /// Whether it was a trap before the latest regrouping began.
    pub is_former: bool,
    pub is_present: bool,
    pub counts: TrapCounts,
}

/// A number of hits, and how many of them listed their source.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct HostHits(pub i64, pub i64);

/// An address or a /64, as the counts have it.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct CountedHost {
    pub listed: Option<Range>,
    pub is_wanted: bool,
    pub hits: BTreeMap<TrapId, HostHits>,
}

/// A hit to count, or a change to one that has been counted.
pub struct HitEntry {
    pub id: i64,
    pub source: Option<Addr>,
    /// One a line.
    pub recipients: String,
    pub change: HostHits,
    /// Only for a hit to count.
    pub received: Option<Time>,
}

pub enum TrapChange {
    Hit(HitEntry),
    /// Its listing or its wanted mail has changed.
    Host(Addr),
}

fn read_entry(row: &Row) -> rusqlite::Result<HitEntry> {
    Ok(HitEntry {
        id: row.get(0)?,
        source: row.get(1)?,
        recipients: row.get(2)?,
        change: HostHits(row.get(3)?, row.get(4)?),
        received: row.get(5)?,
    })
}

impl Store {
    pub fn counted_traps(&self) -> Result<Vec<CountedTrap>> {
        self.rows("SELECT * FROM trap_counts", [], |row| {
            Ok(CountedTrap {
                id: row.get("id")?,
                trap: row.get("trap")?,
                is_former: row.get("is_former")?,
                is_present: row.get("is_present")?,
                counts: TrapCounts {
                    hits: row.get("hits")?,
                    last_hit: row.get("last_hit")?,
                    listings: row.get("listings")?,
                    wanted_senders: row.get("wanted_senders")?,
                },
            })
        })
    }

    pub fn add_to_trap_counts(&self, trap: TrapId, change: TrapCounts) -> Result<()> {
        let sql = "UPDATE trap_counts SET hits = hits + ?2, listings = listings + ?4, wanted_senders = wanted_senders + ?5,
                       last_hit = iif(hits + ?2 = 0, NULL, coalesce(max(last_hit, ?3), last_hit, ?3))
                   WHERE id = ?1";
        let TrapCounts {
            hits,
            last_hit,
            listings,
            wanted_senders,
        } = change;
        self.run(sql, (trap, hits, last_hit, listings, wanted_senders))
            .map(drop)
    }

    /// The hits up to this one are in the counts.
    pub fn last_counted_hit_id(&self) -> Result<i64> {
        self.meta("hits_counted")
    }

    pub fn note_hits_counted(&self, id: i64) -> Result<()> {
        self.set_meta("hits_counted", id)
    }

    pub fn last_hit_id(&self) -> Result<i64> {
        self.number("SELECT max(id) FROM hits", [])
    }

    pub fn hits_to_count(&self, from: i64, to: i64, limit: u32) -> Result<Vec<HitEntry>> {
        let sql = "SELECT id, source, recipients, 1, outcome = 'listed', received FROM hits
                   WHERE id BETWEEN ? AND ? ORDER BY id LIMIT ?";
        self.rows(sql, (from, to, limit), read_entry)
    }

    pub fn has_trap_changes(&self) -> Result<bool> {
        Ok(self.number("SELECT 1 FROM trap_changes LIMIT 1", [])? == 1)
    }

    /// Removes the oldest changes, and returns them.
    pub fn take_trap_changes(&self, limit: u32) -> Result<Vec<TrapChange>> {
        let sql = "DELETE FROM trap_changes WHERE id < (SELECT min(id) FROM trap_changes) + ?
                   RETURNING hit, source, recipients, hits, listing_hits, NULL";
        self.rows(sql, [limit], |row| match row.get::<_, Option<i64>>(0)? {
            Some(_) => read_entry(row).map(TrapChange::Hit),
            None => row.get(1).map(TrapChange::Host),
        })
    }

    /// The first hit that is still counted for the former traps, while there may be any.
    pub fn next_hit_to_regroup(&self) -> Result<Option<i64>> {
        Ok(Some(self.meta("next_hit_to_regroup")?).filter(|id| *id != 0))
    }

    pub fn begin_regrouping<'a>(&self, present: impl Iterator<Item = &'a Trap>) -> Result<()> {
        let sql =
            "UPDATE trap_counts SET is_former = 1, is_present = trap IS NULL, last_hit = NULL";
        self.run(sql, [])?;
        for trap in present {
            let sql = "INSERT INTO trap_counts (trap) VALUES (?) ON CONFLICT DO UPDATE SET is_present = 1";
            self.run(sql, [trap])?;
        }
        self.note_regrouped_before(1)
    }

    pub fn note_regrouped_before(&self, id: i64) -> Result<()> {
        self.set_meta("next_hit_to_regroup", id)
    }

    pub fn end_regrouping(&self) -> Result<()> {
        self.run("DELETE FROM trap_counts WHERE NOT is_present", [])?;
        self.note_regrouped_before(0)
    }

    pub fn counted_host(&self, host: Addr) -> Result<CountedHost> {
        let sql =
            "SELECT listed_first, listed_last, is_wanted, hits FROM trap_hosts WHERE host = ?";
        let read = |row: &Row| {
            let is_listed = row.get::<_, Option<Addr>>(0)?.is_some();
            Ok(CountedHost {
                listed: is_listed.then(|| range_at(row, 0)).transpose()?,
                is_wanted: row.get(2)?,
                hits: row.get::<_, Json<_>>(3)?.0,
            })
        };
        Ok(self.row(sql, [host], read)?.unwrap_or_default())
    }

    /// A host with no hits is deleted.
    pub fn put_counted_host(&self, host: Addr, counted: &CountedHost) -> Result<()> {
        let (first, last) = counted.listed.map(|one| (one.first, one.last)).unzip();
        let values = (host, first, last, counted.is_wanted, Json(&counted.hits));
        match counted.hits.is_empty() {
            true => self.run("DELETE FROM trap_hosts WHERE host = ?", [host]),
            false => self.run(
                "INSERT OR REPLACE INTO trap_hosts VALUES (?, ?, ?, ?, ?)",
                values,
            ),
        }
        .map(drop)
    }

    /// Returns through how many hosts the trap now holds up the listing.
    pub fn add_hosts_to_listing(&self, listed: Range, trap: TrapId, hosts: i64) -> Result<i64> {
        let key = (listed.first, listed.last, trap);
        let sql = "SELECT hosts FROM trap_listings WHERE first = ? AND last = ? AND trap = ?";
        let hosts = self.number(sql, key)? + hosts;
        if hosts == 0 {
            let sql = "DELETE FROM trap_listings WHERE first = ? AND last = ? AND trap = ?";
            self.run(sql, key)?;
        } else {
            let sql = "INSERT OR REPLACE INTO trap_listings VALUES (?, ?, ?, ?)";
            self.run(sql, (listed.first, listed.last, trap, hosts))?;
        }
        Ok(hosts)
    }
}
