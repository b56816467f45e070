//! A registry's bulk dump, indexed once and again whenever the file changes.

use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::object::Object;
use super::placeholder::Placeholders;
use super::rpsl;
use crate::range::Addr;
use crate::store::dump_index::{Contents, DumpIndex};
use crate::{digest, saved};

/// RIPE's, the largest, has about 5 million objects in some 6 GB.
const MAX_ENTRIES: usize = 20_000_000;
const MAX_UNPACKED: u64 = 32 << 30;
/// Raise this when the index's contents change meaning.
const INDEX_FORMAT: u32 = 1;

pub struct Dump {
    file: PathBuf,
    index_file: PathBuf,
    index: Option<(DumpIndex, String)>,
    /// The signature of a version that could not be read, and why: it is not tried again.
    failure: Option<(String, String)>,
}

pub struct Entry {
    pub object: Object,
    pub is_placeholder: bool,
}

impl Dump {
    pub fn new(file: &Path, state_dir: &Path) -> Self {
        let name = data_encoding::HEXLOWER.encode(&digest::of([file.as_os_str().as_encoded_bytes()])[..8]);
        Self {
            file: file.into(),
            index_file: state_dir.join(format!("dump-{name}.index")),
            index: None,
            failure: None,
        }
    }

    /// Makes the index match the file. If the file is damaged, an older index stays in use.
    pub fn refresh(&mut self, placeholders: &Placeholders) -> Result<(), String> {
        let stamp = self.file.metadata().map(|file| (file.len(), file.mtime(), file.mtime_nsec())).ok();
        let signature = format!("{INDEX_FORMAT} {stamp:?} {placeholders:?}");
        let is_current = |index: &Option<(DumpIndex, String)>| {
            index.as_ref().is_some_and(|(_, built)| *built == signature)
        };
        if is_current(&self.index) {
            return Ok(());
        }
        if self.failure.as_ref().is_none_or(|(failed, _)| *failed != signature) {
            // Another process may have done the work.
            self.index = DumpIndex::open(&self.index_file).ok().or(self.index.take());
            self.failure = None;
            if !is_current(&self.index) {
                let failed = |error: anyhow::Error| {
                    let why = format!("cannot index {}: {error:#}", self.file.display());
                    tracing::error!("{why}");
                    why
                };
                match self.read(placeholders) {
                    // A failure of the system's, such as a full disk, may pass: it is not remembered.
                    Err(error)
                        if error
                            .downcast_ref::<io::Error>()
                            .is_some_and(|error| error.raw_os_error().is_some()) =>
                    {
                        return Err(failed(error));
                    }
                    Err(error) => self.failure = Some((signature, failed(error))),
                    Ok(contents) => {
                        let built = DumpIndex::build(&self.index_file, &signature, contents)
                            .and_then(|()| DumpIndex::open(&self.index_file));
                        self.index = Some(built.map_err(failed)?);
                    }
                }
            }
        }
        self.failure.as_ref().map_or(Ok(()), |(_, why)| Err(why.clone()))
    }

    fn read(&self, placeholders: &Placeholders) -> Result<Contents> {
        tracing::info!("indexing {}", self.file.display());
        let mut input = saved::open(&self.file)?.take(MAX_UNPACKED);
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
                contents.objects.push((range, serde_json::to_string(&details)?.into()));
            } else if !record.handle().is_empty() {
                contents.addresses.extend(
                    record.addresses(&["e-mail"]).into_iter().map(|address| (record.handle(), address)),
                );
            }
            if contents.objects.len() + contents.addresses.len() > MAX_ENTRIES {
                return Err(io::Error::other(format!("it has more than the limit of {MAX_ENTRIES} entries")));
            }
            Ok(())
        })?;
        ensure!(input.limit() > 0, "it unpacks to more than the limit of {} GiB", MAX_UNPACKED >> 30);
        ensure!(!contents.objects.is_empty(), "it has no inetnum or inet6num object; is it an RPSL dump?");
        Ok(contents)
    }

    /// The smallest object around the address, with such contact addresses as the dump has.
    pub fn find(&mut self, addr: Addr, placeholders: &Placeholders) -> Result<Option<Entry>> {
        let refreshed = self.refresh(placeholders).err().unwrap_or_default();
        let (index, _) = self.index.as_ref().context(refreshed)?;
        let Some((range, details)) =
            index.objects_around(addr)?.into_iter().min_by_key(|(range, _)| range.span())
        else {
            return Ok(None);
        };
        let (is_placeholder, name, aggregated, assignment_size, contacts) = serde_json::from_str(&details)?;
        let mut object = Object { range, name, aggregated, assignment_size, contacts, withheld: false };
        for contact in &mut object.contacts {
            contact.addresses = index.addresses_of(&contact.handle)?;
        }
        Ok(Some(Entry { object, is_placeholder }))
    }
}
