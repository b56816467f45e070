//! Who may report, and how much.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use argon2::{Argon2, PasswordHash, PasswordHasher, PasswordVerifier};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::base::digest::{self, Digest};
use crate::base::limiter::Limiter;
use crate::base::range::{Addr, Range};
use crate::policy::config;
use crate::store::db::Db;
use crate::store::reports::Reporter;

pub const MAX_BATCH: usize = 1000;
const MAX_REMEMBERED: usize = 100_000;

pub fn check_name(name: &str) -> Result<(), &'static str> {
    let is_plain = (1..=64).contains(&name.len())
        && name
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"._@+-".contains(&byte));
    if is_plain {
        Ok(())
    } else {
        Err("a user name is 1 to 64 letters, digits and ._@+-")
    }
}

pub fn check_password(password: &str) -> Result<(), &'static str> {
    if (1..=256).contains(&password.len()) {
        Ok(())
    } else {
        Err("a password is 1 to 256 bytes")
    }
}

pub fn hash(password: &str) -> Result<String> {
    let hash = Argon2::default().hash_password_with_salt(password.as_bytes(), &digest::random()?);
    hash.map(|hash| hash.to_string())
        .map_err(|error| anyhow!("{error}"))
}

fn is_password_of(reporter: &Reporter, password: &str) -> bool {
    PasswordHash::new(&reporter.password_hash).is_ok_and(|hash| {
        Argon2::default()
            .verify_password(password.as_bytes(), &hash)
            .is_ok()
    })
}

/// The work keeps its `turn` until it ends, because it goes on even if the client hangs up.
async fn in_turn<T: Send + 'static>(
    turn: &Arc<OwnedSemaphorePermit>,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T> {
    let turn = turn.clone();
    let hold_and_work = move || {
        let _held = turn;
        work()
    };
    Ok(tokio::task::spawn_blocking(hold_and_work).await?)
}

pub enum Login {
    Accepted(Reporter),
    Rejected,
    TooMany(&'static str),
}

pub struct Accounts {
    db: Db,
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
    pub fn new(db: Db, rules: &config::Reports) -> Result<Self> {
        Ok(Self {
            db,
            verified: Mutex::default(),
            salt: digest::random()?,
            hashing: Arc::new(Semaphore::new(1)),
            locked: Mutex::default(),
            reports: Limiter::per_minute(rules.reports_per_minute),
            attempts: Limiter::per_minute(30),
            signups: Limiter::per_hour(rules.signups_per_hour),
            all_signups: Limiter::per_hour(rules.signups_per_hour.saturating_mul(5)),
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
        digest::of([
            &self.salt[..],
            reporter.password_hash.as_bytes(),
            password.as_bytes(),
        ])
    }

    async fn find(&self, name: &str, password: &str) -> Result<(Option<Reporter>, bool)> {
        let name = name.to_owned();
        let reporter = self.db.read(move |store, _| store.reporter(&name)).await?;
        let is_verified = reporter.as_ref().is_some_and(|reporter| {
            self.verified().get(&reporter.id) == Some(&self.proof(reporter, password))
        });
        Ok((reporter, is_verified))
    }

    pub async fn log_in(
        &self,
        client: Addr,
        name: &str,
        password: &str,
        open_signup: bool,
    ) -> Result<Login> {
        let is_locked = |reporter: &Reporter| {
            self.locked()
                .get(&(client.host(), reporter.id))
                .is_some_and(|until| *until > Instant::now())
        };
        match self.find(name, password).await? {
            (Some(reporter), _) if is_locked(&reporter) => {
                return Ok(Login::TooMany("too many passwords tried"));
            }
            (Some(reporter), true) => return Ok(Login::Accepted(reporter)),
            _ => {}
        }

        let turn = Arc::new(self.hashing.clone().acquire_owned().await?);

        // Another request with the same password may have had its turn meanwhile.
        let known = self.find(name, password).await?;
        let secret = password.to_owned();
        let reporter = match known {
            (Some(reporter), true) => Some(reporter),
            (None, _) if open_signup => {
                if !self.signups.allows(&client.host(), 1) || !self.all_signups.allows(&(), 1) {
                    return Ok(Login::TooMany("too many sign-ups"));
                }
                let hash = in_turn(&turn, move || hash(&secret)).await??;
                let name = name.to_owned();
                tracing::info!("reporter {name} signs up from {client}");
                self.db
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
                    (
                        (client.host(), reporter.id),
                        Instant::now() + Duration::from_secs(60),
                    )
                }));
                return Ok(Login::TooMany("too many passwords tried"));
            }
            (None, _) => None,
            (Some(reporter), false) => {
                in_turn(&turn, move || {
                    is_password_of(&reporter, &secret).then_some(reporter)
                })
                .await?
            }
        };
        let Some(reporter) = reporter else {
            return Ok(Login::Rejected);
        };
        let mut verified = self.verified();
        if verified.len() >= MAX_REMEMBERED {
            verified.clear();
        }
        verified.insert(reporter.id, self.proof(&reporter, password));
        Ok(Login::Accepted(reporter))
    }
}
