//! Checked domain names, name patterns and mail addresses.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// A host or zone name in lower case, without its trailing dot.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Domain(String);

impl FromStr for Domain {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let name = text.trim();
        let name = name.strip_suffix('.').unwrap_or(name).to_ascii_lowercase();
        // RFC 1035 2.3.4
        let is_label = |label: &str| {
            (1..=63).contains(&label.len())
                && label
                    .bytes()
                    .all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
        };
        if name.len() <= 253 && name.split('.').all(is_label) {
            Ok(Self(name))
        } else {
            Err(format!(
                "{text:?} is not a domain name; write it like drbl.example.org, in ASCII (xn-- form)"
            ))
        }
    }
}

impl Domain {
    pub fn is_within(&self, parent: &Domain) -> bool {
        self.0
            .strip_suffix(&parent.0)
            .is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
    }

    /// The name with a further label in front. The caller keeps the whole within 253 bytes.
    pub fn child(&self, label: &str) -> Domain {
        Self(format!("{label}.{}", self.0))
    }
}

/// A host name in which `*` stands for any characters and `%` for a run of digits.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct NamePattern(String);

impl FromStr for NamePattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let pattern = text.trim().trim_end_matches('.').to_ascii_lowercase();
        let has_letter = pattern.contains(|c: char| c.is_ascii_alphabetic());
        if has_letter
            && !pattern.contains(char::is_whitespace)
            && pattern.replace(['*', '%'], "x").parse::<Domain>().is_ok()
        {
            Ok(Self(pattern))
        } else {
            Err(format!(
                "{text:?} is not a name pattern; write it like *.example.net"
            ))
        }
    }
}

impl NamePattern {
    /// A dynamic-host pattern. It needs no letter, and `@` stands for the host's own address.
    pub fn for_hosts(text: &str) -> Result<Self, String> {
        let pattern = text.trim().trim_end_matches('.').to_ascii_lowercase();
        match pattern.replace(['@', '%'], "x").parse::<Self>() {
            Ok(plain) if plain.0.len() == pattern.len() => Ok(Self(pattern)),
            _ => Err(format!(
                "{text:?} is not a name pattern; write it like *.example.net"
            )),
        }
    }

    /// `masked` is the name with `@` for its host's address, if it spells that out.
    pub fn matches_host(&self, name: &Domain, masked: Option<&str>) -> bool {
        match masked {
            Some(masked) if self.0.contains('@') => wildcard_match(&self.0, masked),
            _ => self.matches(name),
        }
    }
    pub fn matches(&self, name: &Domain) -> bool {
        wildcard_match(&self.0, &name.0)
    }

    /// How much of a matching name the pattern spells out.
    pub fn specificity(&self) -> usize {
        self.0.bytes().filter(|byte| *byte != b'*').count()
    }
}

/// Whether `text` fits `pattern`, in which `*` stands for anything and `%` for a run of digits.
pub fn wildcard_match(pattern: &str, text: &str) -> bool {
    let pattern = pattern.as_bytes();
    let text = text.as_bytes();
    let mut in_pattern = 0;
    let mut in_text = 0;
    let mut last_star = None;
    while in_text < text.len() {
        let taken = match pattern.get(in_pattern) {
            Some(b'*') => {
                in_pattern += 1;
                last_star = Some((in_pattern, in_text));
                continue;
            }
            Some(b'%') => text[in_text..]
                .iter()
                .take_while(|byte| byte.is_ascii_digit())
                .count(),
            wanted => usize::from(wanted == Some(&text[in_text])),
        };
        if taken > 0 {
            in_pattern += 1;
            in_text += taken;
        } else if let Some((after_star, swallowed)) = last_star {
            in_pattern = after_star;
            in_text = swallowed + 1;
            last_star = Some((in_pattern, in_text));
        } else {
            return false;
        }
    }
    pattern[in_pattern..].iter().all(|byte| *byte == b'*')
}

/// A plain mail address in lower case: safe in a header, an SMTP command and a log line.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Mailbox(String);

impl FromStr for Mailbox {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let bad = || format!("{text:?} is not a mail address; write it like name@example.org");
        let (local, domain) = text.trim().rsplit_once('@').ok_or_else(bad)?;
        let domain: Domain = domain.parse().map_err(|_| bad())?;
        if local.len() <= 64 && is_dot_atom(local) {
            Ok(Self(format!("{}@{domain}", local.to_ascii_lowercase())))
        } else {
            Err(bad())
        }
    }
}

/// RFC 5322 3.2.3
pub fn is_dot_atom(text: &str) -> bool {
    let is_atext =
        |byte: u8| byte.is_ascii_alphanumeric() || b"!#$%&'*+-/=?^_`{|}~".contains(&byte);
    text.split('.')
        .all(|atom| !atom.is_empty() && atom.bytes().all(is_atext))
}

impl Mailbox {
    pub fn local_part(&self) -> &str {
        self.0.split_once('@').map_or("", |(local, _)| local)
    }

    pub fn domain(&self) -> Domain {
        Domain(
            self.0
                .split_once('@')
                .map_or("", |(_, domain)| domain)
                .to_owned(),
        )
    }
}

macro_rules! checked_text {
    ($($type:ty),*) => {$(
        impl std::ops::Deref for $type {
            type Target = str;

            fn deref(&self) -> &str {
                &self.0
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&self.0)
            }
        }

        impl TryFrom<String> for $type {
            type Error = String;

            fn try_from(text: String) -> Result<Self, String> {
                text.parse()
            }
        }
    )*};
}
checked_text!(Domain, NamePattern, Mailbox);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_match_whole_names() {
        for (pattern, name, expected) in [
            ("*.example.net", "A.b.Example.NET.", true),
            ("*.example.net", "example.net", false),
            ("*.example.net", "a.example.net.evil.test", false),
            ("*.example.net", "a.badexample.net", false),
            ("mail-*.example.net", "mail-a1.example.net", true),
            ("host-%-%.example.net", "host-12-7.example.net", true),
            ("host-%-%.example.net", "host-12-mx.example.net", false),
        ] {
            let pattern: NamePattern = pattern.parse().unwrap();
            assert_eq!(
                pattern.matches(&name.parse().unwrap()),
                expected,
                "{pattern} {name}"
            );
        }
    }

    #[test]
    fn a_pattern_that_could_never_match_is_refused() {
        assert!("*.example.net .".parse::<NamePattern>().is_err());
    }

    #[test]
    fn a_mailbox_cannot_carry_a_header() {
        for text in [
            "a@b.example\r\nBcc: c@d.example",
            "a b@c.example",
            "<a@b.example>",
            "a@b.example, c@d.example",
            "@b.example",
        ] {
            assert!(text.parse::<Mailbox>().is_err(), "{text}");
        }
        assert_eq!(
            &*" NOC@Example.NET. ".parse::<Mailbox>().unwrap(),
            "noc@example.net"
        );
    }
}
