//! Writes a zone for other servers to load.

use std::io::{self, Write};

use super::owners;
use crate::base::range::Range;
use crate::base::range_set::RangeSet;
use crate::policy::catalog::{Catalog, NEGATIVE_TTL, SOA_TIMERS, TEST_ENTRY, TEST_REASON, Zone};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum ExportFormat {
    /// A zone file for BIND, NSD or Knot
    Bind,
    /// A dataset of rbldnsd's type "combined"
    Rbldnsd,
    /// One network a line
    Cidr,
}

pub struct Export<'a> {
    pub catalog: &'a Catalog,
    pub zone: &'a Zone,
    pub serial: u32,
}

/// Disjoint ranges with their TXT records, IPv4 first. The texts are our own, made of addresses,
/// checked names and fixed words, so none needs escaping.
pub trait Segments: Iterator<Item = (Range, String)> {}
impl<T: Iterator<Item = (Range, String)>> Segments for T {}

impl Export<'_> {
    pub fn write(
        &self,
        format: ExportFormat,
        segments: impl Segments,
        out: &mut impl Write,
    ) -> io::Result<()> {
        match format {
            ExportFormat::Bind => self.write_bind(segments, out),
            ExportFormat::Rbldnsd => self.write_rbldnsd(segments, out),
            ExportFormat::Cidr => {
                let joined: RangeSet = segments.map(|(range, _)| range).collect();
                joined
                    .ranges()
                    .iter()
                    .flat_map(|range| range.networks())
                    .try_for_each(|network| writeln!(out, "{network}"))
            }
        }
    }

    fn soa(&self) -> String {
        let contact = &self.catalog.contact;
        let [refresh, retry, expire] = SOA_TIMERS;
        // RFC 1035 5.1
        let escaped = |c: char| {
            if c.is_ascii_alphanumeric() || c == '-' {
                c.to_string()
            } else {
                format!("\\{c}")
            }
        };
        let local: String = contact.local_part().chars().map(escaped).collect();
        format!(
            "{}. {local}.{}. {} {refresh} {retry} {expire} {NEGATIVE_TTL}",
            self.catalog.primary,
            contact.domain(),
            self.serial
        )
    }

    fn write_bind(&self, segments: impl Segments, out: &mut impl Write) -> io::Result<()> {
        writeln!(
            out,
            "$ORIGIN {}.\n$TTL {}\n@ {NEGATIVE_TTL} IN SOA {}",
            self.zone.name,
            self.catalog.ttl,
            self.soa()
        )?;
        self.zone
            .nameservers
            .iter()
            .try_for_each(|host| writeln!(out, "@ 3600 IN NS {host}."))?;
        self.zone
            .kind
            .mark()
            .map_or(Ok(()), |mark| writeln!(out, "@ IN TXT \"{mark}\""))?;
        for (name, text) in owners::test_entries()
            .chain(segments.flat_map(|(range, text)| owners::entries(range, text)))
        {
            let strings: Vec<_> = text
                .as_bytes()
                .chunks(255)
                .map(String::from_utf8_lossy)
                .collect();
            writeln!(
                out,
                "{name} IN A 127.0.0.2\n{name} IN TXT \"{}\"",
                strings.join("\" \"")
            )?;
        }
        Ok(())
    }

    fn write_rbldnsd(&self, segments: impl Segments, out: &mut impl Write) -> io::Result<()> {
        let hosts: Vec<_> = self
            .zone
            .nameservers
            .iter()
            .map(|host| format!("{host}."))
            .collect();
        writeln!(out, "# Load as {}:combined:FILE", self.zone.name)?;
        writeln!(
            out,
            "$SOA {NEGATIVE_TTL} {}\n$NS 3600 {}\n$TTL {}",
            self.soa(),
            hosts.join(" "),
            self.catalog.ttl
        )?;
        // rbldnsd answers the IPv6 test entry from the IPv4 one.
        writeln!(
            out,
            "$DATASET ip4trie @\n{TEST_ENTRY} :127.0.0.2:{TEST_REASON}"
        )?;
        let mut in_v4 = true;
        for (range, text) in segments {
            if std::mem::replace(&mut in_v4, range.is_v4()) != range.is_v4() {
                writeln!(out, "$DATASET ip6trie @")?;
            }
            range
                .networks()
                .try_for_each(|network| writeln!(out, "{network} :127.0.0.2:{text}"))?;
        }
        self.zone.kind.mark().map_or(Ok(()), |mark| {
            writeln!(out, "$DATASET generic @\n@ TXT \"{mark}\"")
        })
    }
}
