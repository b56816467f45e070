//! Who may report, and how much.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::{Result, anyhow};
use argon2::password_hash::SaltString;
use argon2::{Argon2, PasswordHash, PasswordHasher, PasswordVerifier};
use governor::Quota;
use tokio::sync::Semaphore;

use crate::digest::{self, Digest};
use crate::limiter::Limiter;
use crate::node::Node;
use crate::range::{Addr, Range};
use crate::store::reports::Reporter;

pub const MAX_BATCH: usize = 1000;
const MAX_REMEMBERED: usize = 100_000;

pub fn check_name(name: &str) -> Result<(), &'static str> {
    let is_plain = (1..=64).contains(&name.len())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._@+-".contains(&byte));
    if is_plain { Ok(()) } else { Err("a user name is 1 to 64 letters, digits and ._@+-") }
}

pub fn check_password(password: &str) -> Result<(), &'static str> {
    if (1..=256).contains(&password.len()) { Ok(()) } else { Err("a password is 1 to 256 bytes") }
}

pub fn hash(password: &str) -> Result<String> {
    let salt = SaltString::encode_b64(&digest::random()?).map_err(|error| anyhow!("{error}"))?;
    Argon2::default()
        .hash_password(password.as_bytes(), &salt)
        .map(|hash| hash.to_string())
        .map_err(|error| anyhow!("{error}"))
}

pub enum Login {
    Accepted(Reporter),
    Rejected,
    TooMany(&'static str),
}

pub struct Accounts {
    /// A salted quick hash of each password that has checked out, so that Argon2 runs once.
    verified: Mutex<HashMap<i64, Digest>>,
    salt: [u8; 16],
    /// Each Argon2 run takes 19 MiB and a core.
    hashing: Semaphore,
    pub reports: Limiter<i64>,
    attempts: Limiter<Range>,
    signups: Limiter<Range>,
    all_signups: Limiter<()>,
}

impl Accounts {
    pub fn new(rules: &crate::config::Reports) -> Result<Self> {
        Ok(Self {
            verified: Mutex::default(),
            salt: digest::random()?,
            hashing: Semaphore::new(1),
            reports: Limiter::new(Quota::per_minute, rules.reports_per_minute),
            attempts: Limiter::new(Quota::per_minute, 120),
            signups: Limiter::new(Quota::per_hour, rules.signups_per_hour),
            all_signups: Limiter::new(Quota::per_hour, rules.signups_per_hour.saturating_mul(5)),
        })
    }

    fn verified(&self) -> MutexGuard<'_, HashMap<i64, Digest>> {
        self.verified.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn forget_quiet_clients(&self) {
        self.reports.forget_quiet_keys();
        self.attempts.forget_quiet_keys();
        self.signups.forget_quiet_keys();
    }

    /// The stored hash is in it, so a new password takes effect at once.
    fn proof(&self, reporter: &Reporter, password: &str) -> Digest {
        digest::of([&self.salt[..], reporter.password_hash.as_bytes(), password.as_bytes()])
    }

    async fn find(&self, node: &Node, name: &str, password: &str) -> Result<(Option<Reporter>, bool)> {
        let name = name.to_owned();
        let reporter = node.db.read(move |store, _| store.reporter(&name)).await?;
        let is_verified = reporter.as_ref().is_some_and(|reporter| {
            self.verified().get(&reporter.id) == Some(&self.proof(reporter, password))
        });
        Ok((reporter, is_verified))
    }

    pub async fn log_in(
        &self,
        node: &Node,
        client: Addr,
        name: &str,
        password: &str,
        open_signup: bool,
    ) -> Result<Login> {
        if let (Some(reporter), true) = self.find(node, name, password).await? {
            return Ok(Login::Accepted(reporter));
        }
        let _turn = self.hashing.acquire().await?;
        // Another request with the same password may have had its turn meanwhile.
        let (known, secret) = (self.find(node, name, password).await?, password.to_owned());
        let reporter = match known {
            (Some(reporter), true) => Some(reporter),
            (None, _) if open_signup => {
                if !self.signups.allows(&client.host(), 1) || !self.all_signups.allows(&(), 1) {
                    return Ok(Login::TooMany("too many sign-ups"));
                }
                let (hash, name) =
                    (tokio::task::spawn_blocking(move || hash(&secret)).await??, name.to_owned());
                tracing::info!("reporter {name} signs up from {client}");
                node.db
                    .write(move |store, now| {
                        if store.add_reporter(&name, &hash, true, now)? {
                            store.reporter(&name)
                        } else {
                            Ok(None)
                        }
                    })
                    .await?
            }
            _ if !self.attempts.allows(&client.host(), 1) => {
                return Ok(Login::TooMany("too many passwords tried"));
            }
            (None, _) => None,
            (Some(reporter), false) => {
                let matches = move |reporter: &Reporter| {
                    PasswordHash::new(&reporter.password_hash)
                        .is_ok_and(|hash| Argon2::default().verify_password(secret.as_bytes(), &hash).is_ok())
                };
                tokio::task::spawn_blocking(move || Some(reporter).filter(matches)).await?
            }
        };
        let Some(reporter) = reporter else { return Ok(Login::Rejected) };
        let mut verified = self.verified();
        if verified.len() >= MAX_REMEMBERED {
            verified.clear();
        }
        verified.insert(reporter.id, self.proof(&reporter, password));
        Ok(Login::Accepted(reporter))
    }
}
