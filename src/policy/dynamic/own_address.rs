//! Finds a host's own address in its reverse name, as providers write it for whole pools.

use crate::base::names::Domain;
use crate::base::range::Addr;

/// A name with one of these words was chosen for a fixed line or a server, whatever else it says.
const SETTLED: &[&str] = &[
    "biz",
    "business",
    "colo",
    "dedicated",
    "fixed",
    "leased",
    "mail",
    "mta",
    "mx",
    "relay",
    "server",
    "smtp",
    "sta",
    "static",
    "vps",
];

/// The name with `@` in place of the address, or `None` if it does not spell the address out.
pub fn masked(name: &Domain, addr: Addr) -> Option<String> {
    let mut words = name.split(|c: char| !c.is_ascii_alphabetic());
    if !addr.is_v4() || words.any(|word| SETTLED.contains(&word)) {
        return None;
    }
    let octets = (addr.0 as u32).to_be_bytes();
    // Many pools leave out the leading octets, which all their hosts share.
    let (start, end) = (0..3).find_map(|left_out| {
        let forwards = &octets[left_out..];
        let backwards: Vec<_> = forwards.iter().rev().copied().collect();
        find(name, forwards).or_else(|| find(name, &backwards))
    })?;
    Some(format!("{}@{}", &name[..start], &name[end..]))
}

fn find(name: &str, octets: &[u8]) -> Option<(usize, usize)> {
    let padded = |separator| join(octets, separator, |octet| format!("{octet:03}"));
    let plain = |separator| join(octets, separator, |octet| octet.to_string());
    let hex = |separator| join(octets, separator, |octet| format!("{octet:02x}"));
    let mut decimal = vec![
        plain("-"),
        plain("."),
        plain("_"),
        padded("-"),
        padded("."),
        padded(""),
    ];
    let mut hexadecimal = Vec::new();
    // With fewer octets, these would turn up by chance.
    if octets.len() == 4 {
        decimal.extend([plain(""), plain("x")]);
        hexadecimal.extend([hex(""), hex("-"), hex(".")]);
    }
    let places = |spelling: &String| -> Vec<_> {
        name.match_indices(spelling.as_str())
            .map(|(start, found)| (start, start + found.len()))
            .collect()
    };
    let is_digit = |c: char| c.is_ascii_digit();
    let stands_alone = |&(start, end): &(usize, usize)| {
        !name[..start].ends_with(is_digit) && !name[end..].starts_with(is_digit)
    };
    decimal
        .iter()
        .flat_map(places)
        .find(stands_alone)
        .or_else(|| hexadecimal.iter().flat_map(places).next())
}

fn join(octets: &[u8], separator: &str, spell: impl Fn(u8) -> String) -> String {
    octets
        .iter()
        .map(|octet| spell(*octet))
        .collect::<Vec<_>>()
        .join(separator)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::range::addr;

    #[test]
    fn an_address_is_found_in_each_spelling_and_only_its_own() {
        let mask = |name: &str| {
            masked(
                &format!("{name}.example.net").parse().unwrap(),
                addr("203.0.113.9"),
            )
        };
        for name in [
            "h203-0-113-9",
            "h9.113.0.203",
            "h203000113009",
            "hcb007109",
            "h097100cb",
            "h0-113-9",
            "h113-9",
        ] {
            assert_eq!(mask(name).as_deref(), Some("h@.example.net"), "{name}");
        }
        for name in [
            "h203-0-113-90",
            "h203-0-114-9",
            "h9",
            "203-0-113-9.static",
            "mail-203-0-113-9",
        ] {
            assert_eq!(mask(name), None, "{name}");
        }
    }
}
