//! What the parts of a node share. `daemon` starts them; a command uses the few that it needs.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use anyhow::Result;
use arc_swap::ArcSwap;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::dynamic;
use crate::listing::never::NeverList;
use crate::peers::Doorbells;
use crate::range::Addr;
use crate::registry::Registry;
use crate::resolver::Resolver;
use crate::settings::Settings;
use crate::store::Store;
use crate::store::db::Db;
use crate::zone::Zones;

/// The rules in force, which can be replaced while the node runs.
pub struct Live {
    pub settings: ArcSwap<Settings>,
    pub never: ArcSwap<NeverList>,
    pub dynamic: ArcSwap<dynamic::Table>,
}

impl Live {
    pub fn new(settings: Settings, store: &Store) -> Result<Arc<Self>> {
        let never = ArcSwap::from_pointee(NeverList::load(&settings, store)?);
        let dynamic = ArcSwap::from_pointee(dynamic::Table::load(&settings, store)?);
        Ok(Arc::new(Self { settings: ArcSwap::from_pointee(settings), never, dynamic }))
    }
}

pub struct Node {
    pub live: Arc<Live>,
    pub db: Db,
    pub resolver: Arc<Resolver>,
    pub registry: Registry,
    /// Empty outside the daemon.
    pub zones: Arc<Zones>,
    pub dns_queries: AtomicU64,
    pub doorbells: Doorbells,
    /// So that threads of our own can start tasks.
    pub runtime: tokio::runtime::Handle,
    pub stop: CancellationToken,
    /// Work that a stopping node waits for.
    pub in_hand: TaskTracker,
    reloads: watch::Sender<()>,
}

impl Node {
    /// `registry_db` takes the registries' budgets and answers. It differs from `db` only in a dry
    /// run, whose queries are real all the same.
    pub fn new(live: Arc<Live>, zones: Arc<Zones>, db: Db, registry_db: Db) -> Arc<Self> {
        let resolver = Arc::new(Resolver::new(live.settings.load().config.resolver.map(|socket| socket.0)));
        Arc::new(Self {
            registry: Registry::new(live.clone(), registry_db, resolver.clone()),
            live,
            db,
            resolver,
            zones,
            dns_queries: AtomicU64::new(0),
            doorbells: Doorbells::default(),
            runtime: tokio::runtime::Handle::current(),
            stop: CancellationToken::new(),
            in_hand: TaskTracker::new(),
            reloads: watch::Sender::new(()),
        })
    }

    /// A node for one command. With `dry_run` it changes only a throw-away copy of the store.
    pub fn for_command(settings: Settings, dry_run: bool) -> Result<Arc<Self>> {
        let (store, zones) =
            (Store::open(&settings.config.state_dir)?, Arc::new(Zones::new(&settings.config)));
        let scratch = dry_run.then(|| Db::over(store.scratch_copy()?, Box::new(|_| {}))).transpose()?;
        let state_dir = settings.config.state_dir.clone();
        let live = Live::new(settings, &store)?;
        let db = Db::open(&state_dir, store, Box::new(|_| {}))?;
        Ok(Self::new(live, zones, scratch.unwrap_or_else(|| db.clone()), db))
    }

    pub fn settings(&self) -> Arc<Settings> {
        self.live.settings.load_full()
    }

    pub fn never(&self) -> Arc<NeverList> {
        self.live.never.load_full()
    }

    pub async fn check_dynamic(&self, addr: Addr) -> (dynamic::Verdict, String) {
        self.live
            .dynamic
            .load_full()
            .check(&self.resolver, &self.never(), &self.settings().never_rules, addr)
            .await
    }

    /// Changes each time that new settings take effect.
    pub fn reloads(&self) -> watch::Receiver<()> {
        self.reloads.subscribe()
    }

    /// Runs `work` with the settings in force, and starts it afresh whenever they are replaced.
    pub async fn for_each_settings<F: Future<Output = ()>>(&self, work: impl Fn(Arc<Settings>) -> F) {
        let mut reloads = self.reloads();
        loop {
            tokio::select! {
            () = work(self.settings()) => drop(reloads.changed().await),
            _ = reloads.changed() => {}
            }
        }
    }

    /// Call this after DNS has said something new about the never-list.
    pub async fn reload_never(&self) -> Result<()> {
        self.swap_rules(None).await
    }

    pub async fn replace_settings(&self, settings: Settings) -> Result<()> {
        self.swap_rules(Some(Arc::new(settings))).await?;
        self.reloads.send_replace(());
        Ok(())
    }

    /// On the store's thread, so that swaps happen in order and the zone follows at once.
    async fn swap_rules(&self, new_settings: Option<Arc<Settings>>) -> Result<()> {
        let live = self.live.clone();
        let swap = move |store: &Store, _| {
            let settings = new_settings.unwrap_or_else(|| live.settings.load_full());
            live.never.store(Arc::new(NeverList::load(&settings, store)?));
            live.settings.store(settings);
            Ok(())
        };
        self.db.write(swap).await
    }

    /// Starts a task that the node cannot do without. It runs until the node stops; if it ends
    /// sooner, so does the process, for the service manager to restart.
    pub fn spawn_vital<F: Future<Output = ()> + Send + 'static>(&self, task: F) {
        let stop = self.stop.clone();
        tokio::spawn(async move {
            if stop.run_until_cancelled(task).await.is_some() && !stop.is_cancelled() {
                tracing::error!("{} ended unexpectedly", std::any::type_name::<F>());
                std::process::exit(1);
            }
        });
    }
}
