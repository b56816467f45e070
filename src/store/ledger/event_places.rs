//! Finds events by their range. An ordinary index would cost every hit a page at a random place, so
//! events are indexed a whole block at a time, which only appends. The newest block is read through.

use anyhow::Result;
use rusqlite::Row;

use crate::base::range::Range;
use crate::store::Store;
use crate::store::overlap::{self, overlaps};
use crate::store::values::range_at;

/// How many ids a block has. It is part of the store's format.
const BLOCK: i64 = 8192;

impl Store {
    /// Call this for each new event.
    pub(super) fn index_events_before(&self, id: i64) -> Result<()> {
        if id % BLOCK == 0 {
            let sql =
                "INSERT OR IGNORE INTO event_places SELECT id / ?1, class, first, id FROM events
                       WHERE id >= ?2 - ?1 AND id < ?2 ORDER BY class, first, id";
            self.run(sql, (BLOCK, id))?;
        }
        Ok(())
    }

    /// Call this once old events have been deleted.
    pub(super) fn forget_empty_event_blocks(&self) -> Result<()> {
        let sql = "DELETE FROM event_places WHERE block < (SELECT min(id) FROM events) / ?";
        self.run(sql, [BLOCK]).map(drop)
    }

    /// Visits the ids of the events that touch a range, the newest first, for as long as `visit`
    /// returns true.
    pub(super) fn each_event_overlapping(
        &self,
        range: Range,
        mut visit: impl FnMut(i64) -> Result<bool>,
    ) -> Result<()> {
        let oldest = self.number("SELECT min(id) FROM events", [])? / BLOCK;
        let newest = self.last_event_id()? / BLOCK;
        for block in (oldest..=newest).rev() {
            // An older daemon that ran on after an upgrade has indexed nothing.
            let sql = "SELECT 1 FROM event_places WHERE block = ? LIMIT 1";
            let mut ids: Vec<i64> = if self.number(sql, [block])? == 0 {
                let sql = "SELECT first, last, id FROM events WHERE id >= ?1 AND id < ?1 + ?2 AND first <= ?3 AND last >= ?4";
                let values = (block * BLOCK, BLOCK, range.last, range.first);
                // By their numbers alone, IPv4 ranges lie inside `::/0`.
                let if_touching = |row: &Row| {
                    range_at(row, 0)?
                        .overlaps(range)
                        .then(|| row.get::<_, i64>(2))
                        .transpose()
                };
                self.rows(sql, values, if_touching)?
                    .into_iter()
                    .flatten()
                    .collect()
            } else {
                let sql = concat!(
                    "SELECT first, last, id FROM event_places CROSS JOIN (SELECT id, last FROM events) ON id = event ",
                    "WHERE block = ?3 AND ",
                    overlaps!()
                );
                overlap::find_in(&self.connection, sql, block, range, |row| row.get(2))?
            };
            ids.sort_unstable();
            for id in ids.into_iter().rev() {
                if !visit(id)? {
                    return Ok(());
                }
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::range::Addr;
    use crate::store::ledger::events::Change;

    fn random_range(random: &mut fastrand::Rng) -> Range {
        match random.u8(..4) {
            0 => Addr(0x2001 << 112 | random.u128(..1 << 90)).network(random.u32(40..=64)),
            _ => Addr::v4(0x0b00_0000 | random.u32(..1 << 22)).network(random.u32(20..=32)),
        }
    }

    #[test]
    fn the_index_finds_what_reading_every_event_finds() {
        let (store, mut random) = (Store::in_memory(), fastrand::Rng::with_seed(1));
        let fill = |store: &Store| {
            for at in 0..3 * BLOCK + 100 {
                store.record_event(at, Change::Added, random_range(&mut random), "")?;
            }
            while store.forget_history(BLOCK + 50, 2000)? {}
            Ok(())
        };
        store.transact(0, fill).unwrap();
        let indexed = store.number("SELECT count(*) FROM event_places", []);
        assert_eq!(indexed.unwrap(), 2 * BLOCK);

        let events = store.events_after(0).unwrap();
        let windows = (0..100).map(|_| random_range(&mut random));
        for window in windows.chain([Range::ALL_V4, Range::ALL_V6]) {
            let mut found = Vec::new();
            let note = |id| {
                found.push(id);
                Ok(true)
            };
            store.each_event_overlapping(window, note).unwrap();
            let touching = events.iter().filter(|event| event.range.overlaps(window));
            let expected: Vec<_> = touching.map(|event| event.id).rev().collect();
            assert_eq!(found, expected, "{window}");
        }
    }
}
