//! Long work, cut into short transactions so that mail never waits long for the one writer.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::db::{Db, SLICE};
use super::{Store, state_dir};
use crate::base::clock::{self, Time};

/// Between two slices, for a waiting process to get the lock.
const GAP: Duration = Duration::from_millis(4);

/// Returns whether there is more to do.
fn take_steps(limit: Duration, mut step: impl FnMut() -> Result<bool>) -> Result<bool> {
    let start = Instant::now();
    while step()? {
        if start.elapsed() >= limit {
            return Ok(true);
        }
    }
    Ok(false)
}

impl Store {
    /// Repeats `step` until it returns false. While a daemon runs, that takes many transactions, so
    /// each step must leave the store sound. Otherwise nobody waits, and it is all or nothing.
    pub fn in_slices(&self, mut step: impl FnMut(&Store, Time) -> Result<bool>) -> Result<()> {
        let has_daemon = self.folder().is_some_and(state_dir::is_claimed);
        let limit = if has_daemon { SLICE } else { Duration::MAX };
        loop {
            let now = clock::now();
            if !self.transact(now, |store| take_steps(limit, || step(store, now)))? {
                return Ok(());
            }
            std::thread::sleep(GAP);
        }
    }
}

impl Db {
    /// Repeats `step` until it returns false, with other jobs in between.
    pub async fn write_in_slices(
        &self,
        mut step: impl FnMut(&Store, Time) -> Result<bool> + Send + 'static,
    ) -> Result<()> {
        self.fold_in_slices((), move |store, (), now| step(store, now))
            .await
    }

    /// Does `work` for each item, with other jobs in between, and hands the items back.
    pub async fn write_each<T: Send + 'static>(
        &self,
        items: Vec<T>,
        work: impl Fn(&Store, &mut T, Time) -> Result<()> + Send + 'static,
    ) -> Result<Vec<T>> {
        if items.is_empty() {
            return Ok(items);
        }
        let mut done = 0;
        let step = move |store: &Store, items: &mut Vec<T>, now| {
            work(store, &mut items[done], now)?;
            done += 1;
            Ok(done < items.len())
        };
        self.fold_in_slices(items, step).await
    }

    async fn fold_in_slices<State: Send + 'static>(
        &self,
        mut state: State,
        mut step: impl FnMut(&Store, &mut State, Time) -> Result<bool> + Send + 'static,
    ) -> Result<State> {
        loop {
            let slice = move |store: &Store, now| {
                let has_more = take_steps(SLICE, || step(store, &mut state, now))?;
                Ok((has_more, state, step))
            };
            let has_more;
            (has_more, state, step) = self.write(slice).await?;
            if !has_more {
                return Ok(state);
            }
            tokio::time::sleep(GAP).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::db::Unobserved;

    /// Forty steps of 10 ms, the last of which fails. Returns how many are in the store afterwards.
    fn steps_kept(store: &Store) -> i64 {
        let outcome = store.in_slices(|store, _| {
            std::thread::sleep(Duration::from_millis(10));
            let steps = store.meta("steps")? + 1;
            store.set_meta("steps", steps)?;
            anyhow::ensure!(steps < 40, "it fails");
            Ok(true)
        });
        assert!(outcome.is_err());
        store.meta("steps").unwrap()
    }

    #[test]
    fn a_command_commits_as_it_goes_only_beside_a_daemon() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path()).unwrap();
        assert_eq!(steps_kept(&store), 0);
        let _daemon = state_dir::claim(folder.path()).unwrap();
        assert!((35..40).contains(&steps_kept(&store)));
    }

    #[tokio::test]
    async fn a_job_that_comes_during_long_work_is_done_before_that_ends() {
        let db = Db::over(Store::in_memory(), Unobserved).unwrap();
        let long = db.write_each(vec![0; 40], |store, seen, _| {
            std::thread::sleep(Duration::from_millis(10));
            *seen = store.meta("short")?;
            Ok(())
        });
        let short = db.write(|store, _| store.set_meta("short", 1));
        let (seen, ()) = tokio::try_join!(long, short).unwrap();
        assert_eq!((seen[0], seen[39]), (0, 1));
    }
}
