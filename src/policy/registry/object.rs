//! What a registry says about a range, whichever protocol said it.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::known::Known;
use crate::base::names::Mailbox;
use crate::base::range::Range;
use crate::base::text;

/// No real object has more; the cap keeps a hostile one from costing more.
pub const MAX_CONTACTS: usize = 50;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Administrative,
    Technical,
    Abuse,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Contact {
    pub role: Role,
    pub handle: String,
    /// Empty if the answer named the contact but gave no address.
    pub addresses: Vec<Mailbox>,
}

/// An inetnum, inet6num or network object.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Object {
    pub range: Range,
    pub name: String,
    /// Whether it stands for many customers' assignments (AGGREGATED-BY-LIR).
    pub aggregated: bool,
    /// The prefix length of those assignments.
    pub assignment_size: Option<u32>,
    pub contacts: Vec<Contact>,
    /// Whether the answer may have left out addresses that the registry has.
    pub withheld: bool,
    /// Whether it left them out as a matter of policy, so that asking again is of no use.
    #[serde(default)]
    pub withheld_for_good: bool,
    /// As ISO 3166 writes it.
    #[serde(default)]
    pub country: String,
    /// The registry that gave this answer online, after any redirects and referrals.
    #[serde(default)]
    pub answered_by: Option<Known>,
}

impl Object {
    pub fn new(range: Range) -> Self {
        Self {
            range,
            name: String::new(),
            aggregated: false,
            assignment_size: None,
            contacts: Vec::new(),
            withheld: false,
            withheld_for_good: false,
            country: String::new(),
            answered_by: None,
        }
    }

    /// The holder chose the name, so it is made harmless here, once, for every later use.
    pub fn named(range: Range, name: &str) -> Self {
        Self {
            name: text::excerpt(name.trim(), 80),
            ..Self::new(range)
        }
    }

    /// Whether a national registry may have smaller objects inside it, which APNIC's port 43 copies.
    pub fn has_national_registry(&self) -> bool {
        let mut addresses = self.contacts.iter().flat_map(|contact| &contact.addresses);
        ["JP", "KR", "ID", "TW"]
            .iter()
            .any(|country| self.country.eq_ignore_ascii_case(country))
            || addresses.any(|address| matches!(&*address.domain(), "nic.ad.jp" | "nic.or.kr"))
    }

    /// The `source:` of the national registry's own dump, where the regional one lacks its objects.
    pub fn national_source(&self) -> Option<&'static str> {
        Some(match self.country.to_ascii_uppercase().as_str() {
            "JP" => "JPNIC",
            "KR" => "KRNIC",
            "TW" => "TWNIC",
            "ID" => "IDNIC",
            "BR" => "REGISTRO.BR",
            _ => return None,
        })
    }

    /// Whether it stands for many holders: a provider's aggregate, or a national registry's pool.
    pub fn has_many_holders(&self) -> bool {
        const POOLS: [&str; 4] = ["JPNIC-NET-JP", "JPNIC-NET-JP-ERX", "KRNIC-KR", "KRNIC-NET"];
        self.aggregated
            || POOLS
                .iter()
                .any(|pool| self.name.eq_ignore_ascii_case(pool))
    }

    /// Sorted, each once.
    pub fn addresses(&self, roles: &[Role]) -> Vec<Mailbox> {
        let wanted = self
            .contacts
            .iter()
            .filter(|contact| roles.contains(&contact.role));
        let sorted: std::collections::BTreeSet<_> = wanted
            .flat_map(|contact| contact.addresses.iter().cloned())
            .collect();
        sorted.into_iter().collect()
    }
}

impl fmt::Display for Object {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.name.is_empty() {
            write!(f, "{}", self.range)
        } else {
            write!(f, "{} ({})", self.range, self.name)
        }
    }
}

/// Whether the address is a national registry's own desk, which stands in for its members as their
/// administrator but does not act for them.
pub fn is_national_desk(address: &Mailbox) -> bool {
    const DOMAINS: &[&str] = &[
        "cnnic.cn",
        "cnnic.net.cn",
        "idnic.net",
        "irinn.in",
        "nic.ad.jp",
        "nic.br",
        "nic.mx",
        "nic.or.kr",
        "registro.br",
        "twnic.net",
        "twnic.net.tw",
        "twnic.tw",
        "vnnic.net.vn",
        "vnnic.vn",
    ];
    DOMAINS.contains(&&*address.domain())
}

/// An address that mail could reach. Registries fill the field with stand-ins when they mask it.
pub fn contact_address(text: &str) -> Option<Mailbox> {
    const STAND_INS: [&str; 4] = [
        "unread@ripe.net",
        "bitbucket@ripe.net",
        "no-email@apnic.net",
        "nobody@apnic.net",
    ];
    let address: Mailbox = text
        .trim()
        .trim_start_matches("mailto:")
        .trim_matches(['<', '>'])
        .parse()
        .ok()?;
    (!STAND_INS.contains(&&*address) && !address.contains("**") && address.domain().contains('.'))
        .then_some(address)
}

/// How long a registry that refused us should be left alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    Brief,
    /// Its own figure, in seconds.
    RetryAfter(i64),
    ForToday,
    Permanent,
}

impl Refusal {
    /// RIPE uses one error code for all of these; only the prose differs.
    pub fn described_by(text: &str) -> Self {
        let text = text.to_ascii_lowercase();
        if text.contains("daily limit") {
            Refusal::ForToday
        } else if text.contains("permanently") {
            Refusal::Permanent
        } else {
            Refusal::Brief
        }
    }
}

/// One server's answer to one query.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Answer<T = Object> {
    Found(T),
    NotFound(String),
    Referral(Known),
    Refused(Refusal, String),
    /// No answer, or one that makes no sense.
    Failed(String),
}
