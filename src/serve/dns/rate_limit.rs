//! Response rate limiting for UDP, so that forged queries cannot aim our answers at a victim.

use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicU64, Ordering};

use crate::base::range::Addr;
use crate::policy::config;

const BUCKETS: usize = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Treatment {
    Answer,
    /// Send back only the question, marked as truncated: a real client then comes by TCP.
    Slip,
    Drop,
}

/// A fixed table of counters, shared by all threads without a lock. Each holds a second and the
/// replies in it. The hash is keyed, so nobody can pick a network that shares a victim's counter.
pub struct RateLimiter {
    buckets: Vec<AtomicU64>,
    hasher: RandomState,
}

impl Default for RateLimiter {
    fn default() -> Self {
        Self {
            buckets: (0..BUCKETS).map(|_| AtomicU64::new(0)).collect(),
            hasher: RandomState::new(),
        }
    }
}

impl RateLimiter {
    pub fn judge(&self, config: &config::Dns, client: Addr, second: u32) -> Treatment {
        if config.rate_limit == 0 || config.rate_limit_exempt.contains(client) {
            return Treatment::Answer;
        }
        let network = client.network(if client.is_v4() { 24 } else { 56 });
        let bucket = &self.buckets[self.hasher.hash_one(network.first) as usize % BUCKETS];
        let mut count = bucket.fetch_add(1, Ordering::Relaxed);
        if (count >> 32) as u32 != second {
            bucket.store(u64::from(second) << 32 | 1, Ordering::Relaxed);
            count = 0;
        }
        match (count as u32).checked_sub(config.rate_limit) {
            None => Treatment::Answer,
            Some(excess) if excess % 2 == 0 => Treatment::Slip,
            Some(_) => Treatment::Drop,
        }
    }
}

/// Turns a query into a truncated reply that is no longer than the query was.
pub fn slip(packet: &mut [u8]) -> Option<usize> {
    let [_, _, 0 | 1, _, 0, 1, ..] = *packet else {
        return None;
    };
    let mut end = 12;
    while *packet.get(end)? != 0 {
        end += 1 + usize::from(packet[end]);
    }
    packet.get(end + 4)?;
    packet[2] |= 0x82;
    packet[3] = 0;
    packet[6..12].fill(0);
    Some(end + 5)
}
