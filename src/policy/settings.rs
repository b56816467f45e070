//! The config together with the rule files that it names: all that a reload replaces at once.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::config::Config;
use super::delist::wording::{Letters, Wording};
use super::dynamic::rule;
use super::never::NeverRules;
use super::registry::placeholder::Placeholders;
use crate::mail::source::Trust;

pub struct Settings {
    pub file: PathBuf,
    pub config: Config,
    pub trust: Trust,
    pub never_rules: NeverRules,
    pub placeholders: Placeholders,
    pub wording: Wording,
    pub dynamic_rules: Vec<rule::Rule>,
}

impl Settings {
    pub fn load(file: &Path) -> Result<Self> {
        Self::with_rules(Config::load(file)?, file)
    }

    pub fn with_rules(config: Config, file: &Path) -> Result<Self> {
        let setting = |name: &str| format!("{}: {name}", file.display());
        for dump in &config.registry.dumps {
            ensure!(
                dump.is_file(),
                "{}: there is no file {}; fetch the dump or remove the entry",
                setting("registry.dumps"),
                dump.display()
            );
        }
        let settings = Self {
            file: file.to_owned(),
            trust: config.intake.trust(),
            never_rules: NeverRules::load(config.listing.never_list.as_deref())
                .with_context(|| setting("listing.never_list"))?,
            placeholders: Placeholders::load(config.registry.placeholders.as_deref())
                .with_context(|| setting("registry.placeholders"))?,
            wording: Wording::load(
                config
                    .delist
                    .as_ref()
                    .and_then(|delist| delist.templates.as_deref()),
            )
            .with_context(|| setting("delist.templates"))?,
            dynamic_rules: config
                .dynamic
                .as_ref()
                .map_or(Ok(Vec::new()), |table| {
                    rule::load_rules(table.rules.as_deref())
                })
                .with_context(|| setting("dynamic.rules"))?,
            config,
        };
        settings
            .letters()
            .try_out()
            .with_context(|| setting("delist.templates"))?;
        Ok(settings)
    }

    pub fn letters(&self) -> Letters<'_> {
        Letters {
            wording: &self.wording,
            config: &self.config,
        }
    }
}
