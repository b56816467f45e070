//! Wanted mail, and what it adds up to for each sender.

use anyhow::Result;
use rusqlite::Row;
use serde::Serialize;

use super::Store;
use super::totals::Total;
use crate::base::clock::Time;
use crate::base::names::Domain;
use crate::base::range::{Addr, Range};

use crate::policy::wanted::{CREDIT_LASTS, Credit, DomainMail, Silence, WantedMessage};

/// The folder of the messages that were given to `trapline wanted`.
const TAUGHT: i64 = 0;

#[derive(Clone, Copy, Debug)]
pub struct WantedSender {
    pub host: Range,
    pub credit: Credit,
    /// When the messages were last counted. Some may have grown too old since.
    pub counted: Time,

    /// When time alone may have changed its protection.
    pub due: Time,
}

/// A file in a user's mailbox.
pub struct MailFile {
    /// A hash of its name.
    pub name: i64,
    pub is_junk: bool,
    pub message: Option<WantedMessage>,
    pub silence: Option<Silence>,
    /// For a sent message: when it was written, and to which domains.
    pub written_to: Option<(Time, Vec<Domain>)>,
}

fn taught(message: &WantedMessage, is_junk: bool) -> MailFile {
    MailFile {
        name: (u128::from_le_bytes(message.digest) >> 64) as i64,
        is_junk,
        message: Some(message.clone()),
        silence: None,
        written_to: None,
    }
}

fn read_sender(row: &Row) -> rusqlite::Result<WantedSender> {
    Ok(WantedSender {
        host: row.get::<_, Addr>(0)?.host(),
        credit: Credit {
            messages: row.get(1)?,
            latest: row.get(2)?,
            junk: row.get(5)?,
        },
        counted: row.get(3)?,
        due: row.get(4)?,
    })
}

impl Store {
    /// Returns whether the message was new, and so counts. If it was taught as junk before, it no
    /// longer is. A copy in a followed mailbox's Junk still outweighs it.
    pub fn add_taught_message(&self, message: &WantedMessage) -> Result<bool> {
        let as_junk = (TAUGHT, taught(message, true).name);
        if self.run(
            "DELETE FROM wanted_mail WHERE folder = ? AND name = ? AND is_junk",
            as_junk,
        )? > 0
        {
            self.delete_domain_mail("folder = ? AND name = ?", as_junk)?;
            // Its credit still counts the message as junk.
            self.hurry_wanted_sender(message.source.host())?;
        }
        let (copies, is_junk) = self.copies_of(message)?;
        if !is_junk {
            self.add_mail_file(TAUGHT, &taught(message, false))?;
        }
        Ok(copies == 0)
    }

    /// How many copies of a message are known, and whether one of them lies in Junk.
    pub fn copies_of(&self, message: &WantedMessage) -> Result<(i64, bool)> {
        let sql =
            "SELECT count(*), total(is_junk) > 0 FROM wanted_mail WHERE host = ? AND digest = ?";
        let key = (message.source.host().first, message.digest);
        Ok(self
            .row(sql, key, |row| row.try_into())?
            .unwrap_or_default())
    }

    pub fn add_taught_junk(&self, message: &WantedMessage) -> Result<()> {
        self.add_mail_file(TAUGHT, &taught(message, true))
    }

    pub fn add_mail_file(&self, folder: i64, file: &MailFile) -> Result<()> {
        let may_be_forgotten = folder != TAUGHT && !file.is_junk;
        let message = match file.message.as_ref() {
            Some(message) if may_be_forgotten && self.is_forgotten(message)? => None,
            message => message,
        };
        let host = message.map(|message| message.source.host().first);
        let received = message.map(|message| message.received);
        let digest = message.map(|message| message.digest);
        if file.is_junk {
            // Otherwise the credit would return once Junk is emptied.
            let sql = "DELETE FROM wanted_mail INDEXED BY wanted_mail_host WHERE host = ? AND digest = ? AND folder = ? AND NOT is_junk";
            if self.run(sql, (host, digest, TAUGHT))? > 0
                && let Some(message) = message
            {
                self.delete_domain_mail(
                    "folder = ? AND name = ?",
                    (TAUGHT, taught(message, false).name),
                )?;
            }
        }
        if let Some(WantedMessage {
            source,
            received,
            domain: Some(domain),
            has_passed,
            ..
        }) = message
        {
            let mail = DomainMail {
                source: Some(*source),
                received: *received,
                is_junk: file.is_junk,
                has_passed: *has_passed,
            };
            self.add_domain_mail(folder, file.name, domain, mail)?;
        }
        if let Some((written, domains)) = &file.written_to {
            self.add_sent_message(folder, file.name, *written, domains)?;
        }
        let sql = "INSERT OR IGNORE INTO wanted_mail (folder, name, is_junk, host, received, digest, silence)
                   VALUES (?, ?, ?, ?, ?, ?, ?)";
        self.run(
            sql,
            (
                folder,
                file.name,
                file.is_junk,
                host,
                received,
                digest,
                file.silence,
            ),
        )
        .map(drop)
    }

    fn add_sent_message(
        &self,
        folder: i64,
        name: i64,
        written: Time,
        domains: &[Domain],
    ) -> Result<()> {
        let mail = DomainMail {
            source: None,
            received: written,
            is_junk: false,
            has_passed: false,
        };
        domains
            .iter()
            .try_for_each(|domain| self.add_domain_mail(folder, name, domain, mail))
    }

    pub fn add_taught_sent_message(
        &self,
        name: i64,
        written: Time,
        domains: &[Domain],
    ) -> Result<()> {
        self.add_sent_message(TAUGHT, name, written, domains)
    }

    fn is_forgotten(&self, message: &WantedMessage) -> Result<bool> {
        Ok(self.number(
            "SELECT 1 FROM forgotten_mail WHERE digest = ?",
            [message.digest],
        )? == 1)
    }

    /// Returns the sender that it spoke about, if any.
    pub fn delete_mail_file(&self, folder: i64, name: i64) -> Result<Option<Addr>> {
        self.delete_domain_mail("folder = ? AND name = ?", (folder, name))?;
        let sql = "DELETE FROM wanted_mail WHERE folder = ? AND name = ? RETURNING host";
        Ok(self.row(sql, (folder, name), |row| row.get(0))?.flatten())
    }

    pub fn mail_file_names(&self, folder: i64) -> Result<Vec<i64>> {
        self.rows(
            "SELECT name FROM wanted_mail WHERE folder = ?",
            [folder],
            |row| row.get(0),
        )
    }

    /// Forgets senders and dates that no longer count, and returns the number of rows. A mailbox's
    /// file keeps its row, so that it is not read again.
    pub(super) fn forget_old_wanted_mail(&self, now: Time, limit: usize) -> Result<usize> {
        let before = now - CREDIT_LASTS;
        let sql = "SELECT folder, name FROM wanted_mail INDEXED BY wanted_mail_age WHERE host IS NOT NULL AND received < ? LIMIT ?";
        let old: Vec<(i64, i64)> = self.rows(sql, (before, limit as i64), |row| row.try_into())?;
        for &(folder, name) in &old {
            let sql = if folder == TAUGHT {
                "DELETE FROM wanted_mail WHERE folder = ? AND name = ?"
            } else {
                "UPDATE wanted_mail SET host = NULL, received = NULL, digest = NULL WHERE folder = ? AND name = ?"
            };
            self.run(sql, (folder, name))?;
        }
        for folder in self.mail_folders_unseen_since(before)? {
            self.delete_mail_folder(folder)?;
        }
        Ok(old.len())
    }

    /// The messages stay forgotten wherever they turn up in a mailbox. Only teaching one counts again.
    pub fn forget_wanted_mail_from(&self, host: Range) -> Result<()> {
        self.delete_domain_mail("(folder, name) IN (SELECT folder, name FROM wanted_mail WHERE host = ? AND NOT is_junk)", [host.first])?;
        self.run(
            "INSERT OR IGNORE INTO forgotten_mail (digest, received)
             SELECT digest, received FROM wanted_mail WHERE host = ? AND NOT is_junk",
            [host.first],
        )?;
        self.run(
            "DELETE FROM wanted_mail WHERE host = ? AND +folder = ?",
            (host.first, TAUGHT),
        )?;
        let sql = "UPDATE wanted_mail SET host = NULL, received = NULL, digest = NULL WHERE host = ? AND NOT is_junk";
        self.run(sql, [host.first]).map(drop)
    }

    /// Has the files that seemed to say nothing read once more.
    pub fn read_mailboxes_again(&self) -> Result<()> {
        self.run("DELETE FROM wanted_mail WHERE host IS NULL", [])?;
        self.run("UPDATE mail_folders SET stamp = 0", []).map(drop)
    }

    /// Every host that has wanted mail or a record of it.
    pub fn senders_of_wanted_mail(&self) -> Result<Vec<Range>> {
        let sql = "SELECT host FROM wanted_senders UNION SELECT host FROM wanted_mail WHERE host IS NOT NULL";
        self.rows(sql, [], |row| Ok(row.get::<_, Addr>(0)?.host()))
    }

    /// Counts each message once, and as junk if any copy of it lies in Junk. `None` without wanted mail.
    pub fn count_credit(&self, host: Range, now: Time) -> Result<Option<Credit>> {
        let sql = "SELECT sum(NOT is_junk), sum(is_junk), max(received) FILTER (WHERE NOT is_junk) FROM (
                       SELECT received, max(is_junk) AS is_junk FROM wanted_mail WHERE host = ? AND received > ?
                       GROUP BY digest
                   ) HAVING sum(NOT is_junk) > 0";
        self.row(sql, (host.first, now - CREDIT_LASTS), |row| {
            let (messages, junk, latest) = row.try_into()?;
            Ok(Credit {
                messages,
                junk,
                latest,
            })
        })
    }

    pub fn wanted_senders_in(&self, range: Range) -> Result<Vec<Range>> {
        let sql = "SELECT host FROM wanted_senders WHERE host BETWEEN ? AND ?";
        let mut hosts = self.rows(sql, (range.first.host().first, range.last), |row| {
            Ok(row.get::<_, Addr>(0)?.host())
        })?;
        hosts.retain(|host| host.overlaps(range));
        Ok(hosts)
    }

    pub fn wanted_sender(&self, addr: Addr) -> Result<Option<WantedSender>> {
        self.row(
            "SELECT * FROM wanted_senders WHERE host = ?",
            [addr.host().first],
            read_sender,
        )
    }

    pub fn put_wanted_sender(&self, sender: &WantedSender) -> Result<()> {
        let WantedSender {
            host,
            credit,
            counted,
            due,
        } = *sender;
        let values = (
            host.first,
            credit.messages,
            credit.latest,
            counted,
            due,
            credit.junk,
        );
        self.run(
            "INSERT INTO wanted_senders (host, messages, latest, counted, due, junk) VALUES (?1, ?2, ?3, ?4, ?5, ?6)
             ON CONFLICT DO UPDATE SET messages = ?2, latest = ?3, counted = ?4, due = ?5, junk = ?6",
            values,
        )
        .map(drop)
    }

    /// Makes its review due at once. Until then, a new sender has no credit.
    pub fn hurry_wanted_sender(&self, host: Range) -> Result<()> {
        let sql = "INSERT INTO wanted_senders (host, messages, latest, counted, due) VALUES (?, 0, 0, 0, 0)
                   ON CONFLICT DO UPDATE SET counted = 0, due = 0 WHERE counted != 0 OR due != 0";
        self.run(sql, [host.first]).map(drop)
    }

    pub fn delete_wanted_sender(&self, host: Range) -> Result<()> {
        self.run("DELETE FROM wanted_senders WHERE host = ?", [host.first])
            .map(drop)
    }

    pub fn due_wanted_senders(&self, now: Time, limit: u32) -> Result<Vec<WantedSender>> {
        self.rows(
            "SELECT * FROM wanted_senders WHERE due <= ? LIMIT ?",
            (now, limit),
            read_sender,
        )
    }

    /// The protected senders with the most wanted mail first, for as long as `visit` returns true.
    pub fn each_protected_sender(
        &self,
        mut visit: impl FnMut(WantedSender) -> Result<bool>,
    ) -> Result<()> {
        let mut statement = self.connection.prepare(
            "SELECT wanted_senders.* FROM wanted_senders CROSS JOIN cuts
             ON kind = 'wanted' AND class IN (0, 64) AND first = host ORDER BY messages DESC, host",
        )?;
        let mut rows = statement.query([])?;
        while let Some(row) = rows.next()?
            && visit(read_sender(row)?)?
        {}
        Ok(())
    }

    pub fn wanted_totals(&self) -> Result<WantedTotals> {
        let protected = self.total(Total::Protected)?;
        Ok(WantedTotals {
            protected,
            outnumbered: self.total(Total::WantedSenders)? - protected,
            messages: self.total(Total::WantedMessages)?,
        })
    }

    /// When all the mailboxes were last read without a fault; 0 for never.
    pub fn mailboxes_read(&self) -> Result<Time> {
        self.meta("mailboxes_read")
    }

    pub fn note_mailboxes_read(&self, now: Time) -> Result<()> {
        self.set_meta("mailboxes_read", now)
    }
}

#[derive(Clone, Copy, Default, Serialize)]
pub struct WantedTotals {
    /// Senders that are holes in the zones.
    pub protected: i64,
    /// Senders whose hits, or whose mail in Junk, outnumber their wanted mail.
    pub outnumbered: i64,
    pub messages: i64,
}
