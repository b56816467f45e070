//! Finds the smallest registered range around an address: in the dumps, else by RDAP, else by
//! port-43 whois. "Could not tell" is kept apart from "there is none" all the way up.

mod answers;
pub mod attempt;
mod contacts;
mod download;
mod dump;
pub mod fetch;
mod indexing;
pub mod inventory;
mod obstacles;
mod online;
pub mod rdap;
pub mod rpsl;
pub mod transport;
pub mod whois;

use std::sync::{Arc, Mutex, PoisonError};

use anyhow::Result;

use self::answers::cached;
use self::dump::Dump;
use self::online::Online;
use super::resolver::Resolver;
use crate::base::clock;
use crate::base::range::Addr;
use crate::base::range_set::RESERVED;
use crate::policy::live::Live;
use crate::policy::registry::known::Known;
use crate::policy::registry::lookup::{Lookup, Unavailable};
use crate::policy::registry::object::Object;
use crate::policy::registry::placeholder;
use crate::store::Store;
use crate::store::db::Db;

pub struct Registry {
    dumps: Arc<Mutex<Vec<Dump>>>,
    online: Online,
    live: Arc<Live>,
    db: Db,
}

impl Registry {
    pub fn new(live: Arc<Live>, db: Db, resolver: Arc<Resolver>) -> Self {
        let config = &live.settings.load_full().config;
        let files = config.dump_files();
        let dumps = files
            .iter()
            .map(|file| Dump::new(file, &config.state_dir))
            .collect();
        Self {
            dumps: Arc::new(Mutex::new(dumps)),
            online: Online::new(&config.registry, db.clone(), resolver),
            live,
            db,
        }
    }

    async fn with_dumps<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut [Dump], &placeholder::Placeholders) -> T + Send + 'static,
    ) -> Result<T> {
        let dumps = self.dumps.clone();
        let settings = self.live.settings.load_full();
        Ok(tokio::task::spawn_blocking(move || {
            let mut dumps = dumps.lock().unwrap_or_else(PoisonError::into_inner);
            // A reload may have changed registry.fetch.
            let files = settings.config.dump_files();
            dumps.retain(|dump| files.contains(&dump.file));
            for file in &files {
                if dumps.iter().all(|dump| dump.file != *file) {
                    dumps.push(Dump::new(file, &settings.config.state_dir));
                }
            }
            work(&mut dumps, &settings.placeholders)
        })
        .await?)
    }

    /// Indexes the dumps that need it, and returns what is wrong with any of them.
    pub async fn prepare_dumps(&self) -> Result<Vec<String>> {
        self.with_dumps(|dumps, placeholders| {
            dumps
                .iter_mut()
                .filter_map(|dump| dump.refresh(placeholders).err())
                .collect()
        })
        .await
    }

    /// What is wrong with the dumps. It does not wait for one that is being indexed.
    pub async fn dump_warnings(&self) -> Result<Vec<String>> {
        /// A dump up to this size is indexed on the spot.
        const QUICK_TO_INDEX: u64 = 1 << 20;
        let dumps = self.dumps.clone();
        let settings = self.live.settings.load_full();
        let gather = move || {
            let files = settings.config.dump_files();
            let mut warnings = Vec::new();
            if let Ok(mut dumps) = dumps.try_lock() {
                for dump in dumps.iter_mut().filter(|dump| files.contains(&dump.file)) {
                    if dump.stamp().is_none_or(|(size, ..)| size <= QUICK_TO_INDEX) {
                        _ = dump.refresh(&settings.placeholders);
                    }
                    warnings.extend(dump.noted_fault(&settings.placeholders));
                }
            }
            let states = inventory::of(&settings, inventory::Effort::Glance, clock::now());
            for warning in states.into_iter().flat_map(|state| state.warnings) {
                if !warnings.contains(&warning) {
                    warnings.push(warning);
                }
            }
            warnings
        };
        Ok(tokio::task::spawn_blocking(gather).await?)
    }

    /// What the dumps and the cache know. `None` means that a registry has to be asked.
    pub async fn look_up_locally(&self, addrs: Vec<Addr>) -> Result<Vec<Option<Lookup>>> {
        let asked = addrs.clone();
        let is_online = self.online.is_on();
        let in_dumps: Vec<_> = self
            .with_dumps(move |dumps, rules| {
                if !asked.iter().all(|addr| RESERVED.contains(*addr)) {
                    // A dump that cannot be indexed says so when it is searched.
                    dumps.iter_mut().for_each(|dump| _ = dump.refresh(rules));
                }
                asked
                    .iter()
                    .map(|addr| search(dumps, *addr, is_online))
                    .collect()
            })
            .await?;
        if !self.online.is_on() {
            return Ok(in_dumps.into_iter().map(Some).collect());
        }
        let identity = self.online.identity();
        let complete = move |store: &Store, now| {
            let answer = |(addr, in_dump)| match in_dump {
                found @ Lookup::Range(_) => Ok(Some(found)),
                reserved if RESERVED.contains(addr) => Ok(Some(reserved)),
                _ => Ok(cached(store, &identity, addr, now)?.map(|(lookup, _)| lookup)),
            };
            addrs.into_iter().zip(in_dumps).map(answer).collect()
        };
        self.db.read(complete).await
    }

    /// The dumps' object, unless getting it would mean waiting, as it does while one is indexed.
    pub fn in_dumps_at_once(
        &self,
        addr: Addr,
        placeholders: &placeholder::Placeholders,
    ) -> Option<Object> {
        // Another search holds the lock for microseconds.
        const TRIES: usize = 20;
        let try_lock = |_| {
            self.dumps
                .try_lock()
                .inspect_err(|_| std::thread::yield_now())
                .ok()
        };
        let dumps = (0..TRIES).find_map(try_lock)?;
        let files = self.live.settings.load().config.dump_files();
        let is_ready = |dump: &Dump| files.contains(&dump.file) && dump.is_ready(placeholders);
        let are_ready = dumps.len() == files.len() && dumps.iter().all(is_ready);
        match are_ready.then(|| search(&dumps, addr, self.online.is_on()))? {
            Lookup::Range(object) => Some(object),
            _ => None,
        }
    }

    /// Asks each registry, or their stand-in, one question, past the cache.
    pub async fn probe(&self) -> Result<Vec<(String, Lookup)>> {
        // Addresses that the registries use themselves.
        const OWN: [[u8; 4]; 5] = [
            [196, 216, 2, 1],
            [202, 12, 29, 1],
            [199, 43, 0, 1],
            [200, 3, 14, 1],
            [193, 0, 0, 1],
        ];
        let wanted = if !self.online.is_on() {
            0
        } else if self.online.identity().is_empty() {
            OWN.len()
        } else {
            1
        };
        let settings = self.live.settings.load_full();
        let ask = async |addr: Addr| {
            Ok((
                self.online.usage_name(Known::serving(addr)),
                self.online.probe(addr, &settings.placeholders).await?,
            ))
        };
        futures_util::future::try_join_all(
            OWN.iter()
                .take(wanted)
                .map(|octets| ask(Addr::v4(u32::from_be_bytes(*octets)))),
        )
        .await
    }
}

fn search(dumps: &[Dump], addr: Addr, is_online: bool) -> Lookup {
    if RESERVED.contains(addr) {
        return Lookup::NotFound("the address is in reserved space".into());
    }
    let now = clock::now();
    let gaps = dumps.iter().filter_map(|dump| dump.gap(addr, now));
    let gap = gaps.max_by_key(|gap| (gap.may_hide_objects, gap.is_worth_waiting));
    match (search_indexes(dumps, addr, is_online), gap) {
        (found, None) => found,
        (found @ Lookup::Range(_), Some(gap)) if !gap.may_hide_objects => found,
        (_, Some(gap)) if gap.is_worth_waiting => {
            Lookup::Unavailable(Unavailable::because(gap.why))
        }
        (_, Some(gap)) => Lookup::NotFound(gap.why),
    }
}

fn search_indexes(dumps: &[Dump], addr: Addr, is_online: bool) -> Lookup {
    let entries: Result<Vec<_>> = dumps.iter().map(|dump| dump.find(addr)).collect();
    // One registry's placeholder says nothing against another's object.
    let smallest = |entries: Vec<Option<dump::DumpedObject>>| {
        entries
            .into_iter()
            .flatten()
            .min_by_key(|entry| (entry.is_placeholder, entry.object.range.span()))
    };
    match entries.map(smallest) {
        Ok(Some(entry)) if entry.is_placeholder => Lookup::NotFound(format!(
            "the dumps have only the placeholder {}",
            entry.object.range
        )),
        Ok(Some(entry)) if may_hide_smaller(&entry, dumps, is_online) => Lookup::NotFound(format!(
            "{} may be made of smaller objects, which only its national registry has; add that registry's dump, or ask online",
            entry.object
        )),
        Ok(Some(entry)) => Lookup::Range(entry.object),
        Ok(None) => {
            Lookup::NotFound("no dump has the address, and no registry is asked online".into())
        }
        Err(error) => Lookup::Unavailable(Unavailable::because(format!("{error:#}"))),
    }
}

/// A regional registry's dump lacks the national registries' objects. Online they are always looked
/// for. Offline, only an allocation is doubted, and only without the national registry's own dump.
fn may_hide_smaller(entry: &dump::DumpedObject, dumps: &[Dump], is_online: bool) -> bool {
    let object = &entry.object;
    let is_pool = object.has_many_holders() && !object.aggregated;
    match object.national_source() {
        _ if matches!(entry.registry.as_str(), "RIPE" | "AFRINIC" | "ARIN") => false,
        Some(national) if entry.registry == national => false,
        Some(national) => {
            is_online
                || (entry.is_allocation && !dumps.iter().any(|dump| dump.has_registry(national)))
        }
        None => is_online && (is_pool || object.has_national_registry()),
    }
}
