//! `trapline serve`: starts every part of the node, and runs until it is told to stop.

use std::os::unix::process::CommandExt;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use anyhow::{Context, Result};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};

use super::dns::notify::Notifier;
use super::dns::server::NameServer;
use super::handles::Handles;
use super::housekeeping::{check_for_damage, count_for_traps, keep_house, tell_systemd};
use super::lmtp::{self, LmtpServer};
use super::maildir::{self, Purpose};
use super::web::site::Site;
use super::{dns, web};
use crate::base::tasks::Tasks;
use crate::base::{clock, connections, text};
use crate::policy::config::{Config, Socket};
use crate::policy::registry::known::Known;
use crate::policy::settings::Settings;
use crate::store::db::Db;
use crate::store::{Store, damage, state_dir};
use crate::work::clock::ClockWatch;
use crate::work::delist::outgoing::Postman;
use crate::work::dynamic::updates;
use crate::work::health::HealthCheck;

use crate::work::listing::lanes::OnPause;
use crate::work::peers::doorbells::Doorbells;
use crate::work::peers::{self, Peers};
use crate::work::queue::{self, Queue};
use crate::work::reports::recounts::Recounts;
use crate::work::wanted::score;
use crate::work::work_zone::WorkZone;
use crate::work::{digest, reload, reports};
use crate::zone::Zones;
use crate::zone::publisher::Publisher;

/// How long work in hand may take after SIGTERM.
const STOP_WITHIN: Duration = Duration::from_secs(15);

pub async fn serve(settings: Settings) -> Result<()> {
    die_on_panic();
    // Our connection caps add up to more than the usual soft limit of 1024.
    getrlimit(Resource::RLIMIT_NOFILE)
        .and_then(|(_, hard)| setrlimit(Resource::RLIMIT_NOFILE, hard.min(16_384), hard))
        .ok();
    // With a handler in place, passing a file size limit is a write error like a full disk.
    let _file_too_large = signal(SignalKind::from_raw(libc::SIGXFSZ))?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;

    let mut hang_up = signal(SignalKind::hangup())?;

    let _claim = state_dir::claim(&settings.config.state_dir)?;
    settings
        .advice()
        .iter()
        .for_each(|warning| tracing::warn!("{warning}"));
    let file = settings.file.display().to_string();
    let state_dir = settings.config.state_dir.clone();
    let daemon = Daemon::open(settings)?;
    daemon.listen().await.context(file)?;
    daemon.start_workers();
    tracing::info!("ready");
    tell_systemd(NotifyState::Ready);

    loop {
        tokio::select! {
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
            _ = hang_up.recv() => log_reload(daemon.reload().await),
            () = room_on_disk(&state_dir), if daemon.is_alone => return Err(start_again()),
        }
    }
    tell_systemd(NotifyState::Stopping);
    tracing::info!("stopping");
    daemon.stop().await;
    Ok(())
}

async fn room_on_disk(state_dir: &std::path::Path) {
    while !state_dir::has_room(state_dir) {
        tokio::time::sleep(Duration::from_secs(2)).await;
    }
}

/// Replaces this process with a new daemon, and returns only if that fails.
fn start_again() -> anyhow::Error {
    tracing::info!("the disk has room again, so the node starts afresh");
    let error = match std::env::current_exe() {
        Ok(program) => std::process::Command::new(program)
            .args(std::env::args_os().skip(1))
            .exec(),
        Err(error) => error,
    };
    anyhow::Error::new(error).context("cannot start afresh")
}

fn log_reload(outcome: Result<()>) {
    match outcome {
        Ok(()) => tracing::info!("reloaded"),
        Err(error) => {
            // A config error quotes the bad line below itself, and a log entry is one line.
            let one_line = format!("{error:#}").replace("\n    ", ": ");
            tracing::error!("not reloaded, so the old settings stay: {one_line}")
        }
    }
}

/// Release builds abort by themselves; this makes every build do so. No node runs half alive.
fn die_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));
}

struct Daemon {
    handles: Handles,
    zones: Arc<Zones>,
    doorbells: Arc<Doorbells>,
    dns_queries: Arc<AtomicU64>,
    /// Whether a full disk has forced it to keep the store to itself.
    is_alone: bool,
    tasks: Tasks,
}

impl Daemon {
    /// The zones are loaded before anything listens, so that no query gets a wrong "not listed".
    fn open(settings: Settings) -> Result<Self> {
        let state_dir = settings.config.state_dir.clone();
        let is_alone;
        let store = match Store::open(&state_dir) {
            Err(error) if !state_dir::has_room(&state_dir) => {
                tracing::error!(
                    "{error:#}; the disk takes no write, so the node answers from what it has until there is room"
                );
                is_alone = true;
                Store::open_alone(&state_dir).map_err(|_| error)?
            }
            opened => {
                is_alone = false;
                opened?
            }
        };
        if damage::noted(&state_dir).is_some() {
            // A backup may have taken its place.
            store.check_for_damage().ok();
        }
        let now = clock::now();
        let live = reload::load(settings, &store)?;
        let settings = live.settings();
        if let Err(error) = reload::catch_up(&store, &live, now) {
            tracing::error!("cannot expire listings: {error:#}");
        }
        // On a full disk this fails. The edition is noted later, and the totals at the next start.
        store
            .transact(now, |store| {
                store.note_edition_in_force(settings.edition)?;
                store.recount_wanted_totals()
            })
            .ok();
        let zones = Arc::new(Zones::new(&settings.config));
        let tally = peers::load_tally(&store, &settings.config, now)
            .context("cannot load the peers' votes")?;
        let reported = reports::load(&store)?;
        let (work_serial, _) = store.work_zone_version()?;
        let work_serial =
            (!settings.config.dns.allow_work_transfer.is_empty()).then_some(work_serial);
        zones.update(|view| {
            view.work_serial = work_serial;
            view.peers = tally.clone();
            view.reported = reported.clone();
            view.dynamic = live.dynamic.load_full();
        });
        let publisher = Publisher::new(live.clone(), zones.clone());
        let observer = ClockWatch::around(publisher, live.clone());
        let db = if is_alone {
            Db::over(store, observer)?
        } else {
            Db::open(&state_dir, store, observer)?
        };
        Ok(Self {
            handles: Handles::new(live, db.clone(), db),
            zones,
            doorbells: Arc::default(),
            dns_queries: Arc::default(),
            is_alone,
            tasks: Tasks::on_current_runtime(),
        })
    }

    async fn listen(&self) -> Result<()> {
        let Self { handles, tasks, .. } = self;
        let config = &handles.live.settings().config;
        let dns_listeners = dns::bind(&config.dns)?;
        let traps = config
            .intake
            .maildirs
            .iter()
            .map(|folder| ("intake.maildirs", folder, Purpose::Traps));
        let requests = config
            .delist
            .iter()
            .flat_map(|delist| &delist.maildir)
            .map(|folder| ("delist.maildir", folder, Purpose::Requests));
        for (setting, folder, purpose) in traps.chain(requests) {
            maildir::prepare(folder)
                .with_context(|| format!("{setting}: cannot use {}", folder.display()))?;
            tasks.spawn_vital(maildir::watch(handles.intake(), folder.clone(), purpose));
        }
        if let Some(address) = &config.intake.lmtp {
            let listener = lmtp::bind(address, config.intake.lmtp_group.as_deref()).await?;
            let server = LmtpServer {
                intake: handles.intake(),
                live: handles.live.clone(),
                tasks: tasks.clone(),
            };
            tasks.spawn_vital(lmtp::serve(Arc::new(server), listener));
            tracing::info!("LMTP on {address}");
        }
        if config.web.listen.is_some() || config.web.operator_listen.is_some() {
            self.listen_for_web(config)?;
        }
        // Last, so that a node that answers queries is ready in every way.
        let name_server = NameServer {
            live: handles.live.clone(),
            zones: self.zones.clone(),
            dynamic_check: handles.dynamic_check(),
            doorbells: self.doorbells.clone(),
            tasks: tasks.clone(),
            dns_queries: self.dns_queries.clone(),
        };
        dns::serve(&Arc::new(name_server), dns_listeners)
    }

    fn listen_for_web(&self, config: &Config) -> Result<()> {
        // The queues, monitoring, the public pages and the operator's each read on their own.
        let site = || {
            let health_check = HealthCheck {
                db: self.handles.db.with_own_reader(&config.state_dir)?,
                ..self.handles.health_check()
            };
            Site::new(health_check, self.tasks.clone(), self.dns_queries.clone()).map(Arc::new)
        };
        let listen = |setting, address| {
            connections::listen(address)
                .with_context(|| format!("{setting}: cannot listen on {address}"))
        };
        if let Some(Socket(address)) = config.web.listen {
            self.tasks
                .spawn_vital(web::serve(site()?, listen("web.listen", address)?));
            tracing::info!("web on {address}");
        }
        if let Some(Socket(address)) = config.web.operator_listen {
            self.tasks.spawn_vital(web::serve_operator(
                site()?,
                listen("web.operator_listen", address)?,
            ));
            tracing::info!("operator's pages on {address}");
        }
        Ok(())
    }

    fn work_off(&self, queue: impl Queue) {
        self.tasks
            .spawn_vital(queue::serve(self.handles.db.clone(), queue));
    }

    fn start_workers(&self) {
        let Self {
            handles,
            zones,
            tasks,
            ..
        } = self;
        let Handles {
            db,
            live,
            resolver,
            registry,
        } = handles;
        self.work_off(handles.name_checks());
        self.work_off(handles.local_lane());
        self.work_off(handles.domain_records());
        for known in Known::ALL {
            self.work_off(handles.registry_lane(*known, OnPause::Wait));
        }
        self.work_off(handles.robot());
        self.work_off(Postman {
            db: db.clone(),
            live: live.clone(),
            tasks: tasks.clone(),
        });
        self.work_off(Recounts {
            db: db.clone(),
            live: live.clone(),
            zones: zones.clone(),
        });

        let peers = Peers {
            db: db.clone(),
            live: live.clone(),
            resolver: resolver.clone(),
            zones: zones.clone(),
            doorbells: self.doorbells.clone(),
        };
        let notifier = Notifier {
            live: live.clone(),
            resolver: resolver.clone(),
            zones: zones.clone(),
        };
        tasks.spawn_vital(peers.serve());
        tasks.spawn_vital(
            WorkZone {
                db: db.clone(),
                live: live.clone(),
                zones: zones.clone(),
            }
            .follow(),
        );
        tasks.spawn_vital(notifier.serve());
        tasks.spawn_vital(handles.spf_reader().keep_fresh());
        tasks.spawn_vital(handles.resolver_watch().follow());
        tasks.spawn_vital(handles.maildirs().follow());
        tasks.spawn_vital(handles.imap_accounts().follow());

        tasks.spawn_vital(updates::follow(db.clone(), live.clone(), zones.clone()));
        tasks.spawn_vital(keep_house(db.clone(), live.clone()));
        tasks.spawn_vital(count_for_traps(db.clone(), live.clone()));
        if !self.is_alone {
            tasks.spawn_vital(check_for_damage(live.settings().config.state_dir.clone()));
            tasks.spawn_vital(score::daily::follow(live.clone(), clock::now()));
        }
        tasks.spawn_vital(reload::follow_store(db.clone(), live.clone()));
        tasks.spawn_vital(digest::follow(handles.health_check()));
        let registry = registry.clone();
        tokio::spawn(async move { registry.prepare_dumps().await });
    }

    async fn reload(&self) -> Result<()> {
        let running = self.handles.live.settings();
        let mut config = Config::load(&running.file)?;
        let unchanged = config.keep_fixed(&running.config);
        let settings = Settings::with_rules(config, &running.file)?;
        settings
            .advice()
            .iter()
            .for_each(|warning| tracing::warn!("{warning}"));
        if !unchanged.is_empty() {
            tracing::warn!("only a restart can change {}", text::join(unchanged));
        }
        reload::settings(&self.handles.db, &self.handles.live, settings).await
    }

    async fn stop(self) {
        self.tasks.stop.cancel();
        self.tasks.in_hand.close();
        tokio::time::timeout(STOP_WITHIN, self.tasks.in_hand.wait())
            .await
            .ok();
        let state_dir = &self.handles.live.settings().config.state_dir;
        Store::open(state_dir)
            .and_then(|store| store.checkpoint())
            .ok();
    }
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    /// The test runs itself again, as the process that is to die.
    #[tokio::test]
    async fn a_task_that_panics_or_ends_takes_the_process_down() {
        let Ok(fate) = std::env::var("TASK_FATE") else {
            for fate in ["panic", "end"] {
                let folder = tempfile::tempdir().unwrap();
                let mut child = Command::new(std::env::current_exe().unwrap());
                let output = child
                    .arg("a_task_that_panics")
                    .env("TASK_FATE", fate)
                    .current_dir(&folder)
                    .output()
                    .unwrap();
                // 101 would be a failed test, and no code at all is an abort.
                assert_eq!(output.status.code(), (fate == "end").then_some(1));
            }
            return;
        };
        die_on_panic();
        Tasks::on_current_runtime().spawn_vital(async move { assert_eq!(fate, "end") });
        tokio::time::sleep(Duration::from_secs(10)).await;
    }
}
