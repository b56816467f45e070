//! One line of a dynamic-host rule file.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use anyhow::Result;

use crate::base::names::NamePattern;
use crate::base::range::Range;
use crate::base::rule_files;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Target {
    Addresses(Range),
    Names(NamePattern),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rule {
    pub allows: bool,
    pub target: Target,
}

impl FromStr for Rule {
    type Err = String;

    fn from_str(line: &str) -> Result<Self, String> {
        let (verb, target) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
        let allows = match verb.to_ascii_lowercase().as_str() {
            "allow" => true,
            "deny" => false,
            _ => {
                return Err(format!(
                    "{line:?} is not a rule; write deny or allow, and then a range or a name pattern"
                ));
            }
        };
        let is_name = target.contains(|c: char| c.is_ascii_alphabetic() || c == '%' || c == '@')
            && !target.contains([':', '/']);
        Ok(Self {
            allows,
            target: if is_name {
                Target::Names(NamePattern::for_hosts(target)?)
            } else {
                Target::Addresses(target.parse()?)
            },
        })
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.allows { "allow " } else { "deny " })?;
        match &self.target {
            Target::Addresses(range) => range.fmt(f),
            Target::Names(pattern) => pattern.fmt(f),
        }
    }
}

pub fn load_rules(files: Option<&[PathBuf]>) -> Result<Vec<Rule>> {
    rule_files::parse_rules(
        files,
        include_str!("../../../rules/dynamic-hosts.txt"),
        str::parse,
    )
}
