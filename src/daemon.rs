//! `trapline serve`: starts every part of the node, and runs until it is told to stop.

use std::sync::Arc;
use std::time::Duration;

use crate::config::{Config, Socket};
use anyhow::{Context, Result};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};

use crate::delist::outgoing::Postman;
use crate::delist::robot::Robot;
use crate::intake::lmtp;
use crate::intake::maildir::{self, Purpose};
use crate::listing::screening::Screening;
use crate::listing::widening::{LocalLane, RegistryLane};
use crate::listing::{changes, rescreening, spf};
use crate::node::{Live, Node};
use crate::registry::known::Known;
use crate::settings::Settings;
use crate::store::db::Db;
use crate::store::{Store, state_dir};
use crate::zone::Zones;
use crate::zone::publisher::Publisher;
use crate::{clock, connections, dns, dynamic, peers, queue, reports, web};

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
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);

    let mut hang_up = signal(SignalKind::hangup())?;

    let _claim = state_dir::claim(&settings.config.state_dir)?;
    settings.config.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
    let file = settings.file.display().to_string();
    let node = open(settings)?;
    listen(&node).await.context(file)?;
    start_workers(&node);
    tracing::info!("ready");
    tell_systemd(NotifyState::Ready);

    loop {
        tokio::select! {
        _ = terminate.recv() => break,
        _ = interrupt.recv() => break,
        _ = hang_up.recv() => match reload(&node).await {
        Ok(()) => tracing::info!("reloaded"),
        Err(error) => tracing::error!("not reloaded, so the old settings stay: {}", format!("{error:#}").replace("\n    ", ": ")),
        },
        }
    }
    tell_systemd(NotifyState::Stopping);
    tracing::info!("stopping");
    node.stop.cancel();
    node.in_hand.close();
    tokio::time::timeout(STOP_WITHIN, node.in_hand.wait()).await.ok();
    Store::open(&node.settings().config.state_dir).and_then(|store| store.checkpoint()).ok();
    Ok(())
}

fn tell_systemd(state: NotifyState) {
    sd_notify::notify(false, &[state]).ok();
}

async fn reload(node: &Node) -> Result<()> {
    let running = node.settings();
    let mut config = Config::load(&running.file)?;
    let unchanged = config.keep_fixed(&running.config);
    let settings = Settings::with_rules(config, &running.file)?;
    settings.config.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
    if !unchanged.is_empty() {
        tracing::warn!("only a restart can change {}", crate::text::join(unchanged));
    }
    node.replace_settings(settings).await
}

/// Release builds abort by themselves; this makes every build do so. No node runs half alive.
fn die_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));
}

/// The zones are loaded before anything listens, so that no query gets a wrong "not listed".
fn open(settings: Settings) -> Result<Arc<Node>> {
    let (state_dir, zones) = (settings.config.state_dir.clone(), Arc::new(Zones::new(&settings.config)));
    let store = Store::open(&state_dir)?;
    let now = clock::now();
    if !store.expired_listings(now, 1)?.is_empty()
        && let Err(error) = store.transact(now, |store| changes::expire_all(store, now))
    {
        tracing::error!("cannot expire listings: {error:#}");
    }
    let tally = peers::load_tally(&store, &settings.config, now).context("cannot load the peers' votes")?;
    let (reported, live) = (reports::load(&store)?, Live::new(settings, &store)?);
    zones.update(|view| {
        (view.peers, view.reported, view.dynamic) =
            (tally.clone(), reported.clone(), live.dynamic.load_full())
    });
    let mut publisher = Publisher::new(live.clone(), zones.clone());
    publisher.refresh(&store).context("cannot load the vote zone")?;
    let db = Db::open(&state_dir, store, Box::new(move |store| publisher.observe(store)))?;
    Ok(Node::new(live, zones, db.clone(), db))
}

async fn listen(node: &Arc<Node>) -> Result<()> {
    let config = &node.settings().config;
    let name_server = dns::bind(&config.dns)?;
    let traps = config.intake.maildirs.iter().map(|folder| ("intake.maildirs", folder, Purpose::Traps));
    let requests = config
        .delist
        .iter()
        .flat_map(|delist| &delist.maildir)
        .map(|folder| ("delist.maildir", folder, Purpose::Requests));
    for (setting, folder, purpose) in traps.chain(requests) {
        maildir::prepare(folder).with_context(|| format!("{setting}: cannot use {}", folder.display()))?;
        node.spawn_vital(maildir::watch(node.clone(), folder.clone(), purpose));
    }
    if let Some(address) = &config.intake.lmtp {
        node.spawn_vital(lmtp::serve(
            node.clone(),
            lmtp::bind(address, config.intake.lmtp_group.as_deref()).await?,
        ));
        tracing::info!("LMTP on {address}");
    }
    if let Some(Socket(address)) = config.web.listen {
        let listener = connections::listen(address)
            .with_context(|| format!("web.listen: cannot listen on {address}"))?;
        node.spawn_vital(web::serve(node.clone(), listener)?);
        tracing::info!("web on {address}");
    }
    // Last, so that a node that answers queries is ready in every way.
    dns::serve(node, name_server)
}

fn start_workers(node: &Arc<Node>) {
    node.spawn_vital(spf::keep_fresh(node.clone()));
    node.spawn_vital(rescreening::follow(node.clone()));
    node.spawn_vital(queue::serve(node.clone(), Screening));
    node.spawn_vital(queue::serve(node.clone(), LocalLane));
    for registry in Known::ALL {
        node.spawn_vital(queue::serve(node.clone(), RegistryLane { registry: *registry, patient: true }));
    }
    node.spawn_vital(queue::serve(node.clone(), Robot));
    node.spawn_vital(queue::serve(node.clone(), Postman));
    node.spawn_vital(queue::serve(node.clone(), reports::Recounts));
    node.spawn_vital(dynamic::follow(node.clone()));
    node.spawn_vital(peers::serve(node.clone()));
    node.spawn_vital(keep_house(node.clone()));
    let node = node.clone();
    tokio::spawn(async move { node.registry.prepare_dumps().await });
}

/// Expires listings on time, and deletes what is past keeping.
async fn keep_house(node: Arc<Node>) {
    let (mut failing, has_watchdog) = (false, sd_notify::watchdog_enabled(false, &mut 0));
    for round in 0u64.. {
        let tidy = async {
            while node.db.write(changes::expire).await? {}
            let mut more = round % 10 == 0;
            while more {
                let settings = node.settings();
                more = node.db.write(move |store, now| store.prune(&settings.config, now)).await?;
            }
            anyhow::Ok(())
        };
        let result = tidy.await;
        if let Some(error) = result.as_ref().err().filter(|_| !failing) {
            tracing::error!("cannot expire listings: {error:#}");
        }
        failing = result.is_err();
        // From here, because it shows that both the tasks and the store's thread still move.
        if has_watchdog {
            tell_systemd(NotifyState::Watchdog);
        }
        tokio::time::sleep(Duration::from_millis(500)).await;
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
        let config = Config { state_dir: "state".into(), ..Config::sample("").unwrap() };
        let node = Node::for_command(Settings::with_rules(config, "".as_ref()).unwrap(), false).unwrap();
        node.spawn_vital(async move { assert_eq!(fate, "end") });
        tokio::time::sleep(Duration::from_secs(10)).await;
    }
}
