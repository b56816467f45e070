//! Which addresses are traps.

use std::str::FromStr;

use serde::Deserialize;

/// One address, with any `+tag`, or a whole domain, written `@example.org`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Deserialize)]
#[serde(try_from = "String")]
pub struct Trap(String);

/// Postfix's alias table puts this after an added trap. Mail that is queued under such a name still
/// finds the node once the trap is retired. No real domain ends so (RFC 6761 6.4).
pub const ROUTING_SUFFIX: &str = ".trapline.invalid";

/// The mailboxes at which anybody may expect to reach a domain's operator (RFC 2142 4, 5).
const OPERATOR_ROLES: [&str; 6] = [
    "postmaster",
    "abuse",
    "noc",
    "security",
    "hostmaster",
    "webmaster",
];
/// The rest of RFC 2142, which gets far more spam.
const OTHER_ROLES: [&str; 9] = [
    "info",
    "marketing",
    "sales",
    "support",
    "usenet",
    "news",
    "www",
    "uucp",
    "ftp",
];

/// Whether a local part, or an address, names one of RFC 2142's roles, in any case and with any `+tag`.
pub fn is_role(address: &str) -> bool {
    is_operator_role(address) || is_named(address, &OTHER_ROLES)
}

pub fn is_operator_role(address: &str) -> bool {
    is_named(address, &OPERATOR_ROLES)
}

/// Whether the local part, without its `+tag`, is one of these.
pub fn is_named(address: &str, names: &[&str]) -> bool {
    let address = normalised(address);
    let local = address
        .rsplit_once('@')
        .map_or(&*address, |(local, _)| local);
    names.contains(&local.split('+').next().unwrap_or(local))
}

/// In lower case, without quotes or a trailing dot, and with its domain in ASCII (RFC 5890 2.3.2.1).
fn normalised(address: &str) -> String {
    let address = address.replace('"', "").to_lowercase();
    let address = without_ends(&address);
    let in_ascii = |(local, domain): (&str, &str)| {
        Some(format!("{local}@{}", idna::domain_to_ascii(domain).ok()?))
    };
    address
        .rsplit_once('@')
        .filter(|(_, domain)| !domain.is_ascii())
        .and_then(in_ascii)
        // Other scripts' full stops have become dots.
        .map_or_else(|| address.into(), |ascii| without_ends(&ascii).into())
}

fn without_ends(address: &str) -> &str {
    address.trim().trim_end_matches('.')
}

impl FromStr for Trap {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let trap = normalised(text);
        // A trap is stored as text, and has to be read back as the same trap.
        let is_clean = normalised(&trap) == trap
            && !trap.contains(|c: char| {
                c.is_whitespace() || c.is_control() || "<>,*\u{fffd}".contains(c)
            });
        match trap.split_once('@') {
            Some((_, domain)) if is_clean && !domain.is_empty() && !domain.contains('@') => {
                Ok(Self(trap))
            }
            _ => Err(format!(
                "{text:?} is not a trap; write \"trap@example.org\", or \"@example.org\" for a whole domain"
            )),
        }
    }
}

impl TryFrom<String> for Trap {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl std::fmt::Display for Trap {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl Trap {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn is_domain(&self) -> bool {
        self.0.starts_with('@')
    }

    /// Every trap that [`Trap::matches`] this recipient, the narrowest first.
    pub fn all_matching(recipient: &str) -> Vec<Trap> {
        let recipient = normalised(recipient);
        let Some((local, domain)) = recipient.rsplit_once('@') else {
            return Vec::new();
        };
        let untagged = local.rmatch_indices('+').map(|(tag, _)| &local[..tag]);
        let locals = [local].into_iter().chain(untagged).chain([""]);
        locals
            .map(|local| Self(format!("{local}@{domain}")))
            .collect()
    }

    /// Whether mail to `recipient` is a hit. A whole domain's role addresses are no traps.
    pub fn catches(&self, recipient: &str) -> bool {
        self.matches(recipient) && !(self.is_domain() && is_role(recipient))
    }

    pub fn matches(&self, recipient: &str) -> bool {
        if self.is_domain() {
            normalised(recipient).ends_with(&self.0)
        } else {
            is_same_mailbox(&self.0, recipient)
        }
    }
}

/// Whether `recipient` is `mailbox` in any letter case, with or without a `+tag` (RFC 5233 1).
pub fn is_same_mailbox(mailbox: &str, recipient: &str) -> bool {
    let recipient = normalised(recipient);
    let (Some((local, domain)), Some((own_local, own_domain))) =
        (recipient.rsplit_once('@'), mailbox.rsplit_once('@'))
    else {
        return false;
    };
    domain == own_domain
        && local
            .strip_prefix(own_local)
            .is_some_and(|tag| tag.is_empty() || tag.starts_with('+'))
}
