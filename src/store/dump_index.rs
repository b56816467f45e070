//! The index of one registry dump: a file of its own, made again whenever the dump changes.

use std::path::Path;

use anyhow::Result;
use rusqlite::{Connection, OpenFlags};

use super::overlap::{self, class, overlaps};
use super::state_dir;
use super::values::range_at;
use crate::base::names::Mailbox;
use crate::base::range::{Addr, Range};

pub struct DumpIndex(Connection);

/// What an index is made from. An object's details are opaque here.
#[derive(Default)]
pub struct Contents {
    pub objects: Vec<(Range, Box<str>)>,
    pub addresses: Vec<(String, Mailbox)>,
}

impl DumpIndex {
    /// Returns the index with the signature that it was built under.
    pub fn open(file: &Path) -> Result<(Self, String)> {
        let connection = Connection::open_with_flags(file, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        let signature =
            connection.query_row("SELECT signature FROM about", [], |row| row.get(0))?;
        Ok((Self(connection), signature))
    }

    /// Builds beside `file` and renames, so that no reader ever sees half an index.
    pub fn build(file: &Path, signature: &str, contents: Contents) -> Result<()> {
        let draft = file.with_extension(format!("{}.draft", std::process::id()));
        let built = Self::write(&draft, signature, contents)
            .and_then(|()| Ok(std::fs::rename(&draft, file)?));
        if built.is_err() {
            std::fs::remove_file(&draft).ok();
        }
        built
    }

    fn write(file: &Path, signature: &str, mut contents: Contents) -> Result<()> {
        std::fs::remove_file(file).ok();
        state_dir::touch(file)?;
        let connection = Connection::open(file)?;
        connection.execute_batch(
            "PRAGMA journal_mode = OFF; BEGIN;
             CREATE TABLE about (signature);
             CREATE TABLE objects (class, first, last, details, PRIMARY KEY (class, first, last)) WITHOUT ROWID;
             CREATE TABLE addresses (handle, address, PRIMARY KEY (handle, address)) WITHOUT ROWID;",
        )?;
        connection.execute("INSERT INTO about VALUES (?)", [signature])?;
        contents
            .objects
            .sort_by_key(|(range, _)| (class(*range), *range));
        for (range, details) in &contents.objects {
            let mut insert =
                connection.prepare_cached("INSERT OR IGNORE INTO objects VALUES (?, ?, ?, ?)")?;
            insert.execute((class(*range), range.first, range.last, details))?;
        }
        for (handle, address) in &contents.addresses {
            connection
                .prepare_cached("INSERT OR IGNORE INTO addresses VALUES (?, ?)")?
                .execute((handle, address))?;
        }
        Ok(connection.execute_batch("COMMIT")?)
    }

    pub fn objects_around(&self, addr: Addr) -> Result<Vec<(Range, String)>> {
        let sql = concat!(
            "SELECT first, last, details FROM objects WHERE ",
            overlaps!()
        );
        overlap::find(&self.0, sql, addr.into(), |row| {
            Ok((range_at(row, 0)?, row.get(2)?))
        })
    }

    pub fn addresses_of(&self, handle: &str) -> Result<Vec<Mailbox>> {
        let mut statement = self
            .0
            .prepare_cached("SELECT address FROM addresses WHERE handle = ?")?;
        Ok(statement
            .query_map([handle], |row| row.get(0))?
            .collect::<Result<_, _>>()?)
    }
}
