//! Cached registry answers, and the ledgers of what each registry was asked.

use anyhow::Result;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Store;
use super::values::Json;
use crate::base::clock::Time;
use crate::policy::registry::budget::Ledger;

impl Store {
    /// An entry that no longer reads is a miss, so the cache needs no migrations.
    pub fn cached<T: DeserializeOwned>(&self, key: &str, now: Time) -> Result<Option<T>> {
        let sql = "SELECT value FROM registry_cache WHERE key = ? AND expires > ?";
        Ok(self
            .row(sql, (key, now), |row| Ok(row.get::<_, Json<T>>(0).ok()))?
            .flatten()
            .map(|json| json.0))
    }

    pub fn cache(&self, key: &str, value: &impl Serialize, expires: Time) -> Result<()> {
        self.run(
            "INSERT OR REPLACE INTO registry_cache VALUES (?, ?, ?)",
            (key, expires, Json(value)),
        )
        .map(drop)
    }

    pub fn ledger(&self, registry: &str) -> Result<Ledger> {
        let ledger = self.row(
            "SELECT ledger FROM budgets WHERE registry = ?",
            [registry],
            |row| row.get::<_, Json<_>>(0),
        )?;
        Ok(ledger.map(|json| json.0).unwrap_or_default())
    }

    /// Changes a ledger, and writes it only if it did change.
    pub fn update_ledger<T>(
        &self,
        registry: &str,
        change: impl FnOnce(&mut Ledger) -> T,
    ) -> Result<T> {
        let before = self.ledger(registry)?;
        let mut after = before.clone();
        let value = change(&mut after);
        if after != before {
            self.run(
                "INSERT OR REPLACE INTO budgets VALUES (?, ?)",
                (registry, Json(after)),
            )?;
        }
        Ok(value)
    }
}
