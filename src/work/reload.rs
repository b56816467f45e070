//! Loads the rules in force from the settings and the store, and replaces them while the node runs.

use std::sync::Arc;

use anyhow::Result;

use crate::policy::live::Live;
use crate::policy::settings::Settings;
use crate::store::Store;
use crate::store::db::Db;

pub fn load(settings: Settings, store: &Store) -> Result<Arc<Live>> {
    let never = store.never_list(&settings)?;
    let dynamic = store.dynamic_table(&settings)?;
    Ok(Arc::new(Live::new(settings, never, dynamic)))
}

/// Call this after DNS has said something new about the never-list.
pub async fn never_list(db: &Db, live: &Arc<Live>) -> Result<()> {
    swap(db, live.clone(), None).await
}

pub async fn settings(db: &Db, live: &Arc<Live>, settings: Settings) -> Result<()> {
    swap(db, live.clone(), Some(Arc::new(settings))).await?;
    live.announce_reload();
    Ok(())
}

/// On the store's thread, so that swaps happen in order and the zone follows at once.
async fn swap(db: &Db, live: Arc<Live>, new_settings: Option<Arc<Settings>>) -> Result<()> {
    let swap = move |store: &Store, _| {
        let settings = new_settings.unwrap_or_else(|| live.settings());
        live.never.store(Arc::new(store.never_list(&settings)?));
        live.settings.store(settings);
        Ok(())
    };
    db.write(swap).await
}
