//! Asks DNS whether the never-list's `rdns:` and `dnswl:` rules spare an address.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;

use crate::base::names::Domain;
use crate::base::range::Addr;
use crate::policy::judge::NameCheck;
use crate::policy::never::{AllowListAnswer, NeverRules};
use crate::remote::resolver::Resolver;
use crate::store::Store;
use crate::store::conditions::Ailing;
use crate::store::db::Db;

/// For all the look-ups about one address, however many reverse names it claims.
const PATIENCE: Duration = Duration::from_secs(6);
/// No working list has this address (RFC 5782 5).
const NEVER_LISTED: Addr = Addr::v4(0x7f00_0001);

#[derive(Clone)]
pub struct NameLookup {
    pub db: Db,
    pub resolver: Arc<Resolver>,
}

/// A name or an allow-list that spares the address, or why DNS cannot tell.
type Sparing = Result<Option<Domain>, String>;

impl NameLookup {
    pub async fn check(&self, rules: &NeverRules, addr: Addr) -> NameCheck {
        let by_name = async {
            if rules.names.is_empty() {
                return Ok(None);
            }
            self.resolver
                .confirmed_name(addr, |name| rules.spares_name(name))
                .await
        };
        let by_lists = join_all(
            rules
                .allow_lists
                .iter()
                .map(|zone| in_time(self.ask_allow_list(zone, addr))),
        );
        let (by_name, by_lists) = tokio::join!(in_time(by_name), by_lists);
        let mut check = NameCheck::Clear;
        for answer in [by_name].into_iter().chain(by_lists) {
            match answer {
                Ok(Some(name)) => return NameCheck::Spares(name),
                Ok(None) => {}
                Err(why) => check = NameCheck::Unanswered(why),
            }
        }
        check
    }

    async fn ask_allow_list(&self, zone: &Domain, addr: Addr) -> Sparing {
        let ask = async |addr: Addr| {
            let records = self
                .resolver
                .ipv4_addresses(&zone.child(&addr.reversed()))
                .await?;
            Ok::<_, String>(AllowListAnswer::of(&records))
        };
        let sparing = match ask(addr).await? {
            AllowListAnswer::NotListed => Ok(None),
            AllowListAnswer::Refused(code) => {
                Err(format!("{zone} refuses our queries: it answers {code}"))
            }
            // Some lists punish heavy users by saying yes to everything.
            AllowListAnswer::Listed => match ask(NEVER_LISTED).await? {
                AllowListAnswer::Listed => Err(format!(
                    "{zone} refuses our queries: it lists even {NEVER_LISTED}"
                )),
                _ => Ok(Some(zone.clone())),
            },
        };
        let about = Ailing::AllowList(zone.clone());
        let refusal = sparing.clone().err();
        let note = move |store: &Store, now| store.note_condition(&about, refusal.as_deref(), now);
        self.db
            .write(note)
            .await
            .map_err(|error| error.to_string())?;
        sparing
    }
}

async fn in_time(look_up: impl Future<Output = Sparing>) -> Sparing {
    let too_slow = |_| format!("no answer within {} s", PATIENCE.as_secs());
    tokio::time::timeout(PATIENCE, look_up)
        .await
        .map_err(too_slow)?
}
