//! Rations, which limit what strangers can cause.

use anyhow::Result;

use super::Store;
use crate::base::clock::Time;

/// So many uses of something within so many seconds.
pub struct Ration {
    pub key: String,
    pub uses: i64,
    pub period: i64,
}

impl Store {
    /// Uses one of each ration if all have some left, and says whether they had.
    pub fn spend(&self, rations: &[Ration], now: Time) -> Result<bool> {
        for Ration { key, uses, period } in rations {
            let sql = "SELECT count(*) FROM rations WHERE key = ?1 AND expires > ?2 AND expires <= ?2 + 2 * ?3";
            if self.number(sql, (key, now, period))? >= *uses {
                return Ok(false);
            }
        }
        for Ration { key, period, .. } in rations {
            self.run("INSERT INTO rations VALUES (?, ?)", (key, now + period))?;
        }
        Ok(true)
    }

    pub fn refill(&self, key: &str) -> Result<()> {
        self.run("DELETE FROM rations WHERE key = ?", [key])
            .map(drop)
    }
}
