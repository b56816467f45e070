//! A registry's bulk dump, indexed once and again whenever the file changes.

use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use super::rpsl;
use crate::base::range::Addr;
use crate::base::{digest, saved};
use crate::policy::registry::object::Object;
use crate::policy::registry::placeholder::Placeholders;
use crate::store::dump_index::{Contents, DumpIndex};

/// RIPE's, the largest, has over 5 million objects.
const MAX_ENTRIES: usize = 20_000_000;
const MAX_UNPACKED: u64 = 32 << 30;
/// LACNIC's dump unpacks to 17 times its size.
const MAX_RATIO: u64 = 200;
/// Raise this when the index's contents change meaning.
const INDEX_FORMAT: u32 = 1;

pub struct Dump {
    file: PathBuf,
    index_file: PathBuf,
    index: Option<(DumpIndex, String)>,
    failure: Option<Failure>,
}

struct Failure {
    signature: String,
    why: String,
    retry_at: Instant,
}

pub struct DumpedObject {
    pub object: Object,
    pub is_placeholder: bool,
}

impl Dump {
    pub fn new(file: &Path, state_dir: &Path) -> Self {
        let name =
            data_encoding::HEXLOWER.encode(&digest::of([file.as_os_str().as_encoded_bytes()])[..8]);
        Self {
            file: file.into(),
            index_file: state_dir.join(format!("dump-{name}.index")),
            index: None,
            failure: None,
        }
    }

    /// Makes the index match the file. If that fails, an older index stays in use.
    pub fn refresh(&mut self, placeholders: &Placeholders) -> Result<(), String> {
        let stamp = self
            .file
            .metadata()
            .map(|file| (file.len(), file.mtime(), file.mtime_nsec()))
            .ok();
        let signature = format!("{INDEX_FORMAT} {stamp:?} {placeholders:?}");
        let is_current = |index: &Option<(DumpIndex, String)>| {
            index.as_ref().is_some_and(|(_, built)| *built == signature)
        };
        if is_current(&self.index) {
            return Ok(());
        }
        if let Some(failure) = self
            .failure
            .as_ref()
            .filter(|failure| failure.signature == signature && Instant::now() < failure.retry_at)
        {
            return Err(failure.why.clone());
        }
        // Another process may have done the work.
        self.index = DumpIndex::open(&self.index_file).ok().or(self.index.take());
        if !is_current(&self.index) {
            let start = Instant::now();
            let built = self
                .read(placeholders)
                .and_then(|contents| DumpIndex::build(&self.index_file, &signature, contents));
            match built.and_then(|()| DumpIndex::open(&self.index_file)) {
                Ok(index) => self.index = Some(index),
                Err(error) => {
                    let why = format!("cannot index {}: {error:#}", self.file.display());
                    if self.failure.as_ref().is_none_or(|last| last.why != why) {
                        tracing::error!("{why}");
                    }
                    // The cause may be a full disk, so it is tried again, for a small share of the time.
                    let retry_at =
                        Instant::now() + (start.elapsed() * 50).max(Duration::from_secs(5));
                    return Err(self
                        .failure
                        .insert(Failure {
                            signature,
                            why,
                            retry_at,
                        })
                        .why
                        .clone());
                }
            }
        }
        Ok(())
    }

    fn read(&self, placeholders: &Placeholders) -> Result<Contents> {
        tracing::info!("indexing {}", self.file.display());
        let limit =
            (self.file.metadata()?.len().saturating_mul(MAX_RATIO) + (16 << 20)).min(MAX_UNPACKED);
        let mut input = saved::open(&self.file)?.take(limit);
        let mut contents = Contents::default();
        rpsl::each_record(&mut input, |record| {
            if let Some(range) = record.range() {
                let object = record.object(range);
                let details = (
                    record.is_placeholder(range, placeholders),
                    object.name,
                    object.aggregated,
                    object.assignment_size,
                    object.contacts,
                );
                contents
                    .objects
                    .push((range, serde_json::to_string(&details)?.into()));
            } else if !record.handle().is_empty() {
                contents.addresses.extend(
                    record
                        .addresses(&["e-mail"])
                        .into_iter()
                        .map(|address| (record.handle(), address)),
                );
            }
            if contents.objects.len() + contents.addresses.len() > MAX_ENTRIES {
                return Err(io::Error::other(format!(
                    "it has more than the limit of {MAX_ENTRIES} entries"
                )));
            }
            Ok(())
        })?;
        ensure!(
            input.limit() > 0,
            "it unpacks to more than the limit of {MAX_RATIO} times its size, or 32 GiB"
        );
        ensure!(
            !contents.objects.is_empty(),
            "it has no inetnum or inet6num object; is it an RPSL dump?"
        );
        Ok(contents)
    }

    /// The smallest object around the address, with such contact addresses as the dump has.
    pub fn find(
        &mut self,
        addr: Addr,
        placeholders: &Placeholders,
    ) -> Result<Option<DumpedObject>> {
        let refreshed = self.refresh(placeholders).err().unwrap_or_default();
        let (index, _) = self.index.as_ref().context(refreshed)?;
        let Some((range, details)) = index
            .objects_around(addr)?
            .into_iter()
            .min_by_key(|(range, _)| range.span())
        else {
            return Ok(None);
        };
        let (is_placeholder, name, aggregated, assignment_size, contacts) =
            serde_json::from_str(&details)?;
        let mut object = Object {
            name,
            aggregated,
            assignment_size,
            contacts,
            ..Object::new(range)
        };
        for contact in &mut object.contacts {
            contact.addresses = index.addresses_of(&contact.handle)?;
        }
        Ok(Some(DumpedObject {
            object,
            is_placeholder,
        }))
    }
}
