//! The SQLite store: the only truth, and the only place with SQL.
//!
//! Every change happens inside [`Store::transact`]. A commit returns once the write-ahead log is
//! synced, so what was acknowledged survives a crash or a power cut.

mod clock;
pub mod conditions;
mod counters;
pub mod damage;
pub mod db;
pub mod domains;
pub mod dump_index;
pub mod dynamic;
pub mod fetch_record;
mod shelf;

pub mod hit_log;
pub mod hits;

#[cfg(test)]
mod idle_tests;
pub mod inbox;
pub mod kept_messages;
pub mod ledger;
mod log;
pub mod mailboxes;
pub mod name_checks;
pub mod never;
pub mod outbox;
mod overlap;
pub mod peer_names;
pub mod peers;
pub mod rations;
mod registry;
pub mod reports;
pub mod requests;
mod retention;
pub mod score;
mod serials;
mod slices;
pub mod state_dir;
pub mod supporters;
mod totals;
pub mod trap_counts;
mod traps;

mod values;
pub mod wanted;

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rusqlite::config::DbConfig;
use rusqlite::{Connection, OptionalExtension, Params, Row};

use crate::base::clock::{HOUR, Time};

/// Step n takes a store from schema version n to n + 1. A released step never changes.
const MIGRATIONS: &[&str] = &[
    include_str!("schema/1.sql"),
    include_str!("schema/2.sql"),
    include_str!("schema/3.sql"),
    include_str!("schema/4.sql"),
    include_str!("schema/5.sql"),
];
pub const FILE_NAME: &str = "trapline.db";
/// No queued row waits longer between tries.
pub const LONGEST_WAIT: i64 = HOUR;

pub struct Store {
    connection: Connection,
    patience: log::Patience,
    /// Whether the open transaction changed the vote zone, and so needs a new serial.
    zone_changed: Cell<bool>,
    /// How far the search for stale supporters has come.
    swept_until: Cell<crate::base::range::Addr>,
    pending_counts: RefCell<HashMap<(&'static str, &'static str), i64>>,
    /// What is to happen in memory if the open transaction commits.
    after_commit: RefCell<Vec<Box<dyn FnOnce() + Send>>>,
}

impl Store {
    /// Opens the store in a state folder, creating or migrating it as needed.
    pub fn open(state_dir: &Path) -> Result<Self> {
        let file = state_dir.join(FILE_NAME);
        let open = || {
            state_dir::create(state_dir)?;
            state_dir::touch(&file)?;
            let store = Self::over(Connection::open(&file)?)?;
            store.migrate(MIGRATIONS)?;
            anyhow::Ok(store)
        };
        open().with_context(|| format!("cannot open the store {}", file.display()))
    }

    /// For a disk so full that SQLite cannot make the file that it shares with other processes. No
    /// other process can use the store meanwhile.
    pub fn open_alone(state_dir: &Path) -> Result<Self> {
        let store = Self::over(Connection::open(state_dir.join(FILE_NAME))?)?;
        store
            .connection
            .execute_batch("PRAGMA locking_mode = EXCLUSIVE")?;
        store.migrate(MIGRATIONS)?;
        Ok(store)
    }

    fn over(mut connection: Connection) -> Result<Self> {
        let patience = log::Patience::of(&mut connection)?;
        connection.set_prepared_statement_cache_capacity(300);
        // Otherwise SQLite compiles a statement anew whenever its LIMIT is bound.
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
        Ok(Self {
            connection,
            patience,
            zone_changed: Cell::new(false),
            swept_until: Cell::new(crate::base::range::Addr(0)),
            pending_counts: RefCell::default(),
            after_commit: RefCell::default(),
        })
    }

    /// `None` for a scratch store.
    fn folder(&self) -> Option<&Path> {
        Path::new(self.connection.path()?).parent()
    }

    /// Every commit empties a reader's cache, so a large one would only take memory.
    pub fn open_reader(state_dir: &Path) -> Result<Store> {
        let store = Store::open(state_dir)?;
        store.connection.execute_batch("PRAGMA cache_size = -500")?;
        Ok(store)
    }

    fn migrate(&self, steps: &[&str]) -> Result<()> {
        let version = || {
            let version = self
                .connection
                .pragma_query_value(None, "user_version", |row| row.get::<_, u32>(0))?
                as usize;
            ensure!(
                version <= steps.len(),
                "its schema version is {version}, and this trapline knows only up to {}; use the newer trapline that wrote it",
                steps.len()
            );
            Ok(version)
        };
        // Before any pragma that writes: a newer store is left untouched.
        let outdated = version()? < steps.len();
        self.use_write_ahead_log()?;
        self.connection.execute_batch(
            "PRAGMA synchronous = FULL; PRAGMA temp_store = MEMORY; PRAGMA cache_size = -6000;
             PRAGMA wal_autocheckpoint = 0; PRAGMA journal_size_limit = 40000000;",
        )?;
        if outdated {
            // The version is read again under the lock, since another process may have been first.
            self.transact(0, |store| {
                for step in &steps[version()?..] {
                    store.connection.execute_batch(step)?;
                }
                Ok(store
                    .connection
                    .pragma_update(None, "user_version", steps.len() as u32)?)
            })?;
        }
        Ok(())
    }

    /// SQLite does not wait for the lock that this switch needs, so two first starts can collide.
    fn use_write_ahead_log(&self) -> Result<()> {
        let switch = || self.connection.execute_batch("PRAGMA journal_mode = WAL");
        for _ in 0..100 {
            match switch() {
                Err(error)
                    if error.sqlite_error_code() == Some(rusqlite::ErrorCode::DatabaseBusy) =>
                {
                    std::thread::sleep(Duration::from_millis(20));
                }
                done => return Ok(done?),
            }
        }
        Ok(switch()?)
    }

    /// Runs `work` as one transaction: all of it is on disk afterwards, or none.
    pub fn transact<T>(&self, now: Time, work: impl FnOnce(&Store) -> Result<T>) -> Result<T> {
        self.zone_changed.set(false);
        self.pending_counts.borrow_mut().clear();
        self.after_commit.take();
        let transaction = rusqlite::Transaction::new_unchecked(
            &self.connection,
            rusqlite::TransactionBehavior::Immediate,
        )?;
        let value = work(self)?;
        if self.zone_changed.get() {
            self.raise_serial(now)?;
        }
        self.flush_counts(now)?;
        transaction.commit()?;
        self.after_commit.take().into_iter().for_each(|act| act());
        // The work is on disk. After a failure the log grows, and the next commit tries again.
        self.shorten_log().ok();
        Ok(value)
    }

    /// Runs `act` once the open transaction is on disk, and never if that is undone. So memory cannot
    /// get ahead of the store.
    pub fn after_commit(&self, act: impl FnOnce() + Send + 'static) {
        self.after_commit.borrow_mut().push(Box::new(act));
    }

    /// Runs `work` inside the open transaction, and undoes only that if it fails. After an error of
    /// the disk, SQLite has undone the whole transaction.
    fn isolated(&self, work: impl FnOnce() -> Result<()>) -> Result<()> {
        let counts = self.pending_counts.borrow().clone();
        let acts = self.after_commit.borrow().len();
        self.run("SAVEPOINT job", [])?;
        let outcome = work();
        if outcome.is_err() {
            self.pending_counts.replace(counts);
            self.after_commit.borrow_mut().truncate(acts);
            if self.connection.is_autocommit() {
                return outcome;
            }
            self.run("ROLLBACK TO job", [])?;
        }
        self.run("RELEASE job", [])?;
        outcome
    }

    /// For reading a whole zone, which would fill the page cache with what nobody needs again.
    fn without_cache<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let usual: i64 = self
            .connection
            .pragma_query_value(None, "cache_size", |row| row.get(0))?;
        self.connection.pragma_update(None, "cache_size", 50)?;
        let outcome = work();
        self.connection.pragma_update(None, "cache_size", usual)?;
        outcome
    }

    /// Runs `work` against one unchanging version of the store.
    pub fn snapshot<T>(&self, work: impl FnOnce(&Store) -> Result<T>) -> Result<T> {
        let _transaction = self.connection.unchecked_transaction()?;
        work(self)
    }

    /// A private copy to try things on. It vanishes when dropped.
    pub fn scratch_copy(&self) -> Result<Store> {
        Self::over(self.copy_into(Connection::open("")?)?)
    }

    /// An empty store that vanishes when dropped. What does not fit in its cache goes to a
    /// temporary file.
    pub fn scratch() -> Result<Store> {
        let store = Self::over(Connection::open("")?)?;
        store
            .connection
            .execute_batch("PRAGMA journal_mode = OFF; PRAGMA cache_size = -24000")?;
        store.connection.execute_batch(&MIGRATIONS.concat())?;
        Ok(store)
    }

    /// Writes a checked copy, which appears under its name only when it is whole.
    pub fn back_up(&self, file: &Path) -> Result<()> {
        let draft = file.with_added_extension(format!("{}.draft", std::process::id()));
        let write = || {
            std::fs::OpenOptions::new()
                .write(true)
                .create_new(true)
                .mode(0o600)
                .open(&draft)?;
            let copy = self.copy_into(Connection::open(&draft)?)?;
            copy.execute_batch("PRAGMA journal_mode = DELETE")?;
            let verdict: String = copy.query_row("PRAGMA quick_check", [], |row| row.get(0))?;
            ensure!(verdict == "ok", "the copy is damaged: {verdict}");
            Ok(std::fs::rename(&draft, file)?)
        };
        write().inspect_err(|_| _ = std::fs::remove_file(&draft))
    }

    /// A write that changes nothing of meaning, and fails if the disk does.
    pub fn prove_writable(&self) -> Result<()> {
        self.set_meta("probes", self.meta("probes")? + 1)
    }

    fn copy_into(&self, mut target: Connection) -> Result<Connection> {
        // In one step, so that writers cannot make the copy start again.
        let step = rusqlite::backup::Backup::new(&self.connection, &mut target)?.step(-1)?;
        ensure!(
            step == rusqlite::backup::StepResult::Done,
            "the store is locked; try again"
        );
        Ok(target)
    }

    fn meta(&self, key: &str) -> Result<i64> {
        Ok(self
            .row("SELECT value FROM meta WHERE key = ?", [key], |row| {
                row.get(0)
            })?
            .unwrap_or(0))
    }

    fn set_meta(&self, key: &str, value: i64) -> Result<()> {
        self.run("INSERT OR REPLACE INTO meta VALUES (?, ?)", (key, value))
            .map(drop)
    }

    /// Returns the number of rows changed.
    fn run(&self, sql: &str, params: impl Params) -> Result<usize> {
        Ok(self.connection.prepare_cached(sql)?.execute(params)?)
    }

    fn row<T>(
        &self,
        sql: &str,
        params: impl Params,
        read: impl FnOnce(&Row) -> rusqlite::Result<T>,
    ) -> Result<Option<T>> {
        Ok(self
            .connection
            .prepare_cached(sql)?
            .query_row(params, read)
            .optional()?)
    }

    fn rows<T>(
        &self,
        sql: &str,
        params: impl Params,
        read: impl FnMut(&Row) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>> {
        Ok(self
            .connection
            .prepare_cached(sql)?
            .query_map(params, read)?
            .collect::<Result<_, _>>()?)
    }

    /// The single number that a query selects; 0 for no row or NULL.
    fn number(&self, sql: &str, params: impl Params) -> Result<i64> {
        Ok(self
            .row(sql, params, |row| row.get::<_, Option<i64>>(0))?
            .flatten()
            .unwrap_or(0))
    }
}

#[cfg(test)]
impl Store {
    pub fn in_memory() -> Store {
        let store = Store::over(Connection::open_in_memory().unwrap()).unwrap();
        store.migrate(MIGRATIONS).unwrap();
        store
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;

    #[test]
    fn memory_follows_only_what_is_committed() {
        let store = Store::in_memory();
        let (acts, acted) = mpsc::channel();
        let job = |name: &'static str, succeeds: bool| {
            let acts = acts.clone();
            store.after_commit(move || acts.send(name).unwrap());
            ensure!(succeeds, "it fails");
            Ok(())
        };
        assert!(store.transact(0, |_| job("rolled back", false)).is_err());
        let group = |store: &Store| {
            assert!(store.isolated(|| job("undone alone", false)).is_err());
            store.isolated(|| job("kept", true))?;
            assert!(acted.try_recv().is_err());
            Ok(())
        };
        store.transact(0, group).unwrap();
        assert_eq!(acted.try_iter().collect::<Vec<_>>(), ["kept"]);
    }

    #[test]
    fn a_store_migrates_forward_whole_or_not_at_all() {
        let store = Store::in_memory();
        store.set_meta("kept", 7).unwrap();
        let with = |step| [MIGRATIONS, &[step]].concat();
        assert!(store.migrate(&with("DELETE FROM meta; nonsense")).is_err());
        store.migrate(&with("CREATE TABLE later (x)")).unwrap();
        assert_eq!(store.meta("kept").unwrap(), 7);
        assert!(
            store
                .migrate(MIGRATIONS)
                .unwrap_err()
                .to_string()
                .contains("newer trapline")
        );
    }
}
