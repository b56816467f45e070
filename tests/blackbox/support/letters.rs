//! Writing to a node's delisting address, and reading what it sends.

use std::path::Path;

use super::mail::received;
use super::{Node, eventually, now};

pub const DELIST: &str = "delist = { address = 'delist@example.org', outbox = 'out' }\n";

/// 203.0.113.0/24 has two customers inside it, and 198.51.100.0/24 publishes no address.
pub const REGISTRY: &str = "\
inetnum: 203.0.113.0/24\nadmin-c: ADMIN\ntech-c: TECH\n
inetnum: 203.0.113.128/28\nadmin-c: CUSTOMER\n
inetnum: 203.0.113.192/28\nadmin-c: CUSTOMER\n
inetnum: 198.51.100.0/24\nadmin-c: HIDDEN\n
nic-hdl: ADMIN\ne-mail: noc@example.net\n
nic-hdl: TECH\ne-mail: tech@example.net\n
nic-hdl: CUSTOMER\ne-mail: customer@example.net\n";

pub struct Letter {
    pub to: String,
    pub subject: String,
    pub body: String,
    pub raw: String,
}

impl Letter {
    pub fn read(file: &Path) -> Self {
        let raw = std::fs::read_to_string(file).unwrap();
        let parsed = mail_parser::MessageParser::default().parse(&raw).unwrap();
        let to = parsed
            .to()
            .unwrap()
            .first()
            .unwrap()
            .address()
            .unwrap()
            .into();
        Self {
            to,
            subject: parsed.subject().unwrap().into(),
            body: parsed.body_text(0).unwrap().into(),
            raw: raw.clone(),
        }
    }
}

impl Node {
    /// Sends mail from 192.0.2.7 and waits until the robot has dealt with it. `rest` is further
    /// header lines, an empty line and the body.
    pub fn ask(&self, from: &str, subject: &str, rest: &str) {
        self.send_request(from, subject, rest);
        self.settle();
    }

    pub fn send_request(&self, from: &str, subject: &str, rest: &str) {
        let message = format!(
            "{}From: {from}\nSubject: {subject}\nMessage-ID: <m@example.net>\n{rest}",
            received("192.0.2.7", now())
        );
        assert_eq!(
            self.lmtp().deliver(from, "Delist@example.org", &message),
            250
        );
    }

    pub fn sql<T: rusqlite::types::FromSql>(&self, statement: &str) -> Option<T> {
        let store = rusqlite::Connection::open(self.path("state/trapline.db")).unwrap();
        rusqlite::OptionalExtension::optional(store.query_row(statement, [], |row| row.get(0)))
            .unwrap()
    }

    pub fn settle(&self) {
        eventually("the robot is idle", || {
            self.sql("SELECT (SELECT count(*) FROM inbox) + (SELECT count(*) FROM outbox)")
                == Some(0)
        });
    }

    /// Empties the outbox folder.
    pub fn take_letters(&self) -> Vec<Letter> {
        let take =
            |file: &std::path::PathBuf| (Letter::read(file), std::fs::remove_file(file).unwrap()).0;
        self.files("out").iter().map(take).collect()
    }

    #[track_caller]
    pub fn take_letter(&self) -> Letter {
        let mut letters = self.take_letters();
        assert_eq!(letters.len(), 1);
        letters.remove(0)
    }

    #[track_caller]
    pub fn challenge(&self, from: &str, about: &str) -> Letter {
        self.ask(from, "please", &format!("\n{about}"));
        self.take_letter()
    }

    /// Answers a challenge as its recipient, and returns the notice.
    #[track_caller]
    pub fn confirm(&self, challenge: &Letter) -> Letter {
        self.ask(
            &challenge.to,
            &format!("Re: {}", challenge.subject),
            "\nConfirm\n\n> quoted",
        );
        self.take_letter()
    }
}
