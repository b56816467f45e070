//! Shares the write-ahead log with other processes, and keeps it short.

use std::sync::Arc;
use std::sync::atomic::{AtomicI32, Ordering};
use std::time::Duration;

use anyhow::Result;
use rusqlite::Connection;

use super::Store;

/// In pages. A checkpoint writes a page once, however often it has changed, so a longer log is cheaper.
const LONG_LOG: i64 = 8000;
/// How often a writer asks for the lock. SQLite's own pauses grow so long that they would miss the
/// gaps between another process's slices.
const KNOCK: Duration = Duration::from_millis(1);

/// How often a writer asks before it gives up: for two minutes.
const USUAL_KNOCKS: i32 = 120_000;
/// For a restart of the log, which can be tried again after the next commit.
const FEW_KNOCKS: i32 = 100;

/// How long a connection waits for a lock.
pub(super) struct Patience(Arc<AtomicI32>);

impl Patience {
    pub fn of(connection: &mut Connection) -> Result<Self> {
        let most = Arc::new(AtomicI32::new(USUAL_KNOCKS));
        let patience = Self(most.clone());
        connection.busy_handler(Some(move |knocks| {
            std::thread::sleep(KNOCK);
            knocks < most.load(Ordering::Relaxed)
        }))?;
        Ok(patience)
    }

    fn briefly<T>(&self, work: impl FnOnce() -> T) -> T {
        self.0.store(FEW_KNOCKS, Ordering::Relaxed);
        let outcome = work();
        self.0.store(USUAL_KNOCKS, Ordering::Relaxed);
        outcome
    }
}

impl Store {
    /// Call this after a commit. SQLite's own checkpoints never catch up with two processes that
    /// write in turns, so the log would grow by all that they write.
    pub(super) fn shorten_log(&self) -> Result<()> {
        if self.checkpoint_as("PRAGMA wal_checkpoint(NOOP)")?.0 < LONG_LOG {
            return Ok(());
        }
        let (pages, copied) = self.checkpoint_as("PRAGMA wal_checkpoint(PASSIVE)")?;
        // Otherwise a reader still needs the log, and waiting for it would hold up the writers.
        if pages >= 0 && copied == pages {
            self.patience
                .briefly(|| self.checkpoint_as("PRAGMA wal_checkpoint(RESTART)"))?;
        }
        Ok(())
    }

    /// The pages in the log, and how many of them are in the main file too.
    fn checkpoint_as(&self, pragma: &str) -> Result<(i64, i64)> {
        let counts = self.row(pragma, [], |row| Ok((row.get(1)?, row.get(2)?)))?;
        Ok(counts.unwrap_or_default())
    }

    /// Moves the log into the main file, so that after a clean stop that file holds everything.
    pub fn checkpoint(&self) -> Result<()> {
        self.connection.busy_timeout(Duration::from_secs(2))?;
        self.checkpoint_as("PRAGMA wal_checkpoint(TRUNCATE)")
            .map(drop)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_log_stays_short_while_two_writers_take_turns() {
        let folder = tempfile::tempdir().unwrap();
        let write = |rounds, bytes: i64| {
            let store = Store::open(folder.path()).unwrap();
            let mut longest = 0;
            for _ in 0..rounds {
                let sql = "INSERT OR REPLACE INTO registry_cache VALUES (?1, 0, randomblob(?1))";
                store.transact(0, |store| store.run(sql, [bytes])).unwrap();
                let (pages, _) = store.checkpoint_as("PRAGMA wal_checkpoint(NOOP)").unwrap();
                longest = longest.max(pages);
                std::thread::sleep(Duration::from_millis(2));
            }
            longest
        };
        std::thread::scope(|scope| {
            let large = scope.spawn(|| write(60, 4 << 20));
            while !large.is_finished() {
                write(50, 10);
            }
            assert!((1000..3 * LONG_LOG).contains(&large.join().unwrap()));
        });
    }
}
