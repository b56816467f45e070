//! Counts of decisions, by day and in total, named `group.name`.

use std::collections::BTreeMap;

use anyhow::Result;

use super::Store;
use crate::base::clock::{DAY, Time};

impl Store {
    /// Counts one, as part of the open transaction.
    pub fn count(&self, group: &'static str, name: &'static str) {
        *self
            .pending_counts
            .borrow_mut()
            .entry((group, name))
            .or_default() += 1;
    }

    pub(super) fn flush_counts(&self, now: Time) -> Result<()> {
        let sql = "INSERT INTO counters VALUES (0, ?2, ?3), (?1, ?2, ?3) ON CONFLICT DO UPDATE SET value = value + ?3";
        for ((group, name), count) in self.pending_counts.take() {
            self.run(sql, ((now / DAY).max(1), format!("{group}.{name}"), count))?;
        }
        Ok(())
    }

    /// The start of the first day that has counts. After 400 days, the totals reach back further.
    pub fn counting_since(&self) -> Result<Option<Time>> {
        let day = self.number("SELECT min(day) FROM counters WHERE day > 0", [])?;
        Ok((day > 0).then_some(day * DAY))
    }

    /// A group's counts since the store was made.
    pub fn totals(&self, group: &str) -> Result<BTreeMap<String, i64>> {
        self.counts_on(0, group)
    }

    /// A group's counts on one day, numbered from 1970.
    pub fn counts_on(&self, day: i64, group: &str) -> Result<BTreeMap<String, i64>> {
        let sql = "SELECT substr(name, length(?2) + 2), value FROM counters WHERE day = ?1 AND name GLOB ?2 || '.*'";
        Ok(self
            .rows(sql, (day, group), |row| row.try_into())?
            .into_iter()
            .collect())
    }
}
