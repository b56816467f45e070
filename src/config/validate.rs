//! Settings that read well one by one but cannot work, or are of no use, as they stand.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use super::{Config, LmtpAddress};
use crate::clock::DAY;

/// What is left of 253 bytes after an IPv6 name and the longest of our zone labels.
const MAX_DOMAIN: usize = 253 - 64 - "ratio.stat.".len();

fn within<T: PartialOrd + Display>(
    setting: &str,
    value: T,
    allowed: RangeInclusive<T>,
) -> Result<(), String> {
    if allowed.contains(&value) {
        return Ok(());
    }
    Err(format!("{setting}: {value} is out of range; choose from {} to {}", allowed.start(), allowed.end()))
}

fn require(holds: bool, fault: impl Into<String>) -> Result<(), String> {
    if holds { Ok(()) } else { Err(fault.into()) }
}

impl Config {
    pub(super) fn validate(&self) -> Result<(), String> {
        let zone = &self.zone;
        require(
            !zone.nameservers.is_empty(),
            "zone.nameservers: the list is empty; name this node, like [\"ns.example.org\"]",
        )?;
        require(
            zone.domain.len() <= MAX_DOMAIN,
            format!(
                "zone.domain: {} leaves no room for IPv6 names; use at most {MAX_DOMAIN} characters",
                zone.domain
            ),
        )?;
        require(
            zone.contact.local_part().len() < 64 && zone.contact.len() <= 253,
            format!("zone.contact: {} does not fit in an SOA record; use a shorter address", zone.contact),
        )?;
        within("zone.ttl (in seconds)", zone.ttl.0, 1..=DAY)?;
        within("listing.widest_v4", self.listing.widest_v4, 0..=32)?;
        within("listing.widest_v6", self.listing.widest_v6, 0..=128)?;
        within("listing.parts_to_widen", self.listing.parts_to_widen, 1..=1000)?;
        within("registry.concurrency", self.registry.concurrency, 1..=64)?;
        self.validate_delist()
    }

    fn validate_delist(&self) -> Result<(), String> {
        let Some(delist) = &self.delist else { return Ok(()) };
        require(
            delist.relay.is_none() || delist.outbox.is_none(),
            "delist: relay and outbox are both set; keep one",
        )?;
        let mixed = |own: &&PathBuf| {
            self.intake.maildirs.iter().any(|traps| own.starts_with(traps) || traps.starts_with(own))
        };
        match delist.maildir.as_ref().filter(mixed) {
            Some(own) => Err(format!(
                "delist.maildir: {} overlaps intake.maildirs; give requests a Maildir apart from the traps'",
                own.display()
            )),
            None => Ok(()),
        }
    }

    /// Valid settings that probably do not do what the operator wants.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        let mut warn_if =
            |doubtful: bool, warning: &str| warnings.extend(doubtful.then(|| warning.to_owned()));
        let intake = &self.intake;
        warn_if(self.dns.listen.is_empty(), "dns.listen is not set, so no zone is served");
        warn_if(
            intake.lmtp.is_some() && intake.traps.is_empty(),
            "intake.traps is empty, so LMTP takes no trap mail",
        );
        warn_if(
            matches!(intake.lmtp, Some(LmtpAddress::Tcp(socket)) if !socket.ip().is_loopback())
                && intake.lmtp_allow.is_empty(),
            "intake.lmtp listens beyond loopback, but only loopback may connect; name your mail servers in intake.lmtp_allow",
        );
        warn_if(
            !self.registry.online && self.registry.dumps.is_empty(),
            "registry.online is false and registry.dumps is empty, so only single addresses are listed",
        );
        warn_if(
            self.delist.as_ref().is_some_and(|delist| delist.maildir.is_none()) && intake.lmtp.is_none(),
            "neither intake.lmtp nor delist.maildir is set, so no delisting mail can arrive",
        );
        warnings
    }
}
