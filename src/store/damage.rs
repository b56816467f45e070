//! Remembers that the store's file is damaged. The note is a file, since the store may take no write.

use std::path::{Path, PathBuf};

use anyhow::Result;
use rusqlite::ErrorCode;

use super::Store;
use crate::base::text;

fn note_in(state_dir: &Path) -> PathBuf {
    state_dir.join("damaged")
}

pub fn is_damage(error: &anyhow::Error) -> bool {
    let codes = error.chain().filter_map(|cause| {
        let sqlite: &rusqlite::Error = cause.downcast_ref()?;
        sqlite.sqlite_error_code()
    });
    codes
        .into_iter()
        .any(|code| matches!(code, ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase))
}

/// What was found to be wrong, until a check finds the store whole again.
pub fn noted(state_dir: &Path) -> Option<String> {
    std::fs::read_to_string(note_in(state_dir)).ok()
}

impl Store {
    fn note(&self) -> Option<PathBuf> {
        self.folder().map(note_in)
    }

    /// Notes an error, if it shows damage. Other failures pass or are noticed elsewhere.
    pub(super) fn note_if_damage(&self, error: &anyhow::Error) {
        if let Some(note) = self
            .note()
            .filter(|note| is_damage(error) && !note.exists())
        {
            std::fs::write(note, error.root_cause().to_string()).ok();
        }
    }

    /// Reads every page, and notes whether all is well.
    pub fn check_for_damage(&self) -> Result<()> {
        let check = || self.row("PRAGMA quick_check(1)", [], |row| row.get::<_, String>(0));
        let fault = match self.without_cache(check) {
            Ok(verdict) => verdict.filter(|verdict| verdict != "ok"),
            Err(error) if is_damage(&error) => Some(error.root_cause().to_string()),
            Err(error) => return Err(error),
        };
        match (self.note(), fault) {
            (Some(note), Some(fault)) => std::fs::write(note, text::excerpt(&fault, 200))?,
            (Some(note), None) if note.exists() => std::fs::remove_file(note)?,
            _ => {}
        }
        Ok(())
    }
}
