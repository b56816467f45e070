//! The store, for async code. One thread writes, and commits all waiting jobs with a single sync.

use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::Duration;

use anyhow::{Result, anyhow};
use tokio::sync::{oneshot, watch};

use super::Store;
use crate::base::clock::{self, Time};

const MAX_GROUP: usize = 256;
/// How often the writer looks for what other processes have changed.
const POLL: Duration = Duration::from_millis(100);

/// Tells a job's caller how the commit went.
type Completion = Box<dyn FnOnce(Result<(), &str>)>;
type Job = Box<dyn FnOnce(&Store, Time) -> (Result<()>, Completion) + Send>;
/// Runs on the writer's thread after each commit, before any caller hears of it, and at each poll.
pub type Observer = Box<dyn FnMut(&Store) + Send>;

#[derive(Clone)]
pub struct Db {
    jobs: mpsc::Sender<Job>,
    /// Without one, reads go through the writer.
    reader: Option<Arc<Mutex<Store>>>,
    commits: watch::Receiver<()>,
}

impl Db {
    pub fn open(state_dir: &Path, writer: Store, observer: Observer) -> Result<Self> {
        let reader = Some(Arc::new(Mutex::new(Store::open(state_dir)?)));
        Ok(Self {
            reader,
            ..Self::over(writer, observer)?
        })
    }

    pub fn over(store: Store, observer: Observer) -> Result<Self> {
        let (jobs, queue) = mpsc::channel();
        let (committed, commits) = watch::channel(());
        std::thread::Builder::new()
            .name("store".into())
            .spawn(move || serve(&store, &queue, observer, &committed))?;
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
            reader
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .snapshot(|store| work(store, clock::now()))
        };
        tokio::task::spawn_blocking(read).await?
    }

    /// Changes whenever the store may have, through this process or another.
    pub fn commits(&self) -> watch::Receiver<()> {
        self.commits.clone()
    }
}

fn serve(
    store: &Store,
    queue: &mpsc::Receiver<Job>,
    mut observer: Observer,
    committed: &watch::Sender<()>,
) {
    let mut outside_version = 0;
    loop {
        let first = match queue.recv_timeout(POLL) {
            Ok(job) => job,
            Err(mpsc::RecvTimeoutError::Disconnected) => return,
            Err(mpsc::RecvTimeoutError::Timeout) => {
                observer(store);
                let version = store
                    .number("PRAGMA data_version", [])
                    .unwrap_or(outside_version);
                if std::mem::replace(&mut outside_version, version) != version {
                    committed.send_replace(());
                }
                continue;
            }
        };
        let now = clock::now();
        let changes_before = store.connection.total_changes();
        let mut replies = Vec::new();
        // One job's failure is the disk's, in practice, so it fails the whole group.
        let commit = store.transact(now, |store| {
            std::iter::once(first)
                .chain(queue.try_iter())
                .take(MAX_GROUP)
                .try_for_each(|job| {
                    let (worked, reply) = job(store, now);
                    replies.push(reply);
                    worked
                })
        });
        observer(store);
        let failure = commit.err().map(|error| format!("{error:#}"));
        for reply in replies {
            reply(failure.as_deref().map_or(Ok(()), Err));
        }
        if failure.is_none() && store.connection.total_changes() != changes_before {
            committed.send_replace(());
        }
    }
}
