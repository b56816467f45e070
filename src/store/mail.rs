//! The delisting robot's inbox and outbox, and the rations that limit what strangers can cause.

use anyhow::Result;

use super::{LONGEST_WAIT, Store};
use crate::clock::Time;
use crate::names::Mailbox;
use crate::range::Addr;

pub const MAX_INBOX: i64 = 2000;

pub struct Incoming {
    pub id: i64,
    pub received: Time,
    /// The envelope sender, or the address given in the web form.
    pub sender: Option<String>,
    pub form_target: Option<Addr>,
    pub attempts: u32,
}

#[derive(Clone)]
pub struct Letter {
    pub recipient: Mailbox,
    pub subject: String,
    pub body: String,
    pub in_reply_to: Option<String>,
    /// The challenge whose token goes in when the letter is sent.
    pub challenge: Option<i64>,
}

pub struct Queued {
    pub id: i64,
    pub created: Time,
    pub attempts: u32,
    pub letter: Letter,
}

/// So many uses of something within so many seconds.
pub struct Ration {
    pub key: String,
    pub uses: i64,
    pub period: i64,
}

impl Store {
    pub fn inbox_count(&self) -> Result<i64> {
        self.number("SELECT count(*) FROM inbox", [])
    }

    pub fn put_off_count(&self) -> Result<i64> {
        self.number("SELECT count(*) FROM inbox WHERE due != 0", [])
    }

    /// Returns whether there was room.
    pub fn add_incoming(
        &self,
        sender: Option<&str>,
        form_target: Option<Addr>,
        message: &[u8],
        now: Time,
    ) -> Result<bool> {
        let sql = "INSERT INTO inbox VALUES (NULL, ?, ?, ?, 0, 0, ?)";
        Ok(self.inbox_count()? < MAX_INBOX && self.run(sql, (now, sender, form_target, message))? == 1)
    }

    pub fn due_incoming(&self, now: Time, limit: u32) -> Result<Vec<Incoming>> {
        let sql = "SELECT id, received, sender, form_target, attempts FROM inbox WHERE due <= ?1 OR due > ?1 + 2 * ?2 ORDER BY due, id LIMIT ?3";
        self.rows(sql, (now, LONGEST_WAIT, limit), |row| {
            Ok(Incoming {
                id: row.get(0)?,
                received: row.get(1)?,
                sender: row.get(2)?,
                form_target: row.get(3)?,
                attempts: row.get(4)?,
            })
        })
    }

    pub fn incoming_message(&self, id: i64) -> Result<Vec<u8>> {
        Ok(self.row("SELECT message FROM inbox WHERE id = ?", [id], |row| row.get(0))?.unwrap_or_default())
    }

    pub fn put_off_incoming(&self, id: i64, due: Time) -> Result<()> {
        self.run("UPDATE inbox SET due = ?, attempts = attempts + 1 WHERE id = ?", (due, id)).map(drop)
    }

    /// The message is overwritten, since it may hold a token that is still good.
    pub fn delete_incoming(&self, id: i64) -> Result<()> {
        self.connection.execute_batch("PRAGMA secure_delete = ON")?;
        let deleted = self.run("DELETE FROM inbox WHERE id = ?", [id]);
        self.connection.execute_batch("PRAGMA secure_delete = OFF")?;
        deleted.map(drop)
    }

    pub fn post(&self, letter: &Letter, now: Time) -> Result<()> {
        let Letter { recipient, subject, body, in_reply_to, challenge } = letter;
        self.run(
            "INSERT INTO outbox VALUES (NULL, ?, ?, ?, ?, ?, ?, 0, 0, NULL)",
            (now, recipient, subject, body, in_reply_to, challenge),
        )
        .map(drop)
    }

    pub fn due_letters(&self, now: Time, limit: u32) -> Result<Vec<Queued>> {
        let sql = "SELECT id, created, attempts, recipient, subject, body, in_reply_to, challenge FROM outbox
                   WHERE due <= ?1 OR due > ?1 + 2 * ?2 ORDER BY due, id LIMIT ?3";
        self.rows(sql, (now, LONGEST_WAIT, limit), |row| {
            let letter = Letter {
                recipient: row.get(3)?,
                subject: row.get(4)?,
                body: row.get(5)?,
                in_reply_to: row.get(6)?,
                challenge: row.get(7)?,
            };
            Ok(Queued { id: row.get(0)?, created: row.get(1)?, attempts: row.get(2)?, letter })
        })
    }

    pub fn put_off_letter(&self, id: i64, due: Time, problem: &str) -> Result<()> {
        self.run(
            "UPDATE outbox SET due = ?, attempts = attempts + 1, problem = ? WHERE id = ?",
            (due, problem, id),
        )
        .map(drop)
    }

    pub fn delete_letter(&self, id: i64) -> Result<()> {
        self.run("DELETE FROM outbox WHERE id = ?", [id]).map(drop)
    }

    /// How many letters wait, and what has kept one of them from going out.
    pub fn outbox_state(&self) -> Result<(i64, Option<String>)> {
        Ok(self
            .row("SELECT count(*), max(problem) FROM outbox", [], |row| row.try_into())?
            .unwrap_or_default())
    }

    /// Uses one of each ration if all have some left, and says whether they had.
    pub fn spend(&self, rations: &[Ration], now: Time) -> Result<bool> {
        for Ration { key, uses, period } in rations {
            let sql =
                "SELECT count(*) FROM rations WHERE key = ?1 AND expires > ?2 AND expires <= ?2 + 2 * ?3";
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
        self.run("DELETE FROM rations WHERE key = ?", [key]).map(drop)
    }
}
