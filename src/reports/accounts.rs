//! Who may report, and how much.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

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
    hashing: Arc<Semaphore>,
    /// Until when a client that has guessed too often is refused an account, whatever the password.
    locked: Mutex<HashMap<(Range, i64), Instant>>,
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
            hashing: Arc::new(Semaphore::new(1)),
            locked: Mutex::default(),
            reports: Limiter::new(Quota::per_minute, rules.reports_per_minute),
            attempts: Limiter::new(Quota::per_minute, 30),
            signups: Limiter::new(Quota::per_hour, rules.signups_per_hour),
            all_signups: Limiter::new(Quota::per_hour, rules.signups_per_hour.saturating_mul(5)),
        })
    }

    fn verified(&self) -> MutexGuard<'_, HashMap<i64, Digest>> {
        self.verified.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn locked(&self) -> MutexGuard<'_, HashMap<(Range, i64), Instant>> {
        self.locked.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn forget_quiet_clients(&self) {
        self.locked().retain(|_, until| *until > Instant::now());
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
        let is_locked = |reporter: &Reporter| {
            self.locked().get(&(client.host(), reporter.id)).is_some_and(|until| *until > Instant::now())
        };
        match self.find(node, name, password).await? {
            (Some(reporter), _) if is_locked(&reporter) => {
                return Ok(Login::TooMany("too many passwords tried"));
            }
            (Some(reporter), true) => return Ok(Login::Accepted(reporter)),
            _ => {}
        }
        // The hashing holds on to its turn, since it goes on even if the client hangs up.
        let turn = Arc::new(self.hashing.clone().acquire_owned().await?);
        let held = turn.clone();
        // Another request with the same password may have had its turn meanwhile.
        let (known, secret) = (self.find(node, name, password).await?, password.to_owned());
        let reporter = match known {
            (Some(reporter), true) => Some(reporter),
            (None, _) if open_signup => {
                if !self.signups.allows(&client.host(), 1) || !self.all_signups.allows(&(), 1) {
                    return Ok(Login::TooMany("too many sign-ups"));
                }
                let (hash, name) =
                    (tokio::task::spawn_blocking(move || (hash(&secret), held).0).await??, name.to_owned());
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
            (reporter, _) if !self.attempts.allows(&client.host(), 1) => {
                self.locked().extend(reporter.map(|reporter| {
                    ((client.host(), reporter.id), Instant::now() + Duration::from_secs(60))
                }));
                return Ok(Login::TooMany("too many passwords tried"));
            }
            (None, _) => None,
            (Some(reporter), false) => {
                let matches = move |reporter: &Reporter| {
                    PasswordHash::new(&reporter.password_hash)
                        .is_ok_and(|hash| Argon2::default().verify_password(secret.as_bytes(), &hash).is_ok())
                };
                tokio::task::spawn_blocking(move || (Some(reporter).filter(matches), held).0).await?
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
