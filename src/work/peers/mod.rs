//! Follows the peers' vote zones, as a secondary would, and keeps their tally in the work zone.

pub mod appraisal;
pub mod counter;
pub mod doorbells;
pub mod fetch;
pub mod follower;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use futures_util::future::join_all;
use tokio::time::sleep;

use self::doorbells::Doorbells;
use self::follower::Follower;
use crate::base::clock::Time;
use crate::base::range_map::RangeMap;
use crate::policy::config::Config;
use crate::policy::electorate::{Electorate, Voters};
use crate::policy::live::Live;
use crate::policy::settings::Settings;
use crate::remote::resolver::Resolver;
use crate::store::Store;
use crate::store::db::Db;
use crate::zone::{Zones, tally};

/// The votes of the peers whose stored copies still count.
pub fn load_tally(store: &Store, config: &Config, now: Time) -> Result<RangeMap<Voters>> {
    let mut layers = Vec::new();
    for (voter, peer) in config.work.peers.iter().enumerate() {
        if store.peer(&peer.zone)?.live_copy(now).is_some() {
            layers.push(tally::layer(store.peer_votes(&peer.zone)?, voter));
        }
    }
    Ok(tally::overlay(layers))
}

pub struct Peers {
    pub db: Db,
    pub live: Arc<Live>,
    pub resolver: Arc<Resolver>,
    pub zones: Arc<Zones>,
    pub doorbells: Arc<Doorbells>,
}

impl Peers {
    pub async fn serve(self) {
        let first = self.live.settings();
        let follow = async |settings: Arc<Settings>| {
            let is_reload = !Arc::ptr_eq(&settings, &first);
            self.follow_all(settings, is_reload).await;
        };
        self.live.for_each_settings(&follow).await;
    }

    async fn follow_all(&self, settings: Arc<Settings>, is_reload: bool) {
        self.doorbells.clear();
        let config = &settings.config;
        let kept: Vec<_> = config
            .work
            .peers
            .iter()
            .map(|peer| peer.zone.clone())
            .collect();
        if let Err(error) = self
            .db
            .write_in_slices(move |store, _| store.forget_peers_except(&kept))
            .await
        {
            tracing::error!("{error:#}");
        }
        // A voter's bit is its place in the config, so a new config needs a new tally.
        while is_reload && let Err(error) = self.retally(settings.clone()).await {
            tracing::error!("cannot tally the work zone: {error:#}");
            sleep(Duration::from_secs(2)).await;
        }
        let follow = |(voter, peer)| {
            Follower {
                db: &self.db,
                resolver: &self.resolver,
                zones: &self.zones,
                doorbells: &self.doorbells,
                config,
                peer,
                voter,
            }
            .run()
        };
        join_all(config.work.peers.iter().enumerate().map(follow)).await;
    }

    async fn retally(&self, settings: Arc<crate::policy::settings::Settings>) -> Result<()> {
        let electorate = Arc::new(Electorate::new(&settings.config));
        let peers = self
            .db
            .read(move |store, now| load_tally(store, &settings.config, now))
            .await?;
        self.zones
            .update(|view| (view.electorate, view.peers) = (electorate.clone(), peers.clone()));
        Ok(())
    }
}
