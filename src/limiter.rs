//! A rate limit for each key, kept in memory.

use std::hash::Hash;
use std::num::NonZeroU32;

use governor::{DefaultKeyedRateLimiter, Quota};

pub struct Limiter<K: Clone + Eq + Hash>(DefaultKeyedRateLimiter<K>);

impl<K: Clone + Eq + Hash> Limiter<K> {
    pub fn new(per_period: fn(NonZeroU32) -> Quota, count: u32) -> Self {
        Self(DefaultKeyedRateLimiter::keyed(per_period(NonZeroU32::new(count).unwrap_or(NonZeroU32::MIN))))
    }

    pub fn allows(&self, key: &K, count: usize) -> bool {
        NonZeroU32::new(count as u32).is_none_or(|count| matches!(self.0.check_key_n(key, count), Ok(Ok(()))))
    }

    pub fn forget_quiet_keys(&self) {
        self.0.retain_recent();
        self.0.shrink_to_fit();
    }
}
