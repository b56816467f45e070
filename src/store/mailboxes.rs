//! The mailboxes that are followed, and their folders.

use std::collections::HashMap;

use anyhow::Result;
use rusqlite::Row;

use super::Store;
use crate::base::clock::Time;
use crate::base::digest;
use crate::base::range::{Addr, Range};
use crate::policy::wanted::{CREDIT_LASTS, Lessons, Silence};

#[derive(Clone, Default)]
pub struct MailboxState {
    pub name: String,
    pub is_remote: bool,
    /// When it was last looked for, to within a day, whether or not it could be read.
    pub seen: Time,
    pub remark: Option<String>,
    /// The latest message of each of these kinds, with its reason.
    pub unreadable: Option<String>,
    pub sourceless: Option<String>,
    /// Why it teaches less than it should.
    pub warning: Option<String>,
}

impl MailboxState {
    pub fn id(&self) -> i64 {
        digest::fingerprint(&self.name)
    }
}

pub struct FolderState {
    pub stamp: i64,
    pub seen: Time,
    pub has_unread: bool,
    pub remark: Option<String>,
}

/// What one mailbox has of a sender's mail.
pub struct Share {
    /// `None` for the mail that was given to `trapline wanted`.
    pub mailbox: Option<String>,
    pub wanted: u32,
    pub junk: u32,
}

const SELECT: &str =
    "SELECT name, is_remote, seen, remark, unreadable, sourceless, warning FROM mailboxes";

fn read(row: &Row) -> rusqlite::Result<MailboxState> {
    let (name, is_remote, seen, remark, unreadable, sourceless, warning) = row.try_into()?;
    Ok(MailboxState {
        name,
        is_remote,
        seen,
        remark,
        unreadable,
        sourceless,
        warning,
    })
}

impl Store {
    pub fn mailbox(&self, id: i64) -> Result<Option<MailboxState>> {
        self.row(&format!("{SELECT} WHERE id = ?"), [id], read)
    }

    /// Those that have been looked for since `time`.
    pub fn mailboxes_with_warnings(&self, time: Time) -> Result<Vec<MailboxState>> {
        let sql = format!("{SELECT} WHERE warning IS NOT NULL AND seen > ? ORDER BY name");
        self.rows(&sql, [time], read)
    }

    /// Whether mailboxes have been read, and not one has a message that counts.
    pub fn mailboxes_teach_nothing(&self) -> Result<bool> {
        let sql = "SELECT EXISTS (SELECT 1 FROM mail_folders) AND NOT EXISTS (
                       SELECT 1 FROM wanted_mail INDEXED BY wanted_mail_host WHERE host IS NOT NULL AND folder != 0 AND NOT is_junk)";
        Ok(self.number(sql, [])? == 1)
    }

    pub fn put_mailbox(&self, state: &MailboxState) -> Result<()> {
        let MailboxState {
            name,
            is_remote,
            seen,
            remark,
            unreadable,
            sourceless,
            warning,
        } = state;
        let sql = "INSERT OR REPLACE INTO mailboxes (id, name, is_remote, seen, remark, unreadable, sourceless, warning)
                   VALUES (?, ?, ?, ?, ?, ?, ?, ?)";
        let values = (
            state.id(),
            name,
            is_remote,
            seen,
            remark,
            unreadable,
            sourceless,
            warning,
        );
        self.run(sql, values).map(drop)
    }

    pub fn mail_folders(&self, mailbox: i64) -> Result<HashMap<i64, FolderState>> {
        let sql = "SELECT id, stamp, seen, has_unread, remark FROM mail_folders WHERE mailbox = ?";
        let read = |row: &Row| {
            let (id, stamp, seen, has_unread, remark) = row.try_into()?;
            Ok((
                id,
                FolderState {
                    stamp,
                    seen,
                    has_unread,
                    remark,
                },
            ))
        };
        Ok(self.rows(sql, [mailbox], read)?.into_iter().collect())
    }

    /// Notes that a folder belongs to a mailbox, and that it has not been read to its end.
    pub fn begin_mail_folder(&self, id: i64, mailbox: &MailboxState, now: Time) -> Result<()> {
        self.put_mailbox(mailbox)?;
        let sql = "INSERT INTO mail_folders (id, mailbox, stamp, seen) VALUES (?, ?, 0, ?)
                   ON CONFLICT DO UPDATE SET stamp = 0";
        self.run(sql, (id, mailbox.id(), now)).map(drop)
    }

    pub fn put_mail_folder(&self, id: i64, mailbox: i64, state: &FolderState) -> Result<()> {
        let sql =
            "INSERT OR REPLACE INTO mail_folders (id, mailbox, stamp, seen, has_unread, remark)
                   VALUES (?, ?, ?, ?, ?, ?)";
        let values = (
            id,
            mailbox,
            state.stamp,
            state.seen,
            state.has_unread,
            &state.remark,
        );
        self.run(sql, values).map(drop)
    }

    /// Forgets a folder and its messages, and returns the senders that they spoke about.
    pub fn delete_mail_folder(&self, id: i64) -> Result<Vec<Addr>> {
        self.run("DELETE FROM mail_folders WHERE id = ?", [id])?;
        self.delete_domain_mail("folder = ?", [id])?;
        let sql = "DELETE FROM wanted_mail WHERE folder = ? RETURNING host";
        let hosts = self.rows(sql, [id], |row| row.get::<_, Option<Addr>>(0))?;
        Ok(hosts.into_iter().flatten().collect())
    }

    pub fn mail_folders_unseen_since(&self, time: Time) -> Result<Vec<i64>> {
        self.rows(
            "SELECT id FROM mail_folders WHERE seen < ?",
            [time],
            |row| row.get(0),
        )
    }

    /// A folder whose mailbox has no row yet is a Maildir's.
    pub fn folders_of_mailboxes_unseen(&self, is_remote: bool, since: Time) -> Result<Vec<i64>> {
        let sql = "SELECT folder.id FROM mail_folders folder LEFT JOIN mailboxes ON mailboxes.id = mailbox
                   WHERE folder.seen < ?2 AND coalesce(is_remote, 0) = ?1 AND (NOT ?1 OR mailboxes.seen < ?2)";
        self.rows(sql, (is_remote, since), |row| row.get(0))
    }

    pub fn delete_mailboxes_unseen(&self, is_remote: bool, since: Time) -> Result<()> {
        let sql = "DELETE FROM mailboxes WHERE is_remote = ? AND seen < ?";
        self.run(sql, (is_remote, since)).map(drop)
    }

    pub fn lessons_of(&self, mailbox: &MailboxState) -> Result<Lessons> {
        const IN_MAILBOX: &str = "folder IN (SELECT id FROM mail_folders WHERE mailbox = ?)";
        let id = mailbox.id();
        let silent = |silence: Silence| {
            let sql = format!(
                "SELECT count(*) FROM wanted_mail INDEXED BY wanted_mail_silent WHERE {IN_MAILBOX} AND silence = ?"
            );
            self.number(&sql, (id, silence))
        };
        let sourceless = silent(Silence::NoSource)?;
        let teaching = format!(
            "SELECT count(*) FROM (SELECT 1 FROM wanted_mail WHERE {IN_MAILBOX} AND +host IS NOT NULL AND NOT is_junk LIMIT ?)"
        );
        let folders = self.mail_folders(id)?;
        Ok(Lessons {
            teaching: self.number(&teaching, (id, sourceless + 1))?,
            unreadable: (silent(Silence::Unreadable)?, mailbox.unreadable.clone()),
            sourceless: (sourceless, mailbox.sourceless.clone()),
            tagged: silent(Silence::Tagged)?,
            has_unread: folders.values().any(|folder| folder.has_unread),
            remark: mailbox.remark.clone().or(folders
                .into_values()
                .filter_map(|folder| folder.remark)
                .min()),
        })
    }

    /// The mailboxes with the most of a sender's mail first.
    pub fn shares_of(&self, host: Range, now: Time) -> Result<Vec<Share>> {
        let sql =
            "SELECT iif(folder = 0, NULL, coalesce(mailboxes.name, 'a followed Maildir')) AS place,
                          sum(NOT is_junk), sum(is_junk)
                   FROM wanted_mail LEFT JOIN mail_folders ON mail_folders.id = folder
                                    LEFT JOIN mailboxes ON mailboxes.id = mailbox
                   WHERE host = ? AND received > ? GROUP BY place ORDER BY count(*) DESC, place";
        self.rows(sql, (host.first, now - CREDIT_LASTS), |row| {
            let (mailbox, wanted, junk) = row.try_into()?;
            Ok(Share {
                mailbox,
                wanted,
                junk,
            })
        })
    }
}
