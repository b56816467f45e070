//! Mail to the delisting address that is no request, and waits for the operator to read it.

use anyhow::Result;

use super::Store;
use crate::base::clock::Time;
use crate::base::names::Mailbox;

const MAX_KEPT: i64 = 500;
const MAX_FROM_ONE: i64 = 10;

pub struct KeptMessage {
    pub id: i64,
    pub received: Time,
    pub sender: Mailbox,
    pub words: String,
}

impl Store {
    /// Returns whether there was room.
    pub fn keep_message(&self, sender: &Mailbox, words: &str, now: Time) -> Result<bool> {
        let has_room = self.kept_message_count()? < MAX_KEPT
            && self.number(
                "SELECT count(*) FROM kept_messages WHERE sender = ?",
                [sender],
            )? < MAX_FROM_ONE;
        if has_room {
            self.run(
                "INSERT OR IGNORE INTO kept_messages VALUES (NULL, ?, ?, ?)",
                (now, sender, words),
            )?;
        }
        Ok(has_room)
    }

    pub fn kept_message_count(&self) -> Result<i64> {
        self.number("SELECT count(*) FROM kept_messages", [])
    }

    /// Oldest first.
    pub fn kept_messages(&self) -> Result<Vec<KeptMessage>> {
        self.rows(
            "SELECT id, received, sender, words FROM kept_messages ORDER BY id",
            [],
            |row| {
                Ok(KeptMessage {
                    id: row.get(0)?,
                    received: row.get(1)?,
                    sender: row.get(2)?,
                    words: row.get(3)?,
                })
            },
        )
    }

    /// Returns whether there was such a message.
    pub fn delete_kept_message(&self, id: i64) -> Result<bool> {
        Ok(self.run("DELETE FROM kept_messages WHERE id = ?", [id])? == 1)
    }
}
