//! The table of addresses and name patterns that the check goes by.

use std::cmp::Reverse;

use super::rule::{Rule, Target};
use crate::base::names::{Domain, NamePattern};
use crate::base::range::{Addr, Range};
use crate::base::range_map::RangeMap;
use crate::base::range_set::RangeSet;

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub enum CheckResult {
    Fail,
    Pass,
    Continue,
}

/// One entry of the address table, which may have been cut up by smaller ones.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct AddressRule {
    pub allows: bool,
    pub declared: bool,
    pub range: Range,
}

/// The rule files, the learned guesses and the declarations, together.
#[derive(Default)]
pub struct Table {
    pub addresses: RangeMap<AddressRule>,
    /// The most specific first; of two alike, the one that allows.
    patterns: Vec<(NamePattern, bool)>,
}

impl Table {
    pub fn new(rules: impl Iterator<Item = Rule>, mut entries: Vec<AddressRule>) -> Self {
        let mut table = Self::default();
        for Rule { allows, target } in rules {
            match target {
                Target::Addresses(range) => entries.push(AddressRule {
                    allows,
                    declared: false,
                    range,
                }),
                Target::Names(pattern) => table.patterns.push((pattern, allows)),
            }
        }
        table
            .patterns
            .sort_by_key(|(pattern, allows)| Reverse((pattern.specificity(), *allows)));
        // Each is painted over those before it: smaller over larger, and facts over guesses.
        entries.sort_by_key(|entry| (entry.declared, Reverse(entry.range.span()), entry.allows));
        for entry in entries {
            let own = RangeSet::from(vec![entry.range]);
            let mut painted = vec![(entry.range, entry)];
            painted.extend(
                table
                    .addresses
                    .overlapping(entry.range)
                    .flat_map(|(range, under)| own.cut(range).map(|rest| (rest, *under))),
            );
            painted.sort_by_key(|(range, _)| *range);
            let window = painted
                .iter()
                .fold(entry.range, |window, (range, _)| window.joined_with(*range));
            table.addresses.splice(window, &painted);
        }
        table
    }

    pub fn entry(&self, addr: Addr) -> Option<&AddressRule> {
        self.addresses.get(addr).map(|(_, entry)| entry)
    }

    /// Whether the address fails; `None` if that depends on its name.
    pub fn fails(&self, addr: Addr) -> Option<bool> {
        self.entry(addr)
            .map(|entry| !entry.allows)
            .or(self.patterns.is_empty().then_some(false))
    }

    pub fn is_declared_silent(&self, addr: Addr) -> bool {
        self.entry(addr)
            .is_some_and(|entry| entry.declared && !entry.allows)
    }

    pub fn has_patterns(&self) -> bool {
        !self.patterns.is_empty()
    }

    pub fn pattern_for(&self, name: &Domain, addr: Addr) -> Option<&(NamePattern, bool)> {
        let masked = super::own_address::masked(name, addr);
        self.patterns
            .iter()
            .find(|(pattern, _)| pattern.matches_host(name, masked.as_deref()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::range::{addr, range};
    use crate::policy::dynamic::rule::load_rules;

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
            vec![AddressRule {
                allows: true,
                declared: true,
                range: range("192.0.2.128/25"),
            }],
        );
        let fails = [
            "192.0.2.6",
            "192.0.2.7",
            "192.0.2.8",
            "192.0.2.130",
            "192.0.3.1",
        ]
        .map(|ip| table.fails(addr(ip)).unwrap());
        assert_eq!(fails, [true, false, true, false, false]);
    }

    #[test]
    fn the_starter_patterns_leave_mail_servers_alone() {
        let table = Table::new(load_rules(None).unwrap().into_iter(), Vec::new());
        let matches = |name: &str| {
            table
                .pattern_for(&name.parse().unwrap(), addr("203.0.113.9"))
                .is_some()
        };
        for name in [
            "203-0-113-9.dynamic.example.net",
            "ppp-203-0-113-9.example.net",
            "h9.113.dhcp.town.example.net",
            "203-0-113-9.town.example.net",
            "pcb007109.dip.example.net",
            "adsl-113-9.example.net",
        ] {
            assert!(matches(name), "{name}");
        }
        for name in [
            "mail.dynamic.example.net",
            "mx1.dynamic.example",
            "198-51-100-7.town.example.net",
            "smtp1.dynamic-example.com",
            "203-0-113-9.static.example.net",
        ] {
            assert!(!matches(name), "{name}");
        }
    }

    #[test]
    fn a_pattern_needs_no_letter_but_a_starred_address_is_still_refused() {
        for pattern in ["%-%-%-%.*", "@.*"] {
            let rule: Rule = format!("deny {pattern}").parse().unwrap();
            assert!(matches!(rule.target, Target::Names(_)));
        }
        assert!("deny 192.0.2.*".parse::<Rule>().is_err());
    }
}
