//! The dynamic-host check's learned guesses, and administrators' declarations.

use anyhow::Result;

use super::Store;
use super::values::range_at;
use crate::base::clock::Time;
use crate::base::names::Mailbox;
use crate::base::range::Range;
use crate::policy::dynamic::table::{AddressRule, Table};
use crate::policy::settings::Settings;

#[derive(Clone, Debug)]
pub struct Declaration {
    pub range: Range,
    /// The registered range whose administrator made it.
    pub object: Range,
    pub may_send: bool,
    pub contact: Mailbox,
    pub at: Time,
}

impl Store {
    /// Goes up with every change here, which is how the daemon notices one.
    pub fn dynamic_version(&self) -> Result<i64> {
        self.meta("dynamic")
    }

    /// The rule files, the learned guesses and the declarations, together.
    pub fn dynamic_table(&self, settings: &Settings) -> Result<Table> {
        if settings.config.dynamic.is_none() {
            return Ok(Table::default());
        }
        let guesses = self
            .guesses()?
            .into_iter()
            .filter_map(|rule| rule.parse().ok());
        let declared = |fact: Declaration| AddressRule {
            allows: fact.may_send,
            declared: true,
            range: fact.range,
        };
        let rules = settings.dynamic_rules.iter().cloned().chain(guesses);
        Ok(Table::new(
            rules,
            self.declarations()?.into_iter().map(declared).collect(),
        ))
    }

    fn change_dynamic(&self, sql: &str, params: impl rusqlite::Params) -> Result<usize> {
        self.set_meta("dynamic", self.dynamic_version()? + 1)?;
        self.run(sql, params)
    }

    /// As lines of a rule file, each once.
    pub fn guesses(&self) -> Result<Vec<String>> {
        self.rows(
            "SELECT DISTINCT rule FROM guesses ORDER BY rule",
            [],
            |row| row.get(0),
        )
    }

    pub fn add_guess(&self, from: Range, rule: &str) -> Result<()> {
        self.change_dynamic(
            "INSERT OR IGNORE INTO guesses VALUES (?, ?, ?)",
            (from.first, from.last, rule),
        )
        .map(drop)
    }

    pub fn delete_guesses_within(&self, range: Range) -> Result<usize> {
        self.change_dynamic(
            "DELETE FROM guesses WHERE first BETWEEN ?1 AND ?2 AND last <= ?2",
            (range.first, range.last),
        )
    }

    /// In order.
    pub fn declarations(&self) -> Result<Vec<Declaration>> {
        self.rows("SELECT first, last, object_first, object_last, may_send, contact, at FROM declarations ORDER BY first", [], |row| {
            Ok(Declaration { range: range_at(row, 0)?, object: range_at(row, 2)?, may_send: row.get(4)?, contact: row.get(5)?, at: row.get(6)? })
        })
    }

    pub fn add_declaration(&self, declaration: &Declaration) -> Result<()> {
        let Declaration {
            range,
            object,
            may_send,
            contact,
            at,
        } = declaration;
        self.change_dynamic(
            "INSERT INTO declarations VALUES (?, ?, ?, ?, ?, ?, ?)",
            (
                range.first,
                range.last,
                object.first,
                object.last,
                may_send,
                contact,
                at,
            ),
        )
        .map(drop)
    }

    pub fn delete_declaration(&self, range: Range) -> Result<()> {
        self.change_dynamic("DELETE FROM declarations WHERE first = ?", [range.first])
            .map(drop)
    }
}
