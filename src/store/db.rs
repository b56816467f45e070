//! The store, for async code. One thread writes, and commits all waiting jobs with a single sync.

use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use tokio::sync::{oneshot, watch};

use super::Store;

use crate::base::clock::{self, Time};
use crate::base::memory;

const MAX_GROUP: usize = 256;
/// After this long, a transaction takes on no further work.
pub(super) const SLICE: Duration = Duration::from_millis(25);
/// How often the writer looks for what other processes have changed.
const POLL: Duration = Duration::from_millis(100);

/// Tells a job's caller how the commit went.
type Completion = Box<dyn FnOnce(Result<(), &str>)>;
type Job = Box<dyn FnOnce(&Store, Time) -> (Result<()>, Completion) + Send>;

/// Follows the store, on the writer's thread.
pub trait Observer: Send + 'static {
    /// Runs before any job. What it allocates here is in the memory pool that its later changes draw
    /// on, so they can reuse what they free.
    fn start(&mut self, _: &Store) -> Result<()> {
        Ok(())
    }

    /// Runs before each group of jobs, outside their transaction.  After a failure it is tried again.
    fn prepare(&mut self, _: &Store, _: Time) -> Result<()> {
        Ok(())
    }

    /// Runs after each commit, before any caller hears of it, and at each poll.
    fn observe(&mut self, _: &Store) {}
}

pub struct Unobserved;

impl Observer for Unobserved {}

#[derive(Clone)]
pub struct Db {
    jobs: mpsc::Sender<Job>,
    /// Without one, reads go through the writer.
    reader: Option<Arc<Mutex<Store>>>,
    commits: watch::Receiver<()>,
}

impl Db {
    pub fn open(state_dir: &Path, writer: Store, observer: impl Observer) -> Result<Self> {
        let reader = Some(open_reader(state_dir)?);
        Ok(Self {
            reader,
            ..Self::over(writer, observer)?
        })
    }

    /// A handle whose reads hold up no other handle's.
    pub fn with_own_reader(&self, state_dir: &Path) -> Result<Self> {
        let open = |_| open_reader(state_dir);
        Ok(Self {
            reader: self.reader.as_ref().map(open).transpose()?,
            ..self.clone()
        })
    }

    pub fn over(store: Store, mut observer: impl Observer) -> Result<Self> {
        let (started, start) = mpsc::channel();
        let (jobs, queue) = mpsc::channel();
        let (committed, commits) = watch::channel(());
        std::thread::Builder::new()
            .name("store".into())
            .spawn(move || {
                started.send(observer.start(&store)).ok();
                serve(&store, &queue, &mut observer, &committed);
            })?;
        start.recv()??;
        Ok(Self {
            jobs,
            reader: None,
            commits,
        })
    }

    /// Returns once the work is on disk. The work is given the time.
    pub async fn write<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Store, Time) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (sender, receiver) = oneshot::channel();
        let job: Job = Box::new(move |store, now| {
            let (value, worked) = match work(store, now) {
                Ok(value) => (Some(value), Ok(())),
                Err(error) => (None, Err(error)),
            };
            let reply = move |commit: Result<(), &str>| {
                let result = commit.map_err(|why| anyhow!("cannot write to the store: {why}"));
                sender.send(result.map(|()| value)).ok();
            };
            (worked, Box::new(reply))
        });
        self.jobs
            .send(job)
            .map_err(|_| anyhow!("the store is closed"))?;
        receiver
            .await
            .unwrap_or(Ok(None))?
            .ok_or_else(|| anyhow!("cannot write to the store: it is locked, full or read-only"))
    }

    pub async fn read<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Store, Time) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let Some(reader) = self.reader.clone() else {
            return self.write(work).await;
        };
        let read = move || {
            let store = reader.lock().unwrap_or_else(PoisonError::into_inner);
            store
                .snapshot(|store| work(store, clock::now()))
                .inspect_err(|error| store.note_if_damage(error))
        };
        tokio::task::spawn_blocking(read).await?
    }

    /// Changes whenever the store may have, through this process or another.
    pub fn commits(&self) -> watch::Receiver<()> {
        self.commits.clone()
    }
}

fn open_reader(state_dir: &Path) -> Result<Arc<Mutex<Store>>> {
    Ok(Arc::new(Mutex::new(Store::open_reader(state_dir)?)))
}

/// A run of commits, by this process or another. What it has left in memory can go once it is over.
#[derive(Default)]
struct Burst {
    commits: u32,
    latest: Option<Instant>,
}

impl Burst {
    const FEWEST_COMMITS: u32 = 10;
    const QUIET: Duration = Duration::from_secs(3);

    fn note_commit(&mut self) {
        self.commits = self.commits.saturating_add(1);
        self.latest = Some(Instant::now());
    }

    /// It says so only once.
    fn has_ended(&mut self) -> bool {
        let has_ended = self.commits >= Self::FEWEST_COMMITS
            && self
                .latest
                .is_some_and(|latest| latest.elapsed() >= Self::QUIET);
        if has_ended {
            *self = Self::default();
        }
        has_ended
    }
}

fn serve(
    store: &Store,
    queue: &mpsc::Receiver<Job>,
    observer: &mut dyn Observer,
    committed: &watch::Sender<()>,
) {
    let describe = |error: &anyhow::Error| {
        store.note_if_damage(error);
        format!("{error:#}")
    };
    let mut outside_version = 0;
    let mut burst = Burst::default();
    loop {
        let first = match queue.recv_timeout(POLL) {
            Ok(job) => job,
            Err(mpsc::RecvTimeoutError::Disconnected) => return,
            Err(mpsc::RecvTimeoutError::Timeout) => {
                observer.observe(store);
                let version = store
                    .number("PRAGMA data_version", [])
                    .unwrap_or(outside_version);
                if std::mem::replace(&mut outside_version, version) != version {
                    burst.note_commit();
                    committed.send_replace(());
                }
                if burst.has_ended() {
                    store.connection.flush_prepared_statement_cache();
                    store.connection.release_memory().ok();
                    memory::give_back();
                }
                continue;
            }
        };
        let now = clock::now();
        let changes_before = store.connection.total_changes();
        let mut replies = Vec::new();
        if let Err(error) = observer.prepare(store, now) {
            store.note_if_damage(&error);
        }
        let commit = store.transact(now, |store| {
            let start = Instant::now();
            for job in std::iter::once(first)
                .chain(queue.try_iter())
                .take(MAX_GROUP)
            {
                let mut completion = None;
                let outcome = store.isolated(|| {
                    let (worked, reply) = job(store, now);
                    completion = Some(reply);
                    worked
                });
                let failure = outcome.as_ref().err().map(describe);
                replies.extend(completion.map(|reply| (reply, failure)));
                if store.connection.is_autocommit() {
                    return outcome;
                }
                // The next job must see what this one is about to change in memory.
                if !store.after_commit.borrow().is_empty() || start.elapsed() >= SLICE {
                    break;
                }
            }
            Ok(())
        });
        observer.observe(store);
        let failure = commit.as_ref().err().map(describe);
        for (reply, own_failure) in replies {
            reply(
                own_failure
                    .as_deref()
                    .or(failure.as_deref())
                    .map_or(Ok(()), Err),
            );
        }
        if failure.is_none() && store.connection.total_changes() != changes_before {
            burst.note_commit();
            committed.send_replace(());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_failing_job_is_undone_alone() {
        let folder = tempfile::tempdir().unwrap();
        let db = Db::over(Store::open(folder.path()).unwrap(), Unobserved).unwrap();
        let write = |key: &'static str| {
            db.write(move |store, _| {
                // Long enough for the others to join this commit.
                std::thread::sleep(Duration::from_millis(20));
                store.set_meta(key, 1)?;
                anyhow::ensure!(key != "bad", "it fails");
                Ok(())
            })
        };
        let (before, bad, after) = tokio::join!(write("before"), write("bad"), write("after"));
        assert!(before.is_ok() && bad.is_err() && after.is_ok());
        let read =
            |store: &Store, _| Ok(["before", "bad", "after"].map(|key| store.meta(key).unwrap()));
        assert_eq!(db.read(read).await.unwrap(), [1, 0, 1]);
    }
}
