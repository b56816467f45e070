//! The daemon's tasks, and how they stop together.

use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

#[derive(Clone)]
pub struct Tasks {
    /// So that threads of our own can start tasks.
    pub runtime: tokio::runtime::Handle,
    pub stop: CancellationToken,
    /// Work that a stopping node waits for.
    pub in_hand: TaskTracker,
}

impl Tasks {
    pub fn on_current_runtime() -> Self {
        Self {
            runtime: tokio::runtime::Handle::current(),
            stop: CancellationToken::new(),
            in_hand: TaskTracker::new(),
        }
    }

    /// Starts a task that the node cannot do without. It runs until the node stops; if it ends
    /// sooner, so does the process, for the service manager to restart.
    pub fn spawn_vital<F: Future<Output = ()> + Send + 'static>(&self, task: F) {
        let stop = self.stop.clone();
        tokio::spawn(async move {
            if stop.run_until_cancelled(task).await.is_some() && !stop.is_cancelled() {
                tracing::error!("{} ended unexpectedly", std::any::type_name::<F>());
                std::process::exit(1);
            }
        });
    }
}
