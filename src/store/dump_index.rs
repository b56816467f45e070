//! The index of one registry dump: a file of its own, made again whenever the dump changes.

use std::path::Path;

use anyhow::{Result, ensure};
use rusqlite::{Connection, OpenFlags};

use super::overlap::{self, class, overlaps};
use super::state_dir;
use super::values::range_at;
use crate::base::names::Mailbox;
use crate::base::range::{Addr, Range};

/// What downloads and indexes leave free for the store, or a twentieth of a small disk.
const RESERVE: u64 = 64_000_000;

/// Fails if `bytes` more in `file`, which exists, would take the room that the store needs.
pub fn ensure_room(file: &Path, bytes: u64) -> Result<()> {
    // Some file systems do not tell their size. There, only a failed write shows that they are full.
    let disk = nix::sys::statvfs::statvfs(file).ok();
    let Some(disk) = disk.filter(|disk| disk.blocks() > 0) else {
        return Ok(());
    };
    let free = disk.blocks_available() * disk.fragment_size();
    let reserve = RESERVE.min(disk.blocks() * disk.fragment_size() / 20);
    ensure!(
        free >= bytes.saturating_add(reserve),
        "the disk of state_dir is too full, with {} MB of space left",
        free / 1_000_000
    );
    Ok(())
}

/// Removes the drafts of an index that were left by a process that was killed.
fn remove_abandoned_drafts(index: &Path) {
    let start = glob::Pattern::escape(&index.with_extension("").to_string_lossy());
    let drafts = glob::glob(&format!("{start}.*.draft"))
        .into_iter()
        .flatten();
    for draft in drafts.flatten() {
        let changed = draft.metadata().and_then(|draft| draft.modified());
        if changed.is_ok_and(|time| time.elapsed().is_ok_and(|idle| idle.as_secs() > 3600)) {
            std::fs::remove_file(draft).ok();
        }
    }
}

pub struct DumpIndex(Connection);

/// An index that is being written. Rows go to disk as they come, so its size costs no memory.
pub struct Draft(Connection);

impl Draft {
    pub fn ensure_room(&self) -> Result<()> {
        (self.0.path()).map_or(Ok(()), |file| ensure_room(file.as_ref(), 0))
    }

    /// The object's details are opaque here.
    pub fn add_object(&self, range: Range, details: &str) -> Result<()> {
        let mut insert = self
            .0
            .prepare_cached("INSERT INTO objects VALUES (?, ?, ?, ?)")?;
        insert.execute((class(range), range.first, range.last, details))?;
        Ok(())
    }

    pub fn add_address(&self, handle: &str, address: &Mailbox) -> Result<()> {
        let mut insert = self
            .0
            .prepare_cached("INSERT INTO addresses VALUES (?, ?)")?;
        insert.execute((handle, address))?;
        Ok(())
    }

    /// Notes a registry whose objects the dump has.
    pub fn add_registry(&self, registry: &str) -> Result<()> {
        self.0
            .execute("INSERT OR IGNORE INTO sources VALUES (?)", [registry])?;
        Ok(())
    }
}

impl DumpIndex {
    /// Returns the index with the signature that it was built under.
    pub fn open(file: &Path) -> Result<(Self, String)> {
        let connection = Connection::open_with_flags(file, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        // The file is only ever replaced, so one shared lock can be kept in place of one for each search.
        connection.execute_batch("PRAGMA locking_mode = EXCLUSIVE")?;
        // Searches go to random places, so only the upper pages are ever needed twice.
        connection.execute_batch("PRAGMA cache_size = -400")?;
        let signature =
            connection.query_row("SELECT signature FROM about", [], |row| row.get(0))?;
        Ok((Self(connection), signature))
    }

    /// Builds beside `file` and renames, so that no reader ever sees half an index.
    pub fn build(
        file: &Path,
        signature: &str,
        fill: impl FnOnce(&Draft) -> Result<()>,
    ) -> Result<()> {
        remove_abandoned_drafts(file);
        let draft = file.with_extension(format!("{}.draft", std::process::id()));
        let built =
            Self::write(&draft, signature, fill).and_then(|()| Ok(std::fs::rename(&draft, file)?));
        if built.is_err() {
            std::fs::remove_file(&draft).ok();
        }
        built
    }

    fn write(file: &Path, signature: &str, fill: impl FnOnce(&Draft) -> Result<()>) -> Result<()> {
        std::fs::remove_file(file).ok();
        state_dir::touch(file)?;
        let connection = Connection::open(file)?;
        connection.execute_batch(
            "PRAGMA journal_mode = OFF; PRAGMA temp_store = FILE; PRAGMA cache_size = -16000; BEGIN;
             CREATE TABLE about (signature);
             CREATE TABLE sources (name PRIMARY KEY);
             CREATE TABLE objects (class, first, last, details);
             CREATE TABLE addresses (handle, address);",
)?;
        connection.execute("INSERT INTO about VALUES (?)", [signature])?;
        let draft = Draft(connection);
        fill(&draft)?;
        Ok(draft.0.execute_batch(
            "CREATE INDEX objects_place ON objects (class, first);
             CREATE INDEX addresses_handle ON addresses (handle, address);
             COMMIT",
        )?)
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

    pub fn has_registry(&self, registry: &str) -> bool {
        let sql = "SELECT 1 FROM sources WHERE name = ?";
        self.0.query_row(sql, [registry], |_| Ok(())).is_ok()
    }

    pub fn addresses_of(&self, handle: &str) -> Result<Vec<Mailbox>> {
        let mut statement = self
            .0
            .prepare_cached("SELECT DISTINCT address FROM addresses WHERE handle = ?")?;
        Ok(statement
            .query_map([handle], |row| row.get(0))?
            .collect::<Result<_, _>>()?)
    }
}
