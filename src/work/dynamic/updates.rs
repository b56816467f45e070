//! Keeps the table in force equal to the store and the rule files.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use crate::policy::dynamic::table::Table;
use crate::policy::live::Live;
use crate::policy::settings::Settings;
use crate::store::Store;
use crate::store::db::Db;
use crate::zone::Zones;

pub async fn follow(db: Db, live: Arc<Live>, zones: Arc<Zones>) {
    let follow_with = async |settings: Arc<Settings>| {
        let mut commits = db.commits();
        let mut loaded_version = None;
        loop {
            match load_if_changed(&db, settings.clone(), loaded_version).await {
                Ok(None) => {}
                Ok(Some((version, table))) => {
                    loaded_version = Some(version);
                    zones.update(|view| view.dynamic = table.clone());
                    live.dynamic.store(table);
                }
                Err(error) => tracing::error!("cannot load the dynamic-host rules: {error:#}"),
            }
            if settings.config.dynamic.is_none() && loaded_version.is_some() {
                return;
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
            tokio::time::timeout(Duration::from_secs(5), commits.changed())
                .await
                .ok();
        }
    };
    live.for_each_settings(&follow_with).await;
}

async fn load_if_changed(
    db: &Db,
    settings: Arc<Settings>,
    loaded_version: Option<i64>,
) -> Result<Option<(i64, Arc<Table>)>> {
    let load = move |store: &Store, _| {
        let version = store.dynamic_version()?;
        if Some(version) == loaded_version {
            return Ok(None);
        }
        Ok(Some((version, Arc::new(store.dynamic_table(&settings)?))))
    };
    db.read(load).await
}
