//! The work zone's rule: an address is in it when the weights of its voters reach the threshold.

use std::collections::BTreeSet;
use std::fmt;

use serde::Serialize;

use super::catalog::Kind;
use super::config::{Config, Weights};
use crate::base::names::{Domain, Mailbox};
use crate::base::range::Range;
use crate::base::weight::Weight;

/// What is left of a [`Voters`] word after our own zones.
pub const MAX_PEERS: usize = 56;

#[derive(Clone, Debug, PartialEq)]
pub struct Voter {
    pub zone: Domain,
    /// `zone@server`, as DRBL names a voter.
    pub label: String,
    pub weight: Weight,
}

/// The peers in the config's order, our vote zone, and our other zones that have a weight. A
/// voter's place is its bit.
#[derive(Clone, Debug, PartialEq)]
pub struct Electorate {
    pub voters: Vec<Voter>,
    pub own: usize,
    pub threshold: Weight,
    weighted: Vec<Kind>,
    help: Help,
}

/// Where a rejected sender is sent.
#[derive(Clone, Debug, PartialEq)]
enum Help {
    Page(String),
    Address(String),
}

impl Help {
    fn new(config: &Config) -> Self {
        // The text goes into zone files as it is, and has to leave room for a range, twice.
        let is_fit = |url: &String| url.len() <= 100 && !url.contains(['"', '\\', '$']);
        match config.web_url().map(|url| url.to_string()).filter(is_fit) {
            Some(url) => Help::Page(url),
            None => Help::Address(
                config
                    .delist
                    .as_ref()
                    .map_or(&config.zone.contact, |delist| &delist.address)
                    .to_string(),
            ),
        }
    }

    /// The link names the range and not the address, so that a secondary can give it from a wildcard.
    fn write(&self, listed: Option<Range>, text: &mut impl fmt::Write) -> fmt::Result {
        if let Some(range) = listed {
            write!(text, " - {range} is blocked")?;
        }
        match (self, listed) {
            (Help::Page(url), Some(range)) if range.is_v4() || range.prefix_length().is_some() => {
                write!(text, " - see {url}?ip={range}")
            }
            (Help::Page(url), _) => write!(text, " - see {url}"),
            (Help::Address(address), _) => write!(text, " - to get off, write to {address}"),
        }
    }
}

/// Counts what is written to it.
struct Length(usize);

impl fmt::Write for Length {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.0 += text.len();
        Ok(())
    }
}

impl Electorate {
    pub fn new(config: &Config) -> Self {
        let voter = |zone: Domain, server: &dyn fmt::Display, weight| Voter {
            label: format!("{zone}@{server}"),
            zone,
            weight,
        };
        let mut voters: Vec<_> = config
            .work
            .peers
            .iter()
            .map(|peer| voter(peer.zone.clone(), &peer.server, peer.weight))
            .collect();
        voters.push(voter(
            Kind::Vote.name(config),
            &config.zone.nameservers[0],
            config.work.own_weight,
        ));
        let weighted: Vec<_> = Kind::served(config)
            .filter(|zone| config.work.weights.of(*zone) > Weight::ZERO)
            .collect();
        voters.extend(weighted.iter().map(|zone| {
            voter(
                zone.name(config),
                &config.zone.nameservers[0],
                config.work.weights.of(*zone),
            )
        }));
        Self {
            voters,
            own: config.work.peers.len(),
            threshold: config.work.threshold,
            weighted,
            help: Help::new(config),
        }
    }

    /// Our statistical and dynamic zones that vote, each with its place.
    pub fn evidence(&self) -> impl Iterator<Item = (usize, Kind)> {
        (self.own + 1..).zip(self.weighted.iter().copied())
    }

    pub fn among(&self, mut voters: Voters) -> impl Iterator<Item = &Voter> {
        std::iter::from_fn(move || {
            let voter = self.voters.get(voters.trailing_zeros() as usize)?;
            voters &= voters - 1;
            Some(voter)
        })
    }

    pub fn sum(&self, voters: Voters) -> Weight {
        self.among(voters).map(|voter| voter.weight).sum()
    }

    pub fn carries(&self, voters: Voters) -> bool {
        self.sum(voters) >= self.threshold
    }

    /// The work zone's TXT record. Mail servers show only one string (RFC 1035 3.3), so the voters
    /// that do not fit into it are left to the info zone.
    pub fn write_rejection(
        &self,
        voters: Voters,
        listed: Option<Range>,
        text: &mut impl fmt::Write,
    ) -> fmt::Result {
        const START: &str = "listed by";
        const OTHERS: &str = " and others";
        let mut used = Length(START.len());
        self.help.write(listed, &mut used)?;
        let labels: usize = self.among(voters).map(|voter| 1 + voter.label.len()).sum();
        let room = if used.0 + labels <= 255 {
            255
        } else {
            255 - OTHERS.len()
        };
        text.write_str(START)?;
        for voter in self.among(voters) {
            used.0 += 1 + voter.label.len();
            if used.0 > room {
                text.write_str(OTHERS)?;
                break;
            }
            write!(text, " {}", voter.label)?;
        }
        self.help.write(listed, text)
    }

    /// The info zone's TXT record.
    pub fn write_weights(&self, voters: Voters, text: &mut impl fmt::Write) -> fmt::Result {
        self.among(voters)
            .try_for_each(|voter| write!(text, "{} {}; ", voter.label, voter.weight))?;
        write!(
            text,
            "sum {}, threshold {}",
            self.sum(voters),
            self.threshold
        )
    }

    /// Whether there is any set of other voters that this one's vote lifts over the threshold.
    pub fn can_matter(&self, voter: usize) -> bool {
        let mut short_sums = BTreeSet::from([Weight::ZERO]);
        for (_, other) in self
            .voters
            .iter()
            .enumerate()
            .filter(|(index, _)| *index != voter)
        {
            let sums: Vec<_> = short_sums
                .iter()
                .map(|sum| *sum + other.weight)
                .filter(|sum| *sum < self.threshold)
                .collect();
            short_sums.extend(sums);
            // This only feeds a warning, which is not worth a long wait.
            if short_sums.len() > 20_000 {
                return true;
            }
        }
        short_sums
            .last()
            .is_some_and(|sum| *sum + self.voters[voter].weight >= self.threshold)
    }
}

impl Weights {
    pub fn of(&self, zone: Kind) -> Weight {
        match zone {
            Kind::Ratio => self.ratio,
            Kind::Users => self.users,
            Kind::Trust => self.trust,
            Kind::Dynamic => self.dynamic,
            Kind::Declared => self.auth,
            Kind::Vote | Kind::Work | Kind::Info => Weight::ZERO,
        }
    }
}

/// One bit for each voter.
pub type Voters = u64;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Ballot {
    pub zone: Domain,
    /// `zone@server`
    pub voter: String,
    pub weight: Weight,
    /// The mailbox in a peer's SOA record.
    pub contact: Option<Mailbox>,
}

impl Ballot {
    pub fn new(voter: &Voter, contact: Option<Mailbox>) -> Self {
        Self {
            zone: voter.zone.clone(),
            voter: voter.label.clone(),
            weight: voter.weight,
            contact,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peer_matters_only_if_it_can_tip_the_sum() {
        let mattering = |weights: &[f64]| {
            let peers = weights.iter().enumerate().map(|(n, weight)| {
                format!("[[work.peers]]\nzone = 'v{n}.test'\nserver = '::1'\nweight = {weight}\n")
            });
            let electorate = Electorate::new(&Config::sample(&peers.collect::<String>()).unwrap());
            (0..weights.len())
                .map(|voter| electorate.can_matter(voter))
                .collect::<Vec<_>>()
        };
        assert_eq!(mattering(&[0.4, 0.4]), [false, false]);
        assert_eq!(mattering(&[0.7, 0.2, 0.1]), [true, true, true]);
        assert_eq!(
            mattering(&[0.5, 0.5, 0.1, 1.0, 0.0]),
            [true, true, false, true, false]
        );
    }
}
