//! The registries that we ask, and no others: their servers, their limits and their space.

use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use crate::base::range::{Addr, Range};
use crate::base::range_set::RangeSet;

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    strum::Display,
    strum::IntoStaticStr,
    strum::VariantArray,
)]
#[strum(serialize_all = "UPPERCASE")]
pub enum Known {
    Afrinic,
    Apnic,
    Arin,
    Lacnic,
    Ripe,
    #[strum(serialize = "registro.br")]
    RegistroBr,
}

impl Known {
    pub const ALL: &[Known] = <Known as strum::VariantArray>::VARIANTS;

    /// The first registry to ask (RFC 9224). ARIN holds the rest, or knows who does.
    pub fn serving(addr: Addr) -> Known {
        static SPACE: LazyLock<Vec<(Known, RangeSet)>> = LazyLock::new(|| {
            let lines = include_str!("../../../rules/bootstrap.txt")
                .lines()
                .filter_map(|line| line.split_once(' '));
            let blocks: Vec<_> = lines
                .flat_map(|(name, blocks)| blocks.split(' ').map(move |block| (name, block)))
                .collect();
            let space = |known: Known| {
                blocks
                    .iter()
                    .filter(|(name, _)| *name == known.to_string())
                    .filter_map(|(_, block)| block.parse::<Range>().ok())
                    .collect()
            };
            Known::ALL
                .iter()
                .map(|known| (*known, space(*known)))
                .collect()
        });
        SPACE
            .iter()
            .find(|(_, space)| space.contains(addr))
            .map_or(Known::Arin, |(known, _)| *known)
    }

    pub fn rdap_base(self) -> &'static str {
        match self {
            Known::Afrinic => "https://rdap.afrinic.net/rdap/",
            Known::Apnic => "https://rdap.apnic.net/",
            Known::Arin => "https://rdap.arin.net/registry/",
            Known::Lacnic => "https://rdap.lacnic.net/rdap/",
            Known::Ripe => "https://rdap.db.ripe.net/",
            Known::RegistroBr => "https://rdap.registro.br/",
        }
    }

    /// A page on which people can read an address's record. ARIN's shows any registry's.
    pub fn record_page(addr: Addr) -> String {
        match Known::serving(addr) {
            Known::Ripe => format!("https://apps.db.ripe.net/db-web-ui/query?searchtext={addr}"),
            Known::Apnic => format!("https://wq.apnic.net/static/search.html?query={addr}"),
            _ => format!("https://search.arin.net/rdap/?query={addr}"),
        }
    }

    pub fn by_rdap_host(host: &str) -> Option<Known> {
        // APNIC serves its national registries' data from hosts below its own.
        let host = if host.ends_with(".rdap.apnic.net") {
            "rdap.apnic.net"
        } else {
            host
        };
        Known::ALL
            .iter()
            .copied()
            .find(|known| known.rdap_base().split('/').nth(2) == Some(host))
    }

    pub fn whois_host(self) -> &'static str {
        match self {
            Known::Afrinic => "whois.afrinic.net",
            Known::Apnic => "whois.apnic.net",
            Known::Arin => "whois.arin.net",
            Known::Lacnic => "whois.lacnic.net",
            Known::Ripe => "whois.ripe.net",
            Known::RegistroBr => "whois.registro.br",
        }
    }

    /// The registry whose space a dump describes, by its file's name or a `source:` in it.
    pub fn by_dump_label(label: &str) -> Option<Known> {
        let label = label.to_ascii_lowercase();
        label
            .split(|c: char| !c.is_ascii_alphabetic())
            .find_map(|word| match word {
                "afrinic" => Some(Known::Afrinic),
                "apnic" | "idnic" | "jpnic" | "krnic" | "twnic" => Some(Known::Apnic),
                "arin" => Some(Known::Arin),
                "lacnic" => Some(Known::Lacnic),
                "ripe" => Some(Known::Ripe),
                _ => None,
            })
    }

    /// Reads a port-43 referral. An address holder's own rwhois server is never known.
    pub fn by_referral(server: &str) -> Option<Known> {
        let server = server.trim().to_ascii_lowercase();
        let host = server
            .trim_start_matches("whois://")
            .trim_end_matches('/')
            .trim_end_matches(":43");
        Known::ALL
            .iter()
            .copied()
            .find(|known| known.whois_host() == host)
    }

    /// What goes before the address in a port-43 query. `-r` leaves out the contact objects, which
    /// count against a daily quota of personal data; `-B` shows their addresses.
    pub fn whois_flags(self, with_contacts: bool) -> &'static str {
        match self {
            Known::Arin => "n + ",
            Known::Lacnic | Known::RegistroBr => "",
            _ if !with_contacts => "-r ",
            Known::Apnic => "",
            Known::Afrinic | Known::Ripe => "-B ",
        }
    }

    /// Half or less of what each is known to tolerate, because two of our fixed windows can fall
    /// into one of theirs. docs/registries.md has their figures.
    pub fn limits(self) -> Limits {
        let (per_minute, per_day, contacts_per_day) = match self {
            Known::Lacnic | Known::RegistroBr => (5, 5000, 300),
            Known::Ripe => (60, 20_000, 80),
            Known::Afrinic => (30, 10_000, 300),
            Known::Apnic | Known::Arin => (60, 20_000, 300),
        };
        Limits {
            per_minute,
            per_day,
            contacts_per_day,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub per_minute: u32,
    pub per_day: u32,
    pub contacts_per_day: u32,
}

impl Limits {
    pub const NONE: Limits = Limits {
        per_minute: u32::MAX,
        per_day: u32::MAX,
        contacts_per_day: u32::MAX,
    };
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::range::addr;

    #[test]
    fn the_bootstrap_table_names_the_first_registry() {
        for (address, known) in [
            ("41.0.0.1", Known::Afrinic),
            ("203.0.113.9", Known::Apnic),
            ("198.51.100.1", Known::Arin),
            ("200.0.0.1", Known::Lacnic),
            ("2.0.0.1", Known::Ripe),
            ("2a10::1", Known::Ripe),
            ("2801::1", Known::Lacnic),
        ] {
            assert_eq!(Known::serving(addr(address)), known, "{address}");
        }
    }

    #[test]
    fn only_registries_are_followed() {
        assert_eq!(
            Known::by_referral("whois://WHOIS.ripe.net:43"),
            Some(Known::Ripe)
        );
        for server in [
            "rwhois://whois.ripe.net:4321",
            "whois://whois.ripe.net:4321",
            "whois.ripe.net.evil.test",
            "127.0.0.1",
        ] {
            assert_eq!(Known::by_referral(server), None, "{server}");
        }
        assert_eq!(
            Known::by_rdap_host("jpnic.rdap.apnic.net"),
            Some(Known::Apnic)
        );
        assert_eq!(Known::by_rdap_host("evilrdap.apnic.net"), None);
    }
}
