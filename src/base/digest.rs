//! Hashes and random secrets.

use ring::digest::{Context, SHA256};
use ring::rand::{SystemRandom, generate};

pub type Digest = [u8; 16];

/// SHA-256, cut to 128 bits, over parts that cannot run into each other.
pub fn of<T: AsRef<[u8]>>(parts: impl IntoIterator<Item = T>) -> Digest {
    let mut context = Context::new(&SHA256);
    for part in parts {
        context.update(&(part.as_ref().len() as u64).to_be_bytes());
        context.update(part.as_ref());
    }
    let hash = context.finish();
    std::array::from_fn(|index| hash.as_ref()[index])
}

pub fn random() -> anyhow::Result<[u8; 16]> {
    generate(&SystemRandom::new())
        .map(|random| random.expose())
        .map_err(|_| anyhow::anyhow!("the system gives no random numbers"))
}

/// Tells whether settings have changed since a store last saw them.
pub fn fingerprint(text: &str) -> i64 {
    i128::from_be_bytes(of([text])) as i64
}
