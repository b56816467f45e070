//! Works off a queue that lives in the store, and so survives a restart.

use std::collections::{HashMap, HashSet};
use std::hash::Hash;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::task::JoinSet;

use crate::base::clock::{self, Time};
use crate::store::Store;
use crate::store::db::Db;

/// How often to look for jobs whose time has come.
const TICK: Duration = Duration::from_secs(1);
/// Under load every commit wakes every queue. One that keeps finding nothing rests ever longer.
const SHORTEST_REST: Duration = Duration::from_millis(5);
const LONGEST_REST: Duration = Duration::from_millis(250);

const LONGEST_PAUSE: Duration = Duration::from_secs(60);

pub trait Queue: Send + Sync + 'static {
    type Job: Send + 'static;
    /// Jobs with the same key never run at the same time.
    type Key: Clone + Eq + Hash + Send + 'static;

    fn due(&self, store: &Store, now: Time, limit: u32) -> Result<Vec<(Self::Key, Self::Job)>>;

    fn concurrency(&self) -> u32;

    /// Does the job, and takes it off the queue or puts it off. After an error it is tried again.
    fn work(&self, job: Self::Job) -> impl Future<Output = Result<()>> + Send;
}

/// For a queue whose rows are cheap, and best done in one transaction.
pub fn as_one_job<T>(batch: Vec<T>) -> Vec<((), Vec<T>)> {
    Vec::from_iter((!batch.is_empty()).then_some(((), batch)))
}

struct Workers<Q: Queue> {
    queue: Arc<Q>,
    db: Db,
    running: JoinSet<(Q::Key, Result<()>)>,
    busy: HashSet<Q::Key>,
    /// How often in a row a job has failed, and when it may run again. The others go on meanwhile.
    failed: HashMap<Q::Key, (u32, Instant)>,
}

impl<Q: Queue> Workers<Q> {
    fn new(db: &Db, queue: Q) -> Self {
        Self {
            queue: Arc::new(queue),
            db: db.clone(),
            running: JoinSet::new(),
            busy: HashSet::new(),
            failed: HashMap::new(),
        }
    }

    /// Starts jobs that are due now, or were `due_by` then, while there is room. Returns how many.
    async fn start_due(&mut self, due_by: Option<Time>) -> Result<usize> {
        let queue = self.queue.clone();
        let limit = self.queue.concurrency();
        let before = self.busy.len();
        self.failed
            .retain(|_, (_, until)| until.elapsed() < LONGEST_PAUSE);
        let wanted = 2 * limit + self.failed.len() as u32;
        if before >= limit as usize {
            return Ok(0);
        }
        for (key, job) in self
            .db
            .read(move |store, now| queue.due(store, due_by.unwrap_or(now), wanted))
            .await?
        {
            let is_pausing = self
                .failed
                .get(&key)
                .is_some_and(|(_, until)| Instant::now() < *until);
            if !is_pausing && self.busy.len() < limit as usize && self.busy.insert(key.clone()) {
                let queue = self.queue.clone();
                self.running
                    .spawn(async move { (key, queue.work(job).await) });
            }
        }
        Ok(self.busy.len() - before)
    }

    /// Waits for a job to end; for ever if none is running.
    async fn reap(&mut self) -> Result<()> {
        let Some(first) = self.running.join_next().await else {
            return std::future::pending().await;
        };
        let mut outcome = Ok(());
        for ended in
            std::iter::once(first).chain(std::iter::from_fn(|| self.running.try_join_next()))
        {
            let (key, result) = ended?;
            self.busy.remove(&key);
            let failures = self.failed.remove(&key).map_or(0, |(failures, _)| failures);
            if result.is_err() {
                let pause = clock::back_off(failures, 1, LONGEST_PAUSE.as_secs() as i64);
                self.failed.insert(
                    key,
                    (
                        failures + 1,
                        Instant::now() + Duration::from_secs(pause as u64),
                    ),
                );
            }
            outcome = outcome.and(result);
        }
        outcome
    }
}

/// Works the queue for as long as the daemon runs.
pub async fn serve(db: Db, queue: impl Queue) {
    let mut workers = Workers::new(&db, queue);
    let mut commits = db.commits();
    let mut rest = SHORTEST_REST;
    loop {
        commits.mark_unchanged();
        let round = async {
            if workers.start_due(None).await? > 0 || !workers.busy.is_empty() {
                rest = SHORTEST_REST;
            } else {
                tokio::time::sleep(rest).await;
                rest = if commits.has_changed().unwrap_or(false) {
                    (rest * 2).min(LONGEST_REST)
                } else {
                    SHORTEST_REST
                };
            }
            let changed = async {
                tokio::time::sleep(SHORTEST_REST).await;
                tokio::time::timeout(TICK, commits.changed()).await
            };
            tokio::select! {
                ended = workers.reap() => if let Err(error) = ended { tracing::error!("{error:#}") },
                _ = changed => {}
            }
            anyhow::Ok(())
        };
        if let Err(error) = round.await {
            tracing::error!("{error:#}");
            tokio::time::sleep(2 * TICK).await;
        }
    }
}

/// Tries each due job once, for a command that runs without the daemon.
pub async fn drain(db: &Db, queue: impl Queue) -> Result<()> {
    // Jobs that are put off meanwhile fall after this time, so the work ends.
    let start = clock::now();
    let mut workers = Workers::new(db, queue);
    while workers.start_due(Some(start)).await? > 0 || !workers.busy.is_empty() {
        workers.reap().await?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::*;
    use crate::store::db::Unobserved;

    /// Two jobs that are always due, of which one always fails. It notes when each is tried.
    struct Tries(Arc<Mutex<Vec<(bool, Instant)>>>);

    impl Queue for Tries {
        type Job = bool;
        type Key = bool;

        fn due(&self, _: &Store, _: Time, limit: u32) -> Result<Vec<(bool, bool)>> {
            Ok([(false, false), (true, true)]
                .into_iter()
                .take(limit as usize)
                .collect())
        }

        fn concurrency(&self) -> u32 {
            1
        }

        async fn work(&self, succeeds: bool) -> Result<()> {
            self.0.lock().unwrap().push((succeeds, Instant::now()));
            tokio::time::sleep(Duration::from_millis(20)).await;
            anyhow::ensure!(succeeds, "it fails");
            Ok(())
        }
    }

    #[tokio::test]
    async fn a_failing_job_pauses_ever_longer_while_the_others_go_on() {
        let db = Db::over(Store::in_memory(), Unobserved).unwrap();
        let tries = Arc::new(Mutex::new(Vec::new()));
        tokio::spawn(serve(db, Tries(tries.clone())));
        let times_of = |wanted: bool| -> Vec<Instant> {
            let tries = tries.lock().unwrap();
            tries
                .iter()
                .filter(|(succeeds, _)| *succeeds == wanted)
                .map(|(_, at)| *at)
                .collect()
        };
        let third_failure = async {
            while times_of(false).len() < 3 {
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
        };
        tokio::time::timeout(Duration::from_secs(30), third_failure)
            .await
            .unwrap();
        let failures = times_of(false);
        assert!(failures[1] - failures[0] >= Duration::from_secs(1));
        assert!(failures[2] - failures[1] >= Duration::from_secs(2));
        assert!(times_of(true).len() > 10);
    }
}
