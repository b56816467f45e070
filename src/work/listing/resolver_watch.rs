//! Tells a dead resolver from one name that fails. Only the second can be a spammer's doing.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use crate::policy::live::Live;
use crate::policy::settings::Settings;
use crate::remote::resolver::Resolver;
use crate::store::Store;
use crate::store::conditions::Ailing;
use crate::store::db::Db;

const WHILE_WORKING: Duration = Duration::from_secs(20);
const WHILE_DEAD: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub struct ResolverWatch {
    pub db: Db,
    pub live: Arc<Live>,
    pub resolver: Arc<Resolver>,
}

impl ResolverWatch {
    /// Tries the resolver, and notes the outcome for `status`.
    pub async fn is_working(&self) -> Result<bool> {
        let fault = self.resolver.probe().await.err();
        let works = fault.is_none();
        self.note(fault).await?;
        Ok(works)
    }

    async fn note(&self, fault: Option<String>) -> Result<()> {
        let note = move |store: &Store, now| {
            match (
                store.note_condition(&Ailing::Resolver, fault.as_deref(), now)?,
                fault,
            ) {
                (false, _) => {}
                (true, Some(why)) => {
                    tracing::error!("the resolver answers nothing ({why}), so new hits wait")
                }
                (true, None) => {
                    tracing::info!("the resolver answers again");
                    store.hurry_waiting_hits()?;
                }
            }
            Ok(())
        };
        self.db.write(note).await
    }

    pub async fn follow(self) {
        let watch = async |settings: Arc<Settings>| {
            if !settings.never_rules.needs_resolver() {
                self.note(None).await.ok();
                return;
            }
            loop {
                let works = self.is_working().await.unwrap_or(false);
                tokio::time::sleep(if works { WHILE_WORKING } else { WHILE_DEAD }).await;
            }
        };
        self.live.for_each_settings(&watch).await;
    }
}
