//! The delisting robot's letters that wait to be sent.

use anyhow::Result;

use super::Store;
use crate::base::clock::Time;
use crate::policy::delist::letter::Letter;

pub struct Queued {
    pub id: i64,
    pub created: Time,
    pub attempts: u32,
    pub letter: Letter,
}

impl Store {
    pub fn post(&self, letter: &Letter, now: Time) -> Result<()> {
        let Letter {
            recipient,
            subject,
            body,
            in_reply_to,
            challenge,
        } = letter;
        self.run(
            "INSERT INTO outbox VALUES (NULL, ?, ?, ?, ?, ?, ?, 0, 0, NULL)",
            (now, recipient, subject, body, in_reply_to, challenge),
        )
        .map(drop)
    }

    pub fn due_letters(&self, now: Time, limit: u32) -> Result<Vec<Queued>> {
        let sql = "SELECT id, created, attempts, recipient, subject, body, in_reply_to, challenge FROM outbox
                   WHERE due <= ? ORDER BY due, id LIMIT ?";
        self.rows(sql, (now, limit), |row| {
            let letter = Letter {
                recipient: row.get(3)?,
                subject: row.get(4)?,
                body: row.get(5)?,
                in_reply_to: row.get(6)?,
                challenge: row.get(7)?,
            };
            Ok(Queued {
                id: row.get(0)?,
                created: row.get(1)?,
                attempts: row.get(2)?,
                letter,
            })
        })
    }

    pub fn put_off_letter(&self, id: i64, due: Time, problem: &str) -> Result<()> {
        self.run(
            "UPDATE outbox SET due = ?, attempts = attempts + 1, problem = ? WHERE id = ?",
            (due, problem, id),
        )
        .map(drop)
    }

    /// The letter is overwritten, since it may repeat a token that is still good.
    pub fn delete_letter(&self, id: i64) -> Result<()> {
        self.erase("DELETE FROM outbox WHERE id = ?", id)
    }

    /// How many letters wait, and what has kept one of them from going out.
    pub fn outbox_state(&self) -> Result<(i64, Option<String>)> {
        Ok(self
            .row("SELECT count(*), max(problem) FROM outbox", [], |row| {
                row.try_into()
            })?
            .unwrap_or_default())
    }
}
