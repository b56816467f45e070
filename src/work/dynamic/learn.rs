//! Derives name patterns from a list of dynamic ranges, by sampling their reverse DNS.

use std::collections::BTreeMap;

use crate::base::names::{Domain, NamePattern};
use crate::base::range::{Addr, Range};
use crate::base::text;
use crate::policy::dynamic::rule::{Rule, Target};
use crate::zone::import;

/// A Dynablock-style list: dynamic ranges, and exceptions marked with `!`.
pub struct List {
    pub denied: Vec<Range>,
    pub allowed: Vec<Range>,
}

/// Rule-file lines and access lists are understood too. An error is the bad lines, by number.
pub fn read(text: &str) -> Result<List, Vec<(usize, String)>> {
    let plain = |line: &str| match text::trim(line.split('#').next().unwrap_or_default()) {
        entry
            if let Ok(Rule {
                allows,
                target: Target::Addresses(range),
            }) = entry.parse() =>
        {
            format!("{}{range}\n", if allows { "!" } else { "" })
        }
        entry if let Ok(range) = entry.trim_start_matches('!').parse::<Range>() => {
            format!("{}{range}\n", if entry.starts_with('!') { "!" } else { "" })
        }
        _ => format!("{line}\n"),
    };
    let text: String = text.lines().map(plain).collect();
    let list = import::read_doubtful(&text);
    if !list.faults.is_empty() {
        return Err(list.faults);
    }
    Ok(List {
        denied: list.entries.iter().map(|entry| entry.range).collect(),
        allowed: list.exclusions.iter().map(|(range, _)| *range).collect(),
    })
}

/// Up to `count` addresses, spread evenly and off the round numbers, which seldom have names.
pub fn samples(range: Range, count: u32) -> impl Iterator<Item = Addr> {
    let count = range.size().min(count.into());
    let step = range.size() / count;
    (0..count).map(move |index| Addr(range.first.0 + index * step + (step / 3).min(85)))
}

/// What the names of one range's samples have in common.
pub fn patterns(names: &[Domain]) -> Vec<NamePattern> {
    let mut groups = BTreeMap::<String, Vec<&Domain>>::new();
    for name in names
        .iter()
        .filter(|name| name.split('.').next().is_some_and(has_digit))
    {
        groups
            .entry(pool(name).map_or_else(|| template(name), |pool| format!("*.{pool}")))
            .or_default()
            .push(name);
    }
    let pattern = |(pattern, members): (String, Vec<&Domain>)| match members[..] {
        // One name among others may be a customer's own server. Alone, it earns the narrow pattern.
        [only] => {
            (names.len() == 1 && template(only).matches('%').count() > 1).then(|| template(only))
        }
        _ => Some(pattern),
    };
    groups
        .into_iter()
        .filter_map(pattern)
        .filter_map(|pattern| pattern.parse().ok())
        .collect()
}

fn has_digit(label: &str) -> bool {
    label.contains(|c: char| c.is_ascii_digit())
}

/// How many labels the provider's own domain has: `example.net`, but `example.co.uk`.
fn domain_labels(labels: &[&str]) -> usize {
    psl::domain_str(&labels.join(".")).map_or(labels.len(), |domain| domain.split('.').count())
}

/// The name after its numbered labels, if that is more than the provider's whole domain.
fn pool(name: &Domain) -> Option<String> {
    let labels: Vec<_> = name.split('.').collect();
    let rest = &labels[labels.iter().take_while(|label| has_digit(label)).count()..];
    (rest.len() > domain_labels(&labels)).then(|| rest.join("."))
}

/// The name with each run of digits before the provider's domain turned into `%`.
fn template(name: &Domain) -> String {
    let labels: Vec<_> = name.split('.').collect();
    let (host, domain) = labels.split_at(labels.len().saturating_sub(domain_labels(&labels)));
    let mut shape: Vec<_> = host
        .join(".")
        .chars()
        .map(|c| if c.is_ascii_digit() { '%' } else { c })
        .collect();
    shape.dedup_by(|next, last| *next == '%' && *last == '%');
    format!("{}.{}", String::from_iter(shape), domain.join("."))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_deferred_range_is_dynamic_and_no_exception() {
        let List { denied, allowed } =
            read("203.0.113 450 dynamic\n198.51.100 DEFER\n192.0.2.7 OK\n").unwrap();
        assert_eq!(
            [denied, allowed].map(crate::base::text::join),
            ["203.0.113.0/24, 198.51.100.0/24", "192.0.2.7"]
        );
    }

    #[test]
    fn a_pattern_never_takes_in_a_providers_whole_domain() {
        for (names, expected) in [
            (
                "h1-2.dsl.example.net 7.3.dsl.example.net mail.customer.example mx1.other.example",
                "*.dsl.example.net",
            ),
            (
                "ppp-1-20.example3.net ppp-1-31.example3.net",
                "ppp-%-%.example3.net",
            ),
            ("h1.example.co.uk h2.example.co.uk", "h%.example.co.uk"),
            (
                "h1.example.kiev.ua h2.example.kiev.ua",
                "h%.example.kiev.ua",
            ),
            ("h1-2.dsl.example.net", "h%-%.dsl.example.net"),
            ("mx1.customer.example", ""),
            ("a.dsl.example.net b.dsl.example.net", ""),
        ] {
            let names: Vec<_> = names.split(' ').map(|name| name.parse().unwrap()).collect();
            assert_eq!(crate::base::text::join(patterns(&names)), expected);
        }
    }
}
