//! The soak's users: mailboxes in which mail comes, is read, is junked and goes.

use std::fs;
use std::time::{Duration, SystemTime};

use crate::support::imap::{self, Server};
use crate::support::{Node, mail};

/// The senders' domains, whose SPF records pass a /24 each.
const DOMAINS: u8 = 50;
/// Of the messages in a folder.
const MOST_KEPT: usize = 300;

pub fn spf_records() -> String {
    let record =
        |number| format!("d{number}.example. TXT \"v=spf1 ip4:11.0.{number}.0/24 -all\"\n");
    (0..DOMAINS).map(record).collect()
}

fn message(now: i64) -> String {
    let domain = fastrand::u8(..DOMAINS);
    let source = format!("11.0.{domain}.{}", fastrand::u8(1..9));
    format!(
        "Return-Path: <s@d{domain}.example>\r\n{}",
        mail::spam_at(&source, now)
    )
}

pub struct Mailboxes {
    imap: Server,
}

impl Mailboxes {
    /// The node follows one Maildir and one IMAP account.
    pub fn followed_by(node: &mut Node) -> Self {
        let imap = Server::start(vec![imap::folder("", "INBOX", &[])]);
        node.write("secret", "hunter2\n");
        for folder in ["cur", "new", ".Junk/cur", ".Junk/new"] {
            fs::create_dir_all(node.path("mail").join(folder)).unwrap();
        }
        node.configure(&format!(
            "[wanted]\nmaildirs = ['mail']\nimap = [{{ url = '{}', password_file = 'secret' }}]",
            imap.url()
        ));
        Self { imap }
    }

    /// `now` is by the node's clock.
    pub fn live(&self, node: &Node, now: i64) {
        for (folder, count) in [("mail/cur", 10), ("mail/.Junk/cur", 1)] {
            for number in 0..count {
                let name = format!("{folder}/{now}.{number}.{}:2,S", fastrand::u32(..));
                node.write("mail/draft", message(now));
                let draft = fs::File::open(node.path("mail/draft")).unwrap();
                draft
                    .set_modified(SystemTime::UNIX_EPOCH + Duration::from_secs(now as u64))
                    .unwrap();
                fs::rename(node.path("mail/draft"), node.path(&name)).unwrap();
            }
            for old in node.files(folder).iter().rev().skip(MOST_KEPT * count / 10) {
                fs::remove_file(old).unwrap();
            }
        }
        let mut script = self.imap.script();
        script.heard.clear();
        script.stored_at = Some(now);
        let inbox = &mut script.folders[0];
        if inbox.messages.len() >= MOST_KEPT {
            inbox.messages.clear();
            inbox.uid_validity += 1;
        }
        inbox
            .messages
            .extend((0..10).map(|_| ("\\Seen", message(now))));
    }
}
