//! The queue of sources whose reverse name is asked for again.

use anyhow::Result;

use super::Store;
use crate::base::clock::Time;
use crate::base::range::Addr;

impl Store {
    pub fn put_unnamed(&self, addr: Addr, due: Time, attempts: u32) -> Result<()> {
        let sql = "INSERT OR REPLACE INTO unnamed_sources VALUES (?, ?, ?)";
        self.run(sql, (addr, due, attempts)).map(drop)
    }

    pub fn delete_unnamed(&self, addr: Addr) -> Result<()> {
        self.run("DELETE FROM unnamed_sources WHERE addr = ?", [addr])
            .map(drop)
    }

    /// Each with the number of attempts so far.
    pub fn due_unnamed(&self, now: Time, limit: u32) -> Result<Vec<(Addr, u32)>> {
        let sql = "SELECT addr, attempts FROM unnamed_sources WHERE due <= ? LIMIT ?";
        self.rows(sql, (now, limit), |row| row.try_into())
    }
}
