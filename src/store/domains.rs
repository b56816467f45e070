//! The domains that users correspond with, their mail and their SPF records.

use anyhow::Result;

use super::Store;
use super::totals::Total;
use super::values::Json;
use crate::base::clock::Time;
use crate::base::names::Domain;
use crate::base::range::{Addr, Range};
use crate::policy::domains;
use crate::policy::wanted::{CREDIT_LASTS, DomainMail};

pub struct WantedDomain {
    /// All that its SPF record passes.
    pub record: Vec<Range>,
    /// What of that it could spare.
    pub candidates: Vec<Range>,
    pub spared: Vec<Range>,
}

impl Store {
    pub fn add_domain_mail(
        &self,
        folder: i64,
        name: i64,
        domain: &Domain,
        mail: DomainMail,
    ) -> Result<()> {
        let DomainMail {
            source,
            received,
            is_junk,
            has_passed,
        } = mail;
        let sql = "INSERT OR IGNORE INTO domain_mail (folder, name, domain, host, received, is_junk, has_passed)
                   VALUES (?, ?, ?, ?, ?, ?, ?)";
        self.run(
            sql,
            (folder, name, domain, source, received, is_junk, has_passed),
        )?;
        let sql = match (is_junk, has_passed) {
            (_, true) => return Ok(()),
            (true, _) => "UPDATE wanted_domains SET due = 0 WHERE domain = ?",
            // More wanted mail changes nothing for a domain that spares already, or cannot.
            (false, _) => {
                "INSERT INTO wanted_domains (domain, due, fetch_due) VALUES (?, 0, 0)
                 ON CONFLICT DO UPDATE SET due = 0 WHERE cost = 0 AND candidates != '[]'"
            }
        };
        self.run(sql, [domain]).map(drop)
    }

    /// Deletes the rows that meet a condition, and has their domains reviewed.
    pub(super) fn delete_domain_mail(
        &self,
        condition: &str,
        params: impl rusqlite::Params,
    ) -> Result<()> {
        let sql = format!("DELETE FROM domain_mail WHERE {condition} RETURNING domain");
        for domain in self.rows(&sql, params, |row| row.get(0))? {
            self.hurry_domain(&domain)?;
        }
        Ok(())
    }

    /// Returns the number of rows.
    pub(super) fn forget_old_domain_mail(&self, now: Time, limit: usize) -> Result<usize> {
        let sql = "SELECT folder, name FROM domain_mail INDEXED BY domain_mail_age WHERE received < ? LIMIT ?";
        let old: Vec<(i64, i64)> = self.rows(sql, (now - CREDIT_LASTS, limit as i64), |row| {
            row.try_into()
        })?;
        for key in &old {
            self.run(
                "DELETE FROM domain_mail WHERE folder = ? AND name = ?",
                *key,
            )?;
        }
        Ok(old.len())
    }

    pub fn hurry_domain(&self, domain: &Domain) -> Result<()> {
        self.run(
            "UPDATE wanted_domains SET due = 0 WHERE domain = ? AND due != 0",
            [domain],
        )
        .map(drop)
    }

    /// Copies of one message come once.
    pub fn domain_mail(&self, domain: &Domain, now: Time) -> Result<Vec<DomainMail>> {
        let sql = "SELECT host, received, max(is_junk), max(has_passed) FROM domain_mail
                   WHERE domain = ? AND received > ? GROUP BY received, host";
        self.rows(sql, (domain, now - CREDIT_LASTS), |row| {
            let (source, received, is_junk, has_passed): (Option<Addr>, _, _, _) =
                row.try_into()?;
            Ok(DomainMail {
                source,
                received,
                is_junk,
                has_passed,
            })
        })
    }

    pub fn has_domain_mail(&self, domain: &Domain) -> Result<bool> {
        Ok(self.number(
            "SELECT 1 FROM domain_mail WHERE domain = ? LIMIT 1",
            [domain],
        )? == 1)
    }

    pub fn wanted_domain(&self, domain: &Domain) -> Result<Option<WantedDomain>> {
        let sql = "SELECT record, candidates, spared FROM wanted_domains WHERE domain = ?";
        self.row(sql, [domain], |row| {
            let (Json(record), Json(candidates), Json(spared)) = row.try_into()?;
            Ok(WantedDomain {
                record,
                candidates,
                spared,
            })
        })
    }

    /// `fetch_due` is when DNS is next asked for it, if ever.
    pub fn put_domain_record(
        &self,
        domain: &Domain,
        record: &[Range],
        candidates: &[Range],
        fetch_due: Option<Time>,
    ) -> Result<()> {
        let sql = "INSERT INTO wanted_domains (domain, record, candidates, due, fetch_due) VALUES (?1, ?2, ?3, 0, ?4)
                   ON CONFLICT DO UPDATE SET record = ?2, candidates = ?3, due = 0, fetch_due = ?4";
        self.run(sql, (domain, Json(record), Json(candidates), fetch_due))
            .map(drop)
    }

    pub fn put_off_domain_fetch(&self, domain: &Domain, due: Time) -> Result<()> {
        self.run(
            "UPDATE wanted_domains SET fetch_due = ? WHERE domain = ?",
            (due, domain),
        )
        .map(drop)
    }

    /// Without `due`, the domain is forgotten.
    pub fn settle_domain(
        &self,
        domain: &Domain,
        spared: &[Range],
        due: Option<Time>,
    ) -> Result<()> {
        let cost: u64 = spared.iter().copied().map(domains::cost).sum();
        match due {
            Some(due) => self.run(
                "UPDATE wanted_domains SET spared = ?, cost = ?, due = ? WHERE domain = ?",
                (Json(spared), cost as i64, due, domain),
            ),
            None => self.run("DELETE FROM wanted_domains WHERE domain = ?", [domain]),
        }
        .map(drop)
    }

    /// What all domains together spare, in the unit of [`domains::cost`].
    pub fn spared_by_domains(&self) -> Result<u64> {
        Ok(self.total(Total::DomainCost)? as u64)
    }

    pub fn due_domains(&self, now: Time, limit: u32) -> Result<Vec<Domain>> {
        self.rows(
            "SELECT domain FROM wanted_domains WHERE due <= ? LIMIT ?",
            (now, limit),
            |row| row.get(0),
        )
    }

    pub fn domains_to_fetch(&self, now: Time, limit: u32) -> Result<Vec<Domain>> {
        let sql =
            "SELECT domain FROM wanted_domains WHERE fetch_due <= ? ORDER BY fetch_due LIMIT ?";
        self.rows(sql, (now, limit), |row| row.get(0))
    }
}
