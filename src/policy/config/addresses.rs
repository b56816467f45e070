//! What each of our mail addresses is for.

use super::Config;
use crate::mail::trap::is_same_mailbox;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Destination {
    Trap,
    Delisting,
    Unknown,
}

impl Config {
    /// Addresses that the public is told to write to are never traps, even in a trap domain.
    pub fn destination(&self, recipient: &str) -> Destination {
        if self.is_delisting_address(recipient) {
            Destination::Delisting
        } else if !self.is_published_address(recipient)
            && self.intake.traps.iter().any(|trap| trap.matches(recipient))
        {
            Destination::Trap
        } else {
            Destination::Unknown
        }
    }

    pub fn is_published_address(&self, recipient: &str) -> bool {
        is_same_mailbox(&self.zone.contact, recipient) || self.is_delisting_address(recipient)
    }

    fn is_delisting_address(&self, recipient: &str) -> bool {
        self.delist
            .as_ref()
            .is_some_and(|delist| is_same_mailbox(&delist.address, recipient))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn traps_match_in_any_case_with_tags_and_by_domain() {
        let config =
            Config::sample("[intake]\ntraps = ['Trap@example.net', '@example.org', 'пост@пример.test', '@xn--bcher-kva.test']")
                .unwrap();
        for recipient in [
            "TRAP@Example.NET",
            "trap+x@example.net",
            "\"trap\"@example.net.",
            "any@example.org",
            "ПОСТ@пример.test",
            "пост@xn--e1afmkfd.test",
            "a@Bücher.test",
        ] {
            assert_eq!(
                config.destination(recipient),
                Destination::Trap,
                "{recipient}"
            );
        }
        for recipient in [
            "trapper@example.net",
            "trap@example.net.test",
            "a@sub.example.org",
            "a@badexample.org",
            "delist@example.org",
            "trap",
        ] {
            assert_eq!(
                config.destination(recipient),
                Destination::Unknown,
                "{recipient}"
            );
        }
    }
}
