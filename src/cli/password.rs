//! Where a reporter's password comes from.

use std::path::PathBuf;

use anyhow::Result;

use crate::base::text;
use crate::work::reports::accounts;

/// A password on the command line would show in the process list.
pub const PASSWORD_VARIABLE: &str = "TRAPLINE_PASSWORD";

#[derive(clap::Args)]
pub struct PasswordSource {
    /// A file with the password on its first line [default: the variable TRAPLINE_PASSWORD]
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
}

impl PasswordSource {
    pub fn read(&self) -> Result<Option<String>> {
        let from_file = self
            .password_file
            .as_ref()
            .map(|file| text::read_file(file, text::MAX_RULE_FILE))
            .transpose()?;
        let password = from_file
            .map(|text| text.lines().next().unwrap_or_default().into())
            .or_else(|| std::env::var(PASSWORD_VARIABLE).ok());
        password
            .as_deref()
            .map(accounts::check_password)
            .transpose()
            .map_err(anyhow::Error::msg)?;
        Ok(password)
    }
}
