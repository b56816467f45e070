//! Turns the never-list's `spf:` rules into networks, and keeps them fresh.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use crate::base::clock::{self, HOUR, MINUTE};
use crate::base::names::Domain;
use crate::base::range::{Addr, Range};
use crate::policy::live::Live;
use crate::policy::never::SpfCopy;
use crate::remote::resolver::Resolver;
use crate::store::db::Db;
use crate::work::reload;

const FRESH_FOR: i64 = 6 * HOUR;
/// RFC 7208 4.6.4 allows 10. Some providers exceed that, and here more only spares more.
const MAX_LOOKUPS: usize = 60;

#[derive(Debug, PartialEq, Eq)]
enum Term {
    Network(Range),
    Include(Domain),
    /// The `a` or `mx` hosts of a domain, with the IPv4 and IPv6 prefix lengths.
    Hosts {
        mx: bool,
        domain: Domain,
        lengths: [u32; 2],
    },
}

/// The terms of a record that pass, and can be put as networks (RFC 7208 5, 6.1). `all`, `ptr`,
/// `exists` and macros cannot.
fn passing_terms(record: &str, own: &Domain) -> Vec<Term> {
    let term = |word: &str| {
        let word = word.strip_prefix('+').unwrap_or(word);
        let (mechanism, argument) = word.split_at(word.find([':', '=', '/']).unwrap_or(word.len()));
        let value = argument.get(1..).unwrap_or_default();
        match mechanism {
            "ip4" | "ip6" => Range::parse_registered(value)
                .or_else(|| value.parse().ok())
                .map(Term::Network),
            "include" | "redirect" => value.parse().ok().map(Term::Include),
            "a" | "mx" => {
                let (rest, v6) = argument.split_once("//").unwrap_or((argument, "128"));
                let (name, v4) = rest.split_once('/').unwrap_or((rest, "32"));
                let domain = name
                    .strip_prefix(':')
                    .map_or(Ok(own.clone()), str::parse)
                    .ok()?;
                Some(Term::Hosts {
                    mx: mechanism == "mx",
                    domain,
                    lengths: [v4.parse().ok()?, v6.parse().ok()?],
                })
            }
            _ => None,
        }
    };
    record
        .to_ascii_lowercase()
        .split_whitespace()
        .filter_map(term)
        .collect()
}

/// Fails if DNS could not tell about any part, so that half a record never replaces a whole one.
async fn networks(resolver: &Resolver, domain: &Domain) -> Result<Vec<Range>, String> {
    let mut networks = Vec::new();
    let mut pending = vec![Term::Include(domain.clone())];
    let mut seen = HashSet::new();
    let mut lookups = 0;
    while let Some(term) = pending.pop() {
        lookups += usize::from(!matches!(term, Term::Network(_)));
        match term {
            Term::Network(network) => networks.push(network),
            _ if lookups > MAX_LOOKUPS => {}
            Term::Include(domain) if seen.insert(domain.clone()) => {
                let records = resolver.texts(&domain).await?;
                let is_spf = |record: &&String| {
                    record
                        .split(' ')
                        .next()
                        .is_some_and(|version| version.eq_ignore_ascii_case("v=spf1"))
                };
                pending.extend(
                    records
                        .iter()
                        .filter(is_spf)
                        .flat_map(|record| passing_terms(record, &domain)),
                );
            }
            Term::Include(_) => {}
            Term::Hosts {
                mx: true,
                domain,
                lengths,
            } => {
                pending.extend(
                    resolver
                        .mail_hosts(&domain)
                        .await?
                        .into_iter()
                        .map(|domain| Term::Hosts {
                            mx: false,
                            domain,
                            lengths,
                        }),
                );
            }
            Term::Hosts {
                domain, lengths, ..
            } => {
                let network = |addr: Addr| addr.network(lengths[usize::from(!addr.is_v4())]);
                networks.extend(resolver.addresses(&domain).await?.into_iter().map(network));
            }
        }
    }
    // A record that passes most of the internet would switch the blocklist off.
    networks.retain(|network| !network.wider_than(if network.is_v4() { 8 } else { 16 }));
    Ok(networks)
}

pub struct SpfReader {
    pub db: Db,
    pub live: Arc<Live>,
    pub resolver: Arc<Resolver>,
}

impl SpfReader {
    /// Reads the records that are missing or stale. Returns whether all of them could be read.
    pub async fn refresh(&self) -> Result<bool> {
        let settings = self.live.settings();
        if settings.never_rules.spf_domains.is_empty() {
            return Ok(true);
        }
        let copies = self.db.read(|store, _| store.spf_copies()).await?;
        let now = clock::now();
        let copy_of = |domain: &Domain| copies.iter().find(|copy| copy.domain == *domain);
        let stale = settings.never_rules.spf_domains.iter().filter(|domain| {
            copy_of(domain).is_none_or(|copy| (now - copy.fetched).abs() > FRESH_FOR)
        });
        let readings = futures_util::future::join_all(
            stale.map(|domain| async move { (domain, networks(&self.resolver, domain).await) }),
        )
        .await;
        let mut fresh = Vec::new();
        let mut complete = true;
        for (domain, reading) in readings {
            match (reading, copy_of(domain)) {
                (Ok(networks), Some(last)) if networks.is_empty() && !last.networks.is_empty() => {
                    tracing::warn!(
                        "never-list: the SPF record of {domain} names no network now; keeping the last good copy"
                    );
                    fresh.push(SpfCopy {
                        fetched: now,
                        ..last.clone()
                    });
                }
                (Ok(networks), _) => fresh.push(SpfCopy {
                    domain: domain.clone(),
                    fetched: now,
                    networks,
                }),
                (Err(why), last) => {
                    let consequence = if last.is_some() {
                        "keeping the last good copy"
                    } else {
                        "hits wait until it can be read"
                    };
                    tracing::warn!(
                        "never-list: cannot read the SPF record of {domain} ({why}); {consequence}"
                    );
                    complete = false;
                }
            }
        }
        if !fresh.is_empty() {
            self.db
                .write(move |store, _| fresh.iter().try_for_each(|copy| store.put_spf_copy(copy)))
                .await?;
            reload::never_list(&self.db, &self.live).await?;
            self.db.write(|store, _| store.hurry_waiting_hits()).await?;
        }
        Ok(complete)
    }

    pub async fn keep_fresh(self) {
        let mut reloads = self.live.reloads();
        let mut failures = 0;
        loop {
            let complete = self
                .refresh()
                .await
                .inspect_err(|error| tracing::error!("{error:#}"))
                .unwrap_or(false);
            let wait = if complete {
                10 * MINUTE
            } else {
                clock::back_off(failures, 2, 5 * MINUTE)
            };
            failures = if complete { 0 } else { failures + 1 };
            tokio::time::timeout(Duration::from_secs(wait as u64), reloads.changed())
                .await
                .ok();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::range::range;

    #[test]
    fn only_passing_terms_are_taken() {
        let domain = |name: &str| name.parse::<Domain>().unwrap();
        let record = "v=spf1 IP4:192.0.2.0/24 -ip4:198.51.100.0/24 +ip6:2001:db8::1 a/28 mx:m.test//64 ptr exists:%{i}.x.test include:i.test +all";
        let expected = [
            Term::Network(range("192.0.2.0/24")),
            Term::Network(range("2001:db8::1")),
            Term::Hosts {
                mx: false,
                domain: domain("own.test"),
                lengths: [28, 128],
            },
            Term::Hosts {
                mx: true,
                domain: domain("m.test"),
                lengths: [32, 64],
            },
            Term::Include(domain("i.test")),
        ];
        assert_eq!(passing_terms(record, &domain("own.test")), expected);
    }
}
