//! Reads a port-43 answer (RFC 3912), in any registry's format: they proxy for each other, so the
//! server that was asked says nothing about the format that comes back.

use super::rpsl::{self, Record};
use crate::base::range::{Addr, Range};
use crate::base::text;
use crate::policy::registry::known::Known;
use crate::policy::registry::object::{Answer, Contact, Object, Refusal, Role};
use crate::policy::registry::placeholder::{Field, Placeholders};

const REFUSALS: &[&str] = &[
    "error:201",
    "error:306",
    "access denied",
    "has been blocked",
    "has been permanently blocked",
    "has been temporarily blocked",
    "limit exceeded",
    "permission denied",
    "permissão negada",
    "don't have permission",
    "too many requests",
    "too many connections",
];
const OUTAGES: &[&str] = &[
    "try again later",
    "unable to query",
    "unable to service",
    "temporarily unavailable",
];
const DENIALS: &[&str] = &[
    "error:101",
    "no match",
    "no entries found",
    "not found",
    "unallocated",
    "no data found",
    "reserved:",
];

pub fn read(bytes: &[u8], addr: Addr, placeholders: &Placeholders) -> Answer {
    let mut records = Vec::new();
    let collected = rpsl::each_record(bytes, |record| {
        records.push(record);
        Ok(())
    });
    if let Err(error) = collected {
        return Answer::Failed(error.to_string());
    }
    let text = text::decode_loosely(bytes);
    let networks: Vec<_> = records
        .iter()
        .enumerate()
        .filter_map(|(position, record)| Some((position, record.range()?)))
        .collect();
    if networks.is_empty() {
        return read_summary(&text, addr, placeholders)
            .unwrap_or_else(|| read_remarks(&text, &records));
    }
    let around: Vec<_> = networks
        .iter()
        .copied()
        .filter(|(_, range)| range.contains(addr))
        .collect();
    // At ARIN a parent and its child can cover the same range.
    let parents: std::collections::HashSet<_> = around
        .iter()
        .filter_map(|(position, _)| {
            records[*position]
                .get(&["parent"])
                .rsplit(['(', ')', ' '])
                .find(|word| !word.is_empty())
        })
        .collect();
    // A proxy sends the referring server's object, and then the answer of the one referred to.
    let from_iana = records
        .iter()
        .any(|record| !record.get(&["refer"]).is_empty());
    let (first_position, first_range) = networks[0];
    let has_no_holder = |position: usize, range| {
        (from_iana && position == first_position)
            || records[position].is_placeholder(range, placeholders)
    };
    let rank = |&(position, range): &(usize, Range)| {
        (
            range.span(),
            parents.contains(records[position].get(&["nethandle"])),
            has_no_holder(position, range),
        )
    };
    let Some((position, range)) = around.iter().copied().min_by_key(rank) else {
        return match networks
            .iter()
            .all(|(position, range)| records[*position].is_placeholder(*range, placeholders))
        {
            true => only_placeholder(first_range),
            false => Answer::Failed(format!("the answer has no range around {addr}")),
        };
    };
    // What follows a network, up to the next one, is about that network.
    let end = networks
        .iter()
        .map(|(next, _)| *next)
        .find(|next| *next > position)
        .unwrap_or(records.len());
    let record = &records[position];
    let section = &records[position..end];
    if has_no_holder(position, range) {
        return referral(section)
            .or_else(|| referral(&records[..first_position]))
            .unwrap_or_else(|| only_placeholder(range));
    }
    let mut object = record.object(range);
    add_contacts(&mut object, &records, section);
    let remarks = remarks(&text);
    // ARIN's port 43 does not print administrative contacts.
    object.withheld = !record.get(&["netrange"]).is_empty()
        || ["has been filtered", "reduced information"]
            .iter()
            .any(|mark| remarks.contains(mark));
    Answer::Found(object)
}

/// registro.br's warning that we ask too often, which comes with an answer that is otherwise good.
pub fn rate_warning(bytes: &[u8]) -> Option<String> {
    let warns = remarks(&text::decode_loosely(bytes)).contains("rate limit exceeded");
    warns.then(|| "whois says that its rate limit is exceeded".into())
}

pub fn only_placeholder<T>(range: Range) -> Answer<T> {
    Answer::NotFound(format!("the registry has only the placeholder {range}"))
}

fn referral(records: &[Record]) -> Option<Answer> {
    records
        .iter()
        .flat_map(|record| record.all(&["referralserver", "refer"]))
        .find_map(Known::by_referral)
        .map(Answer::Referral)
}

fn add_contacts(object: &mut Object, records: &[Record], section: &[Record]) {
    for contact in &mut object.contacts {
        let keys: &[&str] = if contact.role == Role::Abuse {
            &["e-mail", "abuse-mailbox"]
        } else {
            &["e-mail"]
        };
        let entry = records
            .iter()
            .find(|record| !contact.handle.is_empty() && record.handle() == contact.handle);
        contact.addresses = entry
            .map(|record| record.addresses(keys))
            .unwrap_or_default();
    }
    for (role, key) in [
        (Role::Administrative, "orgadminemail"),
        (Role::Technical, "orgtechemail"),
        (Role::Abuse, "orgabuseemail"),
    ] {
        let addresses: Vec<_> = section
            .iter()
            .flat_map(|record| record.addresses(&[key]))
            .collect();
        object
            .contacts
            .extend((!addresses.is_empty()).then_some(Contact {
                role,
                handle: String::new(),
                addresses,
            }));
    }
}

/// ARIN's list of several matches: `Holder NAME (NET-HANDLE) first - last`, in no fixed order.
fn read_summary(text: &str, addr: Addr, placeholders: &Placeholders) -> Option<Answer> {
    let lines: Vec<_> = text
        .lines()
        .filter(|line| !line.starts_with(['#', '%']))
        .collect();
    let entries = lines.iter().enumerate().filter_map(|(number, line)| {
        let (description, after) = line.rsplit_once(')')?;
        let (description, _) = description.rsplit_once(" (NET")?;
        // A long entry has its range on the next line.
        let written = if after.trim().is_empty() {
            lines.get(number + 1)?
        } else {
            after
        };
        Some((Range::parse_registered(written)?, description.trim()))
    });
    let (range, description) = entries
        .filter(|(range, _)| range.contains(addr))
        .min_by_key(|(range, _)| range.span())?;
    let (holder, name) = description.rsplit_once(' ').unwrap_or(("", description));
    Some(
        match placeholders.matches(range, &[(Field::Holder, holder), (Field::Name, name)]) {
            true => only_placeholder(range),
            false => Answer::Found(Object {
                withheld: true,
                ..Object::named(range, name)
            }),
        },
    )
}

/// The server's own comment lines, in lower case.
fn remarks(text: &str) -> String {
    text.lines()
        .filter(|line| line.starts_with(['%', '#']))
        .collect::<Vec<_>>()
        .join("\n")
        .to_lowercase()
}

/// An answer without a range. A refusal can also say "no match", so refusals are looked for first.
fn read_remarks(text: &str, records: &[Record]) -> Answer {
    let line_with = |marks: &[&str]| {
        let line = text.lines().find(|line| {
            let line = line.to_lowercase();
            marks.iter().any(|mark| line.contains(mark))
        });
        line.map(|line| {
            format!(
                "whois says \"{}\"",
                text::excerpt(line.trim_matches(['%', '#', ' ']), 120)
            )
        })
    };
    if let Some(line) = line_with(REFUSALS) {
        return Answer::Refused(Refusal::described_by(text), line);
    }
    let only_routes = records
        .iter()
        .any(|record| !record.get(&["route", "route6"]).is_empty());
    (line_with(OUTAGES).map(Answer::Failed))
        .or_else(|| referral(records))
        .or_else(|| line_with(DENIALS).map(Answer::NotFound))
        .or_else(|| only_routes.then(|| Answer::NotFound("whois has only route objects".into())))
        .unwrap_or_else(|| {
            Answer::Failed("the whois answer has neither a range nor a known message".into())
        })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::range::{addr, range};

    fn answer(text: &str) -> Answer {
        read(
            text.as_bytes(),
            addr("203.0.113.9"),
            &Placeholders::load(None).unwrap(),
        )
    }

    fn object(text: &str) -> Object {
        match answer(text) {
            Answer::Found(object) => object,
            other => panic!("{other:?}"),
        }
    }

    #[test]
    fn the_smallest_range_around_the_address_wins_with_its_own_contacts() {
        let found = object(
            "inetnum: 203.0.0.0/16\nadmin-c: BIG\n\ninetnum: 203.0.113.0 - 203.0.113.99\nadmin-c: small\ntech-c: BIG\n\
             remarks: see\n inetnum: 203.0.113.9/32\n\ninetnum: 203.0.113.200/30\n\nroute: 203.0.113.8/29\n\ninetnum: 203.0.112/23\n\n\
             nic-hdl: BIG\ne-mail: big@example.net\n\nnic-hdl: SMALL\ne-mail: NOC@example.org\nadmin-c: BIG\n",
        );
        assert_eq!(found.range, range("203.0.113.0-203.0.113.99"));
        assert_eq!(
            text::join(found.addresses(&[Role::Administrative])),
            "noc@example.org"
        );
    }

    #[test]
    fn at_arin_the_child_wins_a_tie_and_a_holders_server_is_not_followed() {
        let found = object(
            "NetRange: 203.0.113.0 - 203.0.113.255\nNetName: PARENT\nNetHandle: NET-1\n\n\
             NetRange: 203.0.113.0 - 203.0.113.255\nNetName: CHILD\nNetHandle: NET-2\nParent: PARENT (NET-1)\n\n\
             ReferralServer: rwhois://rwhois.example.net:4321\n",
        );
        assert_eq!(found.name, "CHILD");
        let summary = "Big Inc. BIG (NET-1) 203.0.0.0 - 203.0.255.255\nSmall (West) Ltd SMALL (NET-2)\n   203.0.113.0 - 203.0.113.15\n";
        assert_eq!(object(summary).range, range("203.0.113.0/28"));
    }

    #[test]
    fn a_referrals_answer_counts_where_a_proxy_sends_both() {
        for first in [
            "NetRange: 203.0.113.0 - 203.0.113.255\nNetType: Transferred to APNIC\n",
            "refer: whois.apnic.net\n\ninetnum: 203.0.0.0/8\n",
        ] {
            assert_eq!(
                object(&format!(
                    "{first}\ninetnum: 203.0.113.0/24\nnetname: HELD\n"
                ))
                .name,
                "HELD"
            );
        }
    }

    #[test]
    fn answers_without_a_holder_are_told_apart() {
        let moved = "NetRange: 203.0.0.0 - 203.255.255.255\nNetType: Allocated to APNIC\n\nReferralServer: whois://whois.apnic.net\n";
        assert_eq!(answer(moved), Answer::Referral(Known::Apnic));
        assert_eq!(
            answer("refer: whois.apnic.net\n\ninetnum: 203.0.0.0/8\nstatus: LEGACY\n"),
            Answer::Referral(Known::Apnic)
        );
        for text in [
            "inetnum: 203.0.112.0/20\nnetname: STUB-203-0-112SLASH20\n",
            "inetnum: 0.0.0.0 - 255.255.255.255\n",
            "%ERROR:101: none\n",
        ] {
            assert!(matches!(answer(text), Answer::NotFound(_)), "{text}");
        }
        assert!(matches!(
            answer("% Query rate limit exceeded.\n% No match\n"),
            Answer::Refused(Refusal::Brief, _)
        ));
        assert!(matches!(
            answer("%ERROR:201: access denied\n% ... permanently\n"),
            Answer::Refused(Refusal::Permanent, _)
        ));
        for text in ["", "<html>hello</html>", "inetnum: 198.51.100.0/24\n"] {
            assert!(matches!(answer(text), Answer::Failed(_)), "{text}");
        }
    }

    #[test]
    fn a_blocked_host_is_refused_and_apnics_early_registrations_have_no_holder() {
        assert!(matches!(
            answer("%Your host 192.0.2.1 has been blocked\n"),
            Answer::Refused(..)
        ));
        assert!(matches!(
            answer("inetnum: 203.0.0.0/16\nnetname: APNIC-AP-ERX\n"),
            Answer::NotFound(_)
        ));
    }
}
