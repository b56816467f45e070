//! The never-list: addresses that no zone of ours lists, whatever the evidence.

use std::collections::HashMap;
use std::path::PathBuf;

use anyhow::Result;

use crate::base::clock::Time;
use crate::base::names::{Domain, NamePattern};
use crate::base::range::{Addr, Range};
use crate::base::range_set::{RESERVED, RangeSet};
use crate::base::rule_files;
use crate::base::text::strip_prefix_any_case;

pub enum NeverRule {
    Range(Range),
    Rdns(NamePattern),
    Spf(Domain),
}

pub fn parse_rule(entry: &str) -> Result<NeverRule, String> {
    if let Some(pattern) = strip_prefix_any_case(entry, "rdns:") {
        pattern.parse().map(NeverRule::Rdns)
    } else if let Some(domain) = strip_prefix_any_case(entry, "spf:") {
        domain.parse().map(NeverRule::Spf)
    } else {
        entry
            .parse()
            .map(NeverRule::Range)
            .map_err(|why| format!("{why} (or rdns:*.example.net, or spf:example.net)"))
    }
}

/// The rules as written.
#[derive(Default)]
pub struct NeverRules {
    pub ranges: Vec<Range>,
    pub names: Vec<NamePattern>,
    pub spf_domains: Vec<Domain>,
}

impl NeverRules {
    pub fn load(files: Option<&[PathBuf]>) -> Result<Self> {
        let mut rules = Self::default();
        for rule in rule_files::parse_rules(
            files,
            include_str!("../../rules/never-list.txt"),
            parse_rule,
        )? {
            match rule {
                NeverRule::Range(range) => rules.ranges.push(range),
                NeverRule::Rdns(pattern) => rules.names.push(pattern),
                NeverRule::Spf(domain) => rules.spf_domains.push(domain),
            }
        }
        Ok(rules)
    }

    pub fn spares_name(&self, name: &Domain) -> bool {
        self.names.iter().any(|pattern| pattern.matches(name))
    }
}

/// The last good reading of a domain's SPF record.
#[derive(Clone, Debug)]
pub struct SpfCopy {
    pub domain: Domain,
    pub fetched: Time,
    pub networks: Vec<Range>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Exemption {
    Listable,
    Spared(String),
    /// This rule's record has never been read, so it might name the address.
    SpfUnknown(Domain),
    /// Nothing spares the address, unless its reverse DNS does.
    NameUnknown,
    /// Only this reverse name has spared it, and the name may have changed since.
    NameWas(Domain),
}

/// The rules, with what DNS has said about them.
#[derive(Default)]
pub struct NeverList {
    /// Every address known to be spared.
    pub set: RangeSet,
    pub unread_spf: Vec<Domain>,
    /// The `spf:` rules that spare nobody.
    pub empty_spf: Vec<Domain>,
    groups: Vec<(String, RangeSet)>,
    names: HashMap<Addr, Domain>,
    has_name_rules: bool,
}

impl NeverList {
    pub fn new(
        rules: &NeverRules,
        relays: &RangeSet,
        copies: &[SpfCopy],
        spared: Vec<(Addr, Domain)>,
    ) -> Self {
        let mut groups = vec![
            ("it is in reserved space".to_owned(), RESERVED.clone()),
            ("it is one of our own relays".to_owned(), relays.clone()),
            (
                "it is on the never-list".to_owned(),
                rules.ranges.clone().into(),
            ),
        ];
        let mut unread_spf = Vec::new();
        let mut empty_spf = Vec::new();
        for domain in &rules.spf_domains {
            match copies.iter().find(|copy| copy.domain == *domain) {
                Some(copy) if copy.networks.is_empty() => empty_spf.push(domain.clone()),
                Some(copy) => groups.push((
                    format!("the never-list has spf:{domain}"),
                    copy.networks.clone().into(),
                )),
                None => unread_spf.push(domain.clone()),
            }
        }

        let names: HashMap<_, _> = spared
            .into_iter()
            .filter(|(_, name)| rules.spares_name(name))
            .collect();
        let grouped = groups
            .iter()
            .flat_map(|(_, set)| set.ranges().iter().copied());
        let set = grouped
            .chain(names.keys().copied().map(Range::from))
            .collect();
        Self {
            set,
            unread_spf,
            empty_spf,
            groups,
            names,
            has_name_rules: !rules.names.is_empty(),
        }
    }

    pub fn exemption(&self, addr: Addr) -> Exemption {
        if let Some(why) = self.by_address(addr) {
            Exemption::Spared(why)
        } else if let Some(domain) = self.unread_spf.first() {
            Exemption::SpfUnknown(domain.clone())
        } else if let Some(name) = self.names.get(&addr) {
            Exemption::NameWas(name.clone())
        } else if self.has_name_rules {
            Exemption::NameUnknown
        } else {
            Exemption::Listable
        }
    }

    pub fn why_spared(&self, addr: Addr) -> Option<String> {
        self.by_address(addr)
            .or_else(|| self.names.get(&addr).map(spared_by_name))
    }

    fn by_address(&self, addr: Addr) -> Option<String> {
        self.groups
            .iter()
            .find(|(_, set)| set.contains(addr))
            .map(|(why, _)| why.clone())
    }
}

pub fn spared_by_name(name: &Domain) -> String {
    format!("its confirmed reverse name {name} is on the never-list")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_built_in_rules_spare_mail_servers_and_not_rented_machines() {
        let rules = NeverRules::load(None).unwrap();
        let spared = |name: &str| rules.spares_name(&name.parse().unwrap());
        for name in [
            "mail-wr1-f41.google.com",
            "mail-db8eur05on2101.outbound.protection.outlook.com",
            "forward500a.mail.yandex.net",
        ] {
            assert!(spared(name), "{name}");
        }
        for name in [
            "9.113.0.203.bc.googleusercontent.com",
            "x.westus.cloudapp.azure.com",
            "ec2-1.compute.amazonaws.com",
            "google.com.evil.test",
        ] {
            assert!(!spared(name), "{name}");
        }
    }
}
