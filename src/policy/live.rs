//! The rules in force, which can be replaced while the node runs.

use std::sync::Arc;

use arc_swap::ArcSwap;
use tokio::sync::watch;

use super::dynamic::table::Table;
use super::never::NeverList;
use super::settings::Settings;

pub struct Live {
    pub settings: ArcSwap<Settings>,
    pub never: ArcSwap<NeverList>,
    pub dynamic: ArcSwap<Table>,
    reloads: watch::Sender<()>,
}

impl Live {
    pub fn new(settings: Settings, never: NeverList, dynamic: Table) -> Self {
        Self {
            settings: ArcSwap::from_pointee(settings),
            never: ArcSwap::from_pointee(never),
            dynamic: ArcSwap::from_pointee(dynamic),
            reloads: watch::Sender::new(()),
        }
    }

    pub fn settings(&self) -> Arc<Settings> {
        self.settings.load_full()
    }

    pub fn never(&self) -> Arc<NeverList> {
        self.never.load_full()
    }

    /// Changes each time that new settings take effect.
    pub fn reloads(&self) -> watch::Receiver<()> {
        self.reloads.subscribe()
    }

    pub fn announce_reload(&self) {
        self.reloads.send_replace(());
    }

    /// Runs `work` with the settings in force, and starts it afresh whenever they are replaced.
    pub async fn for_each_settings<F: Future<Output = ()>>(
        &self,
        work: impl Fn(Arc<Settings>) -> F,
    ) {
        let mut reloads = self.reloads();
        loop {
            tokio::select! {
                () = work(self.settings()) => drop(reloads.changed().await),
                _ = reloads.changed() => {}
            }
        }
    }
}
