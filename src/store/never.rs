//! What DNS has said about the never-list's rules.

use anyhow::Result;

use super::Store;
use super::values::Json;
use crate::base::clock::Time;
use crate::base::names::Domain;
use crate::base::range::Addr;
use crate::policy::never::{NeverList, SpfCopy};
use crate::policy::settings::Settings;

impl Store {
    /// The never-list's rules, with what DNS has said about them.
    pub fn never_list(&self, settings: &Settings) -> Result<NeverList> {
        Ok(NeverList::new(
            &settings.never_rules,
            &settings.trust.relays,
            &self.spf_copies()?,
            self.spared()?,
        ))
    }
    pub fn spf_copies(&self) -> Result<Vec<SpfCopy>> {
        self.rows(
            "SELECT domain, fetched, networks FROM spf_copies",
            [],
            |row| {
                Ok(SpfCopy {
                    domain: row.get(0)?,
                    fetched: row.get(1)?,
                    networks: row.get::<_, Json<_>>(2)?.0,
                })
            },
        )
    }

    pub fn put_spf_copy(&self, copy: &SpfCopy) -> Result<()> {
        self.run(
            "INSERT OR REPLACE INTO spf_copies VALUES (?, ?, ?)",
            (&copy.domain, copy.fetched, Json(&copy.networks)),
        )
        .map(drop)
    }

    /// Addresses whose confirmed reverse name has matched a rule.
    pub fn spared(&self) -> Result<Vec<(Addr, Domain)>> {
        self.rows("SELECT addr, name FROM spared", [], |row| row.try_into())
    }

    pub fn delete_spared(&self, addr: Addr) -> Result<()> {
        self.run("DELETE FROM spared WHERE addr = ?", [addr])
            .map(drop)
    }

    /// A hash of the `rdns:` rules that all sources have been checked against.
    pub fn screened_rules(&self) -> Result<i64> {
        self.meta("screened_rules")
    }

    pub fn note_screened_rules(&self, fingerprint: i64) -> Result<()> {
        self.set_meta("screened_rules", fingerprint)
    }

    pub fn put_spared(&self, addr: Addr, name: &Domain, now: Time) -> Result<()> {
        self.run(
            "INSERT OR REPLACE INTO spared VALUES (?, ?, ?)",
            (addr, name, now),
        )
        .map(drop)
    }
}
