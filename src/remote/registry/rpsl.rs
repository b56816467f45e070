//! `key: value` records between blank lines (RFC 2622 2), as dumps and port 43 give them.

use std::io::{self, BufRead, Read};

use crate::base::names::Mailbox;
use crate::base::range::Range;
use crate::base::text;
use crate::policy::registry::object::{Contact, MAX_CONTACTS, Object, Role, contact_address};
use crate::policy::registry::placeholder::{Field, Placeholders};

const MAX_LINE: u64 = 1 << 20;
const MAX_ATTRIBUTES: usize = 500;
const MAX_VALUE: usize = 1000;

/// The attributes that we read. ARIN's have their own names.
#[rustfmt::skip]
const KEYS: &[&str] = &[
    "inetnum", "inet6num", "netname", "status", "assignment-size", "source", "country", "admin-c", "owner-c", "tech-c", "abuse-c",
    "nic-hdl", "nic-hdl-br", "e-mail", "abuse-mailbox", "refer", "route", "route6",
    "netrange", "nettype", "nethandle", "parent", "referralserver", "orgadminemail", "orgtechemail", "orgabuseemail",
];

#[derive(Debug, Default)]
pub struct Record(Vec<(&'static str, String)>);

/// Calls `visit` with each record that has an attribute we read.
pub fn each_record(
    mut input: impl BufRead,
    mut visit: impl FnMut(Record) -> io::Result<()>,
) -> io::Result<()> {
    let mut record = Record::default();
    let mut line = Vec::new();
    loop {
        line.clear();
        let length = input.by_ref().take(MAX_LINE).read_until(b'\n', &mut line)?;
        if length as u64 == MAX_LINE {
            return Err(io::Error::other("a line is longer than the limit of 1 MiB"));
        }
        if !line.trim_ascii().is_empty() {
            record.read_line(line.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&line));
        } else if !record.0.is_empty() {
            visit(std::mem::take(&mut record))?;
        }
        if length == 0 {
            return Ok(());
        }
    }
}

impl Record {
    /// A continuation line starts with white space and so matches no key: text that a holder puts
    /// in a remark cannot pass for an attribute.
    fn read_line(&mut self, line: &[u8]) {
        let Some(colon) = line.iter().position(|byte| *byte == b':') else {
            return;
        };
        let Some(key) = KEYS
            .iter()
            .find(|key| key.as_bytes().eq_ignore_ascii_case(&line[..colon]))
        else {
            return;
        };
        if self.0.len() < MAX_ATTRIBUTES {
            let value = text::decode_loosely(&line[colon + 1..line.len().min(MAX_VALUE)]);
            self.0.push((
                key,
                value
                    .split('#')
                    .next()
                    .unwrap_or_default()
                    .trim()
                    .to_owned(),
            ));
        }
    }

    pub fn all<'a>(&'a self, keys: &[&str]) -> impl Iterator<Item = &'a str> {
        self.0
            .iter()
            .filter(|(key, _)| keys.contains(key))
            .map(|(_, value)| value.as_str())
    }

    /// The first value under any of the keys, or "".
    pub fn get(&self, keys: &[&str]) -> &str {
        self.all(keys).next().unwrap_or_default()
    }

    pub fn range(&self) -> Option<Range> {
        let written = self.get(&["inetnum", "inet6num", "netrange"]);
        Range::parse_registered(written).or_else(|| written.parse().ok())
    }

    pub fn is_placeholder(&self, range: Range, rules: &Placeholders) -> bool {
        let fields = [
            (Field::Name, self.get(&["netname"])),
            (Field::Status, self.get(&["status", "nettype"])),
        ];
        self.get(&["source"]).eq_ignore_ascii_case("IANA") || rules.matches(range, &fields)
    }

    /// The object, with its contacts' handles but not yet their addresses.
    pub fn object(&self, range: Range) -> Object {
        let roles = [
            (Role::Administrative, &["admin-c", "owner-c"][..]),
            (Role::Technical, &["tech-c"]),
            (Role::Abuse, &["abuse-c"]),
        ];
        let contacts = roles.into_iter().flat_map(|(role, keys)| {
            self.all(keys).map(move |handle| Contact {
                role,
                handle: handle.to_ascii_uppercase(),
                addresses: Vec::new(),
            })
        });
        let size = self
            .get(&["assignment-size"])
            .trim_start_matches('/')
            .parse()
            .ok();
        Object {
            aggregated: self
                .get(&["status"])
                .eq_ignore_ascii_case("AGGREGATED-BY-LIR"),
            assignment_size: size.filter(|size| (1..=range.first.width()).contains(size)),
            contacts: contacts.take(MAX_CONTACTS).collect(),
            country: text::excerpt(self.get(&["country"]), 2),
            ..Object::named(range, self.get(&["netname"]))
        }
    }

    /// A person's or role's handle, in capitals; "" for other records.
    pub fn handle(&self) -> String {
        self.get(&["nic-hdl", "nic-hdl-br"]).to_ascii_uppercase()
    }

    pub fn addresses(&self, keys: &[&str]) -> Vec<Mailbox> {
        self.all(keys)
            .flat_map(|value| value.split([',', ';', ' ']))
            .filter_map(contact_address)
            .take(MAX_CONTACTS)
            .collect()
    }
}
