//! Copies of the rows that time ends while the clock is in doubt.

use anyhow::Result;
use rusqlite::Params;

use super::Store;
use crate::base::clock::Time;

/// They are tallied away as soon as their window has passed, so they are shelved all at once.
const REPORT_TABLES: [&str; 3] = ["reports", "reported", "scores"];

/// The tables whose rows go with their listing.
pub(super) const LISTINGS_DEPENDENTS: [&str; 3] = ["supporters", "requests", "challenges"];

impl Store {
    /// Copies the rows of `table` that meet a condition.
    pub(super) fn shelve(&self, table: &str, condition: &str, params: impl Params) -> Result<()> {
        let make =
            format!("CREATE TABLE IF NOT EXISTS shelved_{table} AS SELECT * FROM {table} WHERE 0");
        self.run(&make, [])?;
        let columns = self.shelved_columns(table)?;
        let copy =
            format!("INSERT INTO shelved_{table} SELECT {columns} FROM {table} WHERE {condition}");
        self.run(&copy, params).map(drop)
    }

    /// By name, since a migration may have added some meanwhile. Empty if there is no such shelf.
    fn shelved_columns(&self, table: &str) -> Result<String> {
        let sql = "SELECT name FROM pragma_table_info('shelved_' || ?)";
        let names: Vec<String> = self.rows(sql, [table], |row| row.get(0))?;
        Ok(names.join(", "))
    }

    pub(super) fn has_shelf(&self, table: &str) -> Result<bool> {
        Ok(!self.shelved_columns(table)?.is_empty())
    }

    /// Puts back the rows that meet a condition, unless newer ones have taken their place.
    pub(super) fn unshelve(&self, table: &str, condition: &str) -> Result<()> {
        let columns = self.shelved_columns(table)?;
        if !columns.is_empty() {
            let sql = format!(
                "INSERT OR IGNORE INTO {table} ({columns}) SELECT {columns} FROM shelved_{table} WHERE {condition}"
            );
            self.run(&sql, [])?;
        }
        Ok(())
    }

    /// An earlier copy is kept, since it is the one from before the doubt began.
    pub fn shelve_reports(&self) -> Result<()> {
        if self.has_shelf("reports")? {
            return Ok(());
        }
        REPORT_TABLES
            .iter()
            .try_for_each(|table| self.shelve(table, "1", []))
    }

    pub fn unshelve_reports(&self) -> Result<()> {
        REPORT_TABLES
            .iter()
            .try_for_each(|table| self.unshelve(table, "1"))
    }

    /// Deletes what had ended `before` the earliest jump in doubt. A node that is off every
    /// night is never out of doubt, so its shelf is never cleared.
    pub fn thin_shelf(&self, before: Time) -> Result<()> {
        for table in ["listings", "cuts", "added_never_rules"] {
            if self.has_shelf(table)? {
                self.run(
                    &format!("DELETE FROM shelved_{table} WHERE expires <= ?"),
                    [before],
                )?;
            }
        }
        for table in LISTINGS_DEPENDENTS {
            if self.has_shelf(table)? {
                let sql = format!(
                    "DELETE FROM shelved_{table} WHERE rowid NOT IN (
                         SELECT own.rowid FROM shelved_{table} own JOIN shelved_listings ON first = listed_first AND last = listed_last)"
                );
                self.run(&sql, [])?;
            }
        }
        Ok(())
    }

    pub fn clear_shelf(&self) -> Result<()> {
        let sql = "SELECT name FROM sqlite_schema WHERE type = 'table' AND name GLOB 'shelved_*'";
        for table in self.rows(sql, [], |row| row.get::<_, String>(0))? {
            self.connection
                .execute_batch(&format!("DROP TABLE {table}"))?;
        }
        Ok(())
    }
}
