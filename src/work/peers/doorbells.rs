//! Passes a NOTIFY on to the task that follows its zone.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::Notify;

use crate::base::clock::{self, MINUTE, Time};
use crate::base::names::Domain;
use crate::base::range::Addr;

struct Doorbell {
    /// The addresses of the zone's server.
    servers: Vec<Addr>,
    /// What wakes its follower.
    bell: Arc<Notify>,
}

/// How a NOTIFY reaches the task that follows its zone.
#[derive(Default)]
pub struct Doorbells {
    by_zone: Mutex<HashMap<Domain, Doorbell>>,
    /// When a stranger's NOTIFY was last logged.
    last_complaint: Mutex<Time>,
}

impl Doorbells {
    fn by_zone(&self) -> MutexGuard<'_, HashMap<Domain, Doorbell>> {
        self.by_zone.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn clear(&self) {
        self.by_zone().clear();
    }

    pub fn install(&self, zone: Domain, servers: Vec<Addr>, bell: Arc<Notify>) {
        self.by_zone().insert(zone, Doorbell { servers, bell });
    }

    /// Returns whether the sender is the zone's server (RFC 1996 3.10).
    pub fn ring(&self, zone: &Domain, sender: Addr) -> bool {
        if let Some(door) = self.by_zone().get(zone)
            && door.servers.contains(&sender)
        {
            door.bell.notify_one();
            return true;
        }
        let minute = clock::now() / MINUTE;
        let mut last_complaint = self
            .last_complaint
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        if std::mem::replace(&mut *last_complaint, minute) != minute {
            tracing::warn!(
                "NOTIFY for {zone} from {sender} ignored: that is not a configured peer's server"
            );
        }
        false
    }
}
