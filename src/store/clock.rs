//! Where the store last saw the clock, and the dates that have to follow when that jumps.

use anyhow::Result;

use super::Store;
use super::values::stored_as_text;
use crate::base::clock::{DAY, Time};
use crate::policy::clock_jump::{self, Jump, JumpKind};

stored_as_text!(JumpKind);

/// The columns that say when something happened, apart from the ledger's.
const PAST: &[(&str, &[&str])] = &[
    ("hits", &["recorded", "received"]),
    ("trap_counts", &["last_hit"]),
    ("supporters", &["last_hit", "asked"]),
    ("wanted_mail", &["received"]),
    ("forgotten_mail", &["received"]),
    ("wanted_senders", &["latest", "counted"]),
    ("mail_folders", &["seen"]),
    ("mailboxes", &["seen"]),
    ("domain_mail", &["received"]),
    ("recent_sources", &["at"]),
    ("name_checks", &["since"]),
    ("conditions", &["since"]),
    ("declarations", &["at"]),
    ("inbox", &["received"]),
    ("outbox", &["created"]),
    ("requests", &["received"]),
    ("kept_messages", &["received"]),
    ("reporters", &["created", "last_report"]),
    ("reports", &["latest", "early"]),
    ("spf_copies", &["fetched"]),
    ("added_traps", &["added", "trusted", "cleared", "retired"]),
];

/// The tables whose rows have an `expires`, each with the furthest that it is usually ahead.
const EXPIRING: &[(&str, i64)] = &[
    ("challenges", 30 * DAY),
    ("earlier_tokens", 30 * DAY),
    ("rations", DAY),
    ("registry_cache", DAY),
];

impl Store {
    pub fn clock_seen(&self) -> Result<Option<Time>> {
        Ok(Some(self.meta("clock_seen")?).filter(|time| *time != 0))
    }

    /// The unsettled ones, the oldest first.
    pub fn clock_jumps(&self) -> Result<Vec<Jump>> {
        let sql = "SELECT kind, from_time, to_time FROM clock_jumps ORDER BY id";
        self.rows(sql, [], |row| {
            let (kind, from, to) = row.try_into()?;
            Ok(Jump { kind, from, to })
        })
    }

    pub fn note_clock(&self, now: Time, jumps: &[Jump]) -> Result<()> {
        if self.clock_jumps()? != jumps {
            self.run("DELETE FROM clock_jumps", [])?;
            for jump in jumps {
                let sql = "INSERT INTO clock_jumps (kind, from_time, to_time) VALUES (?, ?, ?)";
                self.run(sql, (jump.kind, jump.from, jump.to))?;
            }
        }
        self.set_meta("clock_seen", now)
    }

    /// See [`clock_jump::sure_time`].
    pub fn sure_time(&self, now: Time) -> Result<Time> {
        Ok(clock_jump::sure_time(&self.clock_jumps()?, now))
    }

    /// Dates to `now` whatever is dated later, outside the ledger. The clock had been at `seen`.
    pub fn pull_dates_back(&self, seen: Time, now: Time) -> Result<()> {
        self.run(
            "UPDATE added_traps SET cleared = NULL WHERE cleared > ?",
            [now],
        )?;
        for (table, columns) in PAST {
            // A hit is never received after it is recorded, and that has an index.
            let among = if *table == "hits" { "recorded" } else { "" };
            for column in columns.iter().rev() {
                let among = if among.is_empty() { column } else { among };
                let sql =
                    format!("UPDATE {table} SET {column} = min({column}, ?1) WHERE {among} > ?1");
                self.run(&sql, [now])?;
            }
        }
        for (table, furthest) in EXPIRING {
            let sql =
                format!("UPDATE {table} SET expires = min(expires - ?1, ?2) WHERE expires > ?2");
            self.run(&sql, (seen - now, now + furthest))?;
        }
        self.run(
            "UPDATE peers SET copy = json_set(copy, '$.confirmed', ?1, '$.expires', (copy ->> 'expires') - (copy ->> 'confirmed') + ?1)
             WHERE copy ->> 'confirmed' > ?1",
            [now],
        )?;
        self.run(
            "INSERT INTO counters SELECT ?1, name, sum(value) FROM counters WHERE day > ?1 GROUP BY name
             ON CONFLICT DO UPDATE SET value = value + excluded.value",
            [now / DAY],
        )?;
        for table in ["counters", "peer_scores"] {
            self.run(&format!("DELETE FROM {table} WHERE day > ?"), [now / DAY])?;
        }
        self.run("DELETE FROM growth WHERE minute > ? / 60", [now])?;
        self.pull_never_rules_back(now)?;
        self.run("UPDATE reported SET due = 0", [])?;
        self.run("INSERT OR IGNORE INTO wanted_domains (domain, due) SELECT DISTINCT domain, 0 FROM domain_mail WHERE NOT is_junk", [])?;
        self.run("UPDATE wanted_domains SET due = 0, fetch_due = 0", [])?;
        self.set_meta("mailboxes_read", self.meta("mailboxes_read")?.min(now))
    }

    /// Moves every date outside the ledger, so that all ages stay as they are.
    pub fn shift_dates(&self, by: i64) -> Result<()> {
        for (table, columns) in PAST {
            self.shift_columns(table, columns, by)?;
        }
        for (table, _) in EXPIRING {
            self.shift_columns(table, &["expires"], by)?;
        }
        self.shift_columns("added_never_rules", &["added", "expires"], by)?;
        self.shift_columns("wanted_senders", &["due"], by)?;
        self.shift_columns("wanted_domains", &["due", "fetch_due"], by)?;
        self.run(
            "UPDATE peers SET copy = json_set(copy, '$.confirmed', (copy ->> 'confirmed') + ?1, '$.expires', (copy ->> 'expires') + ?1)
             WHERE copy ->> 'confirmed' IS NOT NULL",
            [by],
        )?;
        self.run("DELETE FROM growth", []).map(drop)
    }

    /// A 0 means "never" or "at once", and stays.
    pub(super) fn shift_columns(&self, table: &str, columns: &[&str], by: i64) -> Result<()> {
        let moved = |column| format!("{column} = iif({column} = 0, 0, {column} + ?1)");
        let assignments: Vec<_> = columns.iter().map(moved).collect();
        let shelf = self.has_shelf(table)?.then(|| format!("shelved_{table}"));
        for table in [table.to_owned()].into_iter().chain(shelf) {
            self.run(
                &format!("UPDATE {table} SET {}", assignments.join(", ")),
                [by],
            )?;
        }
        Ok(())
    }
}
