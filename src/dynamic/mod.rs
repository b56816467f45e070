//! The dynamic-host check, after the Outbound Index's dbl_allowed: should this address send mail
//! at all? Its answers are guesses, except where an administrator has declared the facts.

pub mod declarations;
pub mod learn;

use std::cmp::Reverse;
use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;

use anyhow::Result;

use crate::listing::never::{NeverList, NeverRules};
use crate::names::{Domain, NamePattern};
use crate::node::Node;
use crate::range::{Addr, Range};
use crate::range_set::RangeSet;
use crate::resolver::Resolver;
use crate::settings::Settings;
use crate::store::Store;
use crate::text;
use crate::zone::map::RangeMap;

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
        let is_name = target.contains(|c: char| c.is_ascii_alphabetic()) && !target.contains([':', '/']);
        Ok(Self {
            allows,
            target: if is_name { Target::Names(target.parse()?) } else { Target::Addresses(target.parse()?) },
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
    text::parse_rules(files, include_str!("../../rules/dynamic-hosts.txt"), str::parse)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub enum Verdict {
    Fail,
    Pass,
    Continue,
}

/// One entry of the address table, which may have been cut up by smaller ones.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Entry {
    pub allows: bool,
    pub declared: bool,
    range: Range,
}

/// The rule files, the learned guesses and the declarations, together.
#[derive(Default)]
pub struct Table {
    pub addresses: RangeMap<Entry>,
    /// The most specific first; of two alike, the one that allows.
    patterns: Vec<(NamePattern, bool)>,
    version: i64,
}

impl Table {
    pub fn load(settings: &Settings, store: &Store) -> Result<Self> {
        let version = store.dynamic_version()?;
        if settings.config.dynamic.is_none() {
            return Ok(Self { version, ..Self::default() });
        }
        let guesses = store.guesses()?.into_iter().filter_map(|rule| rule.parse().ok());
        let declared = store.declarations()?.into_iter().map(|fact| Entry {
            allows: fact.may_send,
            declared: true,
            range: fact.range,
        });
        Ok(Self {
            version,
            ..Self::new(settings.dynamic_rules.iter().cloned().chain(guesses), declared.collect())
        })
    }

    fn new(rules: impl Iterator<Item = Rule>, mut entries: Vec<Entry>) -> Self {
        let mut table = Self::default();
        for Rule { allows, target } in rules {
            match target {
                Target::Addresses(range) => entries.push(Entry { allows, declared: false, range }),
                Target::Names(pattern) => table.patterns.push((pattern, allows)),
            }
        }
        table.patterns.sort_by_key(|(pattern, allows)| Reverse((pattern.specificity(), *allows)));
        // Each is painted over those before it: smaller over larger, and facts over guesses.
        entries.sort_by_key(|entry| (entry.declared, Reverse(entry.range.span()), entry.allows));
        for entry in entries {
            let (own, mut painted) = (RangeSet::from(vec![entry.range]), vec![(entry.range, entry)]);
            painted.extend(
                table
                    .addresses
                    .overlapping(entry.range)
                    .flat_map(|(range, under)| own.cut(range).map(|rest| (rest, *under))),
            );
            painted.sort_by_key(|(range, _)| *range);
            table.addresses.splice(
                Range { first: painted[0].0.first, last: painted[painted.len() - 1].0.last },
                &painted,
            );
        }
        table
    }

    pub fn entry(&self, addr: Addr) -> Option<&Entry> {
        self.addresses.get(addr).map(|(_, entry)| entry)
    }

    /// Whether the address fails; `None` if that depends on its name.
    pub fn fails(&self, addr: Addr) -> Option<bool> {
        self.entry(addr).map(|entry| !entry.allows).or(self.patterns.is_empty().then_some(false))
    }

    pub fn is_declared_silent(&self, addr: Addr) -> bool {
        self.entry(addr).is_some_and(|entry| entry.declared && !entry.allows)
    }

    fn pattern_for(&self, name: &Domain) -> Option<&(NamePattern, bool)> {
        self.patterns.iter().find(|(pattern, _)| pattern.matches(name))
    }

    pub async fn check(
        &self,
        resolver: &Resolver,
        never: &NeverList,
        never_rules: &NeverRules,
        addr: Addr,
    ) -> (Verdict, String) {
        let verdict = |allows| if allows { Verdict::Pass } else { Verdict::Fail };
        if let Some(why) = never.why_spared(addr) {
            return (Verdict::Continue, format!("it is never listed: {why}"));
        }
        if let Some(Entry { allows, declared, range }) = self.entry(addr) {
            let rule = Rule { allows: *allows, target: Target::Addresses(*range) };
            return (
                verdict(*allows),
                format!(
                    "{} \"{rule}\"",
                    if *declared { "its administrator declared" } else { "the address table has" }
                ),
            );
        }
        // A host with several names gets the benefit of the doubt.
        for allowing in [true, false].into_iter().filter(|_| !self.patterns.is_empty()) {
            let is_spared = |name: &Domain| never_rules.spares_name(name);
            let decides = |name: &Domain| {
                if is_spared(name) {
                    allowing
                } else {
                    self.pattern_for(name).is_some_and(|(_, allows)| *allows == allowing)
                }
            };
            match resolver.confirmed_name(addr, decides).await {
                Err(why) => return (Verdict::Continue, format!("DNS could not tell: {why}")),
                Ok(None) => {}
                Ok(Some(name)) => match self.pattern_for(&name).filter(|_| !is_spared(&name)) {
                    Some((pattern, allows)) => {
                        return (verdict(*allows), format!("its confirmed name {name} matches {pattern}"));
                    }
                    None => {
                        return (
                            Verdict::Continue,
                            format!("it is never listed: {}", crate::listing::never::spared_by_name(&name)),
                        );
                    }
                },
            }
        }
        (
            Verdict::Continue,
            "no entry has the address, and it has no confirmed name that a pattern matches".into(),
        )
    }
}

/// Keeps the table in force equal to the store and the rule files.
pub async fn follow(node: Arc<Node>) {
    let node = &*node;
    node.for_each_settings(|settings| async move {
        let (mut commits, mut loaded) = (node.db.commits(), None);
        loop {
            let reload = {
                let settings = settings.clone();
                move |store: &Store, _| {
                    (Some(store.dynamic_version()?) != loaded)
                        .then(|| Table::load(&settings, store))
                        .transpose()
                }
            };
            match node.db.read(reload).await.map(|table| table.map(Arc::new)) {
                Ok(None) => {}
                Ok(Some(table)) => {
                    loaded = Some(table.version);
                    node.zones.update(|view| view.dynamic = table.clone());
                    node.live.dynamic.store(table);
                }
                Err(error) => tracing::error!("cannot load the dynamic-host rules: {error:#}"),
            }
            if settings.config.dynamic.is_none() && loaded.is_some() {
                return;
            }
            tokio::time::sleep(std::time::Duration::from_millis(100)).await;
            tokio::time::timeout(std::time::Duration::from_secs(5), commits.changed()).await.ok();
        }
    })
    .await;
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::range::{addr, range};

    #[test]
    fn the_most_specific_entry_wins_and_a_declaration_beats_them_all() {
        let rules = [
            "allow 192.0.2.7",
            "DENY 192.0.2.0/24",
            "deny 192.0.2.130",
            "allow 192.0.0.0/16",
            "deny 192.0.2.7",
        ];
        let table = Table::new(
            rules.iter().map(|rule| rule.parse().unwrap()),
            vec![Entry { allows: true, declared: true, range: range("192.0.2.128/25") }],
        );
        let fails = ["192.0.2.6", "192.0.2.7", "192.0.2.8", "192.0.2.130", "192.0.3.1"]
            .map(|ip| table.fails(addr(ip)).unwrap());
        assert_eq!(fails, [true, false, true, false, false]);
    }

    #[test]
    fn the_starter_patterns_leave_mail_servers_alone() {
        let table = Table::new(load_rules(None).unwrap().into_iter(), Vec::new());
        let matches = |name: &str| table.pattern_for(&name.parse().unwrap()).is_some();
        for name in
            ["203-0-113-9.dynamic.example.net", "ppp-203-0-113-9.example.net", "h9.113.dhcp.town.example.net"]
        {
            assert!(matches(name), "{name}");
        }
        for name in [
            "mail.dynamic.example.net",
            "mx1.dynamic.example",
            "smtp1.dynamic-example.com",
            "203-0-113-9.static.example.net",
        ] {
            assert!(!matches(name), "{name}");
        }
    }
}
