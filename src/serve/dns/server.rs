//! What the UDP and TCP listeners answer from.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use hickory_proto::op::ResponseCode;
use tokio::sync::Semaphore;

use super::general::{self, Asked, Protocol, Reply};
use crate::base::clock;
use crate::base::range::Addr;
use crate::base::tasks::Tasks;
use crate::policy::dynamic::table::CheckResult;
use crate::policy::live::Live;
use crate::work::dynamic::check::DynamicCheck;
use crate::work::peers::doorbells::Doorbells;
use crate::zone::{View, Zones};

/// How long a query may wait for a reverse look-up. A stub resolver gives up after five seconds.
const PATIENCE: Duration = Duration::from_secs(3);
static LOOK_UPS: Semaphore = Semaphore::const_new(256);

pub struct NameServer {
    pub live: Arc<Live>,
    pub zones: Arc<Zones>,
    pub dynamic_check: DynamicCheck,
    pub doorbells: Arc<Doorbells>,
    pub tasks: Tasks,
    pub dns_queries: Arc<AtomicU64>,
}

impl NameServer {
    pub fn answer(&self, view: &View, query: &[u8], client: Addr, protocol: Protocol) -> Reply {
        let context = general::Context {
            view,
            config: &self.live.settings().config,
            client,
            protocol,
            now: clock::now(),
            notified: &|zone, sender| self.doorbells.ring(zone, sender),
        };
        general::answer(&context, query)
    }

    /// For a query whose answer needs a reverse look-up. It waits on its own, and holds up no other.
    pub async fn answer_later(
        self: Arc<Self>,
        mut asked: Box<Asked>,
        addr: Addr,
    ) -> Option<Vec<u8>> {
        let Ok(_slot) = LOOK_UPS.try_acquire() else {
            return asked.encode(&ResponseCode::ServFail.into());
        };
        let checked = tokio::time::timeout(PATIENCE, self.dynamic_check.of(addr)).await;
        asked.finish(
            &self.zones.view.load(),
            matches!(checked, Ok((CheckResult::Fail, _))),
        )
    }
}
