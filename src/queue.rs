//! Works off a queue that lives in the store, and so survives a restart.

use std::collections::HashSet;
use std::hash::Hash;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use tokio::task::JoinSet;

use crate::clock::Time;
use crate::node::Node;
use crate::store::Store;

/// How often to look for jobs whose time has come.
const TICK: Duration = Duration::from_secs(1);
/// Under load every commit wakes every queue. One that keeps finding nothing rests ever longer.
const SHORTEST_REST: Duration = Duration::from_millis(5);
const LONGEST_REST: Duration = Duration::from_millis(250);

pub trait Queue: Send + Sync + 'static {
    type Job: Send + 'static;
    /// Jobs with the same key never run at the same time.
    type Key: Clone + Eq + Hash + Send + 'static;

    fn due(&self, store: &Store, now: Time, limit: u32) -> Result<Vec<(Self::Key, Self::Job)>>;

    fn concurrency(&self, node: &Node) -> u32;

    /// Does the job, and takes it off the queue or puts it off. After an error it is tried again.
    fn work(&self, node: &Arc<Node>, job: Self::Job) -> impl Future<Output = Result<()>> + Send;
}

/// For a queue whose rows are cheap, and best done in one transaction.
pub fn as_one_job<T>(batch: Vec<T>) -> Vec<((), Vec<T>)> {
    Vec::from_iter((!batch.is_empty()).then_some(((), batch)))
}

struct Workers<Q: Queue> {
    queue: Arc<Q>,
    node: Arc<Node>,
    running: JoinSet<(Q::Key, Result<()>)>,
    busy: HashSet<Q::Key>,
}

impl<Q: Queue> Workers<Q> {
    fn new(node: &Arc<Node>, queue: Q) -> Self {
        Self { queue: Arc::new(queue), node: node.clone(), running: JoinSet::new(), busy: HashSet::new() }
    }

    /// Starts due jobs while there is room, and returns how many.
    async fn start_due(&mut self) -> Result<usize> {
        let (queue, limit, before) =
            (self.queue.clone(), self.queue.concurrency(&self.node), self.busy.len());
        if before >= limit as usize {
            return Ok(0);
        }
        for (key, job) in self.node.db.read(move |store, now| queue.due(store, now, 2 * limit)).await? {
            if self.busy.len() < limit as usize && self.busy.insert(key.clone()) {
                let (queue, node) = (self.queue.clone(), self.node.clone());
                self.running.spawn(async move { (key, queue.work(&node, job).await) });
            }
        }
        Ok(self.busy.len() - before)
    }

    /// Waits for a job to end; for ever if none is running.
    async fn reap(&mut self) -> Result<()> {
        let Some(first) = self.running.join_next().await else { return std::future::pending().await };
        let mut outcome = Ok(());
        for ended in std::iter::once(first).chain(std::iter::from_fn(|| self.running.try_join_next())) {
            let (key, result) = ended?;
            self.busy.remove(&key);
            outcome = outcome.and(result);
        }
        outcome
    }
}

/// Works the queue for as long as the daemon runs.
pub async fn serve(node: Arc<Node>, queue: impl Queue) {
    let (mut workers, mut commits) = (Workers::new(&node, queue), node.db.commits());
    let mut rest = SHORTEST_REST;
    loop {
        commits.mark_unchanged();
        let round = async {
            if workers.start_due().await? > 0 || !workers.busy.is_empty() {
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
            ended = workers.reap() => ended,
            _ = changed => Ok(()),
            }
        };
        if let Err(error) = round.await {
            tracing::error!("{error:#}");
            tokio::time::sleep(2 * TICK).await;
        }
    }
}

/// Tries each due job once, for a command that runs without the daemon.
pub async fn drain(node: &Arc<Node>, queue: impl Queue) -> Result<()> {
    // Jobs that are put off meanwhile fall after this time, so the work ends.
    struct Until<Q>(Q, Time);
    impl<Q: Queue> Queue for Until<Q> {
        type Job = Q::Job;
        type Key = Q::Key;

        fn due(&self, store: &Store, _: Time, limit: u32) -> Result<Vec<(Q::Key, Q::Job)>> {
            self.0.due(store, self.1, limit)
        }

        fn concurrency(&self, node: &Node) -> u32 {
            self.0.concurrency(node)
        }

        fn work(&self, node: &Arc<Node>, job: Q::Job) -> impl Future<Output = Result<()>> + Send {
            self.0.work(node, job)
        }
    }
    let mut workers = Workers::new(node, Until(queue, crate::clock::now()));
    while workers.start_due().await? > 0 || !workers.busy.is_empty() {
        workers.reap().await?;
    }
    Ok(())
}
