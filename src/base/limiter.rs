//! A rate limit for each key, kept in memory.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// A key may use a whole period's allowance at once, and gets it back evenly over the period.
pub struct Limiter<K> {
    period: Duration,
    /// How long it takes to earn one use back.
    cost: Duration,
    /// When each key has its whole allowance again.
    restored: Mutex<HashMap<K, Instant>>,
}

impl<K: Clone + Eq + Hash> Limiter<K> {
    pub fn per_minute(uses: u32) -> Self {
        Self::new(uses, Duration::from_secs(60))
    }

    pub fn per_hour(uses: u32) -> Self {
        Self::new(uses, Duration::from_secs(3600))
    }

    fn new(uses: u32, period: Duration) -> Self {
        Self {
            period,
            cost: period / uses.max(1),
            restored: Mutex::default(),
        }
    }

    fn restored(&self) -> MutexGuard<'_, HashMap<K, Instant>> {
        self.restored.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Books all of the uses, or none.
    pub fn allows(&self, key: &K, uses: usize) -> bool {
        self.allows_at(key, uses, Instant::now())
    }

    fn allows_at(&self, key: &K, uses: usize, now: Instant) -> bool {
        let mut restored = self.restored();
        let owed = restored
            .get(key)
            .map_or(Duration::ZERO, |at| at.saturating_duration_since(now));
        let owed = owed.saturating_add(
            self.cost
                .saturating_mul(uses.try_into().unwrap_or(u32::MAX)),
        );
        if owed > self.period {
            return false;
        }
        restored.insert(key.clone(), now + owed);
        true
    }

    pub fn forget_quiet_keys(&self) {
        let now = Instant::now();
        let mut restored = self.restored();
        restored.retain(|_, at| *at > now);
        restored.shrink_to_fit();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_allowance_is_spent_at_once_and_comes_back_evenly() {
        let limiter = Limiter::per_minute(6);
        let start = Instant::now();
        let allows = |key, uses, seconds| {
            limiter.allows_at(&key, uses, start + Duration::from_secs(seconds))
        };
        assert!(!allows('a', 7, 0) && allows('a', 6, 0) && allows('b', 1, 0));
        assert!(!allows('a', 1, 9) && allows('a', 1, 10) && !allows('a', 1, 10));
        assert!(!allows('a', 7, 1000) && allows('a', 6, 1000));
    }
}
