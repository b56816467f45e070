//! The queue of reported addresses that have to be tallied again.

use std::sync::Arc;

use anyhow::Result;

use super::{recount, zone_names};
use crate::base::clock::{self, Time};
use crate::base::range::Addr;
use crate::policy::live::Live;
use crate::policy::never::Exemption;
use crate::store::Store;
use crate::store::db::Db;
use crate::work::listing::rescreening::Rescreening;
use crate::work::queue::Queue;
use crate::zone::Zones;

/// The addresses that have new reports, or old ones that are leaving the window.
pub struct Recounts {
    pub db: Db,
    pub live: Arc<Live>,
    pub zones: Arc<Zones>,
    pub rescreening: Rescreening,
}

impl Queue for Recounts {
    type Job = Vec<Addr>;
    type Key = ();

    fn due(&self, store: &Store, now: Time, _: u32) -> Result<Vec<((), Vec<Addr>)>> {
        Ok(crate::work::queue::as_one_job(
            store.due_reported(now, 200)?,
        ))
    }

    fn concurrency(&self) -> u32 {
        self.live.settings().config.reports.is_some().into()
    }

    async fn work(&self, hosts: Vec<Addr>) -> Result<()> {
        let settings = self.live.settings();
        let never = self.live.never();
        let now = clock::now();
        let is_clear = |addr| {
            !matches!(
                never.exemption(addr, now),
                Exemption::NameUnknown | Exemption::SpfUnknown(_)
            )
        };
        let hosts = hosts
            .into_iter()
            .map(|addr| (addr, is_clear(addr)))
            .collect();
        let Recounted {
            counted: mut changes,
            held,
        } = self.recount_all(hosts).await?;
        let asked = held
            .into_iter()
            .filter(|addr| never.exemption(*addr, now) == Exemption::NameUnknown);
        let unanswered = self
            .rescreening
            .spare_by_name(&settings, asked.clone().collect())
            .await?;
        let screened: Vec<_> = asked
            .filter(|addr| !unanswered.contains(addr))
            .map(|addr| (addr, true))
            .collect();
        if !screened.is_empty() {
            changes.extend(self.recount_all(screened).await?.counted);
        }
        let served = self.zones.view.load_full();
        changes.retain(|(host, zones)| {
            served.reported.get(*host).map_or(0, |(_, served)| *served) != *zones
        });
        self.zones.update(|view| {
            for (host, zones) in &changes {
                view.reported.splice(
                    host.host(),
                    &Vec::from_iter((*zones != 0).then_some((host.host(), *zones))),
                );
            }
        });
        for (host, zones) in changes {
            tracing::info!("reports: {} is now in {}", host.host(), zone_names(zones));
        }
        Ok(())
    }
}

impl Recounts {
    /// Each address comes with whether it is known to be clear of the never-list.
    async fn recount_all(&self, addrs: Vec<(Addr, bool)>) -> Result<Recounted> {
        let rules = self
            .live
            .settings()
            .config
            .reports
            .clone()
            .unwrap_or_default();
        let work = move |store: &Store, now| {
            let mut counted = Vec::new();
            let mut held = Vec::new();
            for (addr, is_clear) in addrs {
                match recount(store, &rules, addr, is_clear, now)? {
                    Some(zones) => counted.push((addr, zones)),
                    None => held.push(addr),
                }
            }
            Ok(Recounted { counted, held })
        };
        self.db.write(work).await
    }
}

struct Recounted {
    /// Each address with the bits of the zones that list it.
    counted: Vec<(Addr, u8)>,
    /// Those that would be listed, once DNS has cleared them of the never-list.
    held: Vec<Addr>,
}
