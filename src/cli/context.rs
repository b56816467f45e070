//! What every command is given.

use std::path::PathBuf;

use anyhow::Result;

use super::output::Output;
use crate::policy::settings::Settings;

pub const DEFAULT_CONFIG: &str = "/etc/trapline/trapline.toml";

pub struct Context {
    pub config: Option<PathBuf>,
    pub out: Output,
}

impl Context {
    pub fn config_file(&self) -> PathBuf {
        self.config.clone().unwrap_or_else(|| DEFAULT_CONFIG.into())
    }

    pub fn settings(&self) -> Result<Settings> {
        Settings::load(&self.config_file())
    }
}
