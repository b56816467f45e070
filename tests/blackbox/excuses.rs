//! Trap mail that an innocent server may have sent.

use serde_json::json;

use crate::support::mail::received;
use crate::support::{Node, assert_contains, now};

const DUMP: &str = "inetnum: 203.0.113.0/24\n";
const REPORT: &str = "Content-Type: multipart/report; report-type=delivery-status";
const LIST: &str = "List-Id: <talk.example.net>";

fn send(node: &Node, source: &str, sender: &str, field: &str) {
    let message = format!("{}{field}\r\n\r\nx", received(source, now()));
    assert_eq!(
        node.lmtp().deliver(sender, "trap@example.org", &message),
        250
    );
}

#[test]
fn only_what_an_innocent_server_sends_is_excused() {
    let node = Node::new("").started();
    let automatic = "Auto-Submitted: auto-replied";
    let cases = [
        ("", REPORT),
        ("", automatic),
        ("", "Precedence: bulk"),
        ("s@example.net", REPORT),
        ("s@example.net", automatic),
        ("s@example.net", "List-Unsubscribe: <https://example.net/u>"),
        ("s@example.net", LIST),
        ("SRS0=a=b=example.com=s@example.net", "Subject: offer"),
    ];
    for (number, (sender, field)) in (1..).zip(cases) {
        send(&node, &format!("203.0.113.{number}"), sender, field);
    }
    assert_eq!(node.listings(), ["203.0.113.3", "203.0.113.6"]);
    assert_eq!(
        node.status()["hits"],
        json!({"bounce": 2, "auto-reply": 2, "mailing-list": 1, "forward": 1, "listed": 2})
    );
}

#[test]
fn ten_excuses_list_the_address_alone_until_a_plain_hit_widens_it() {
    let node = Node::with_dump(DUMP, "").started();
    for _ in 0..9 {
        send(&node, "203.0.113.9", "", REPORT);
    }
    send(&node, "203.0.113.10", "", REPORT);
    assert_eq!(node.listings(), [""; 0]);
    send(&node, "203.0.113.9", "s@example.net", LIST);
    assert_eq!(node.listings(), ["203.0.113.9"]);
    assert_eq!(node.status()["waiting_for_registry"], 0);
    assert_contains(
        &node.run("why 203.0.113.9"),
        &["listed alone", "keeps sending"],
    );
    node.hit("203.0.113.9");
    node.await_listings(&["203.0.113.0/24"]);
}

#[test]
fn a_delisting_or_a_purge_starts_the_count_again() {
    let node = Node::with_dump(DUMP, "listing.excuses_to_list = 2").started();
    let send_two = || (0..2).for_each(|_| send(&node, "203.0.113.9", "", REPORT));
    send_two();
    assert_contains(
        &node.run("remove --trap trap@example.org"),
        &["purged 2 hits and ended 1 listing"],
    );
    send_two();
    assert_eq!(node.status()["hits"], json!({"bounce": 2, "listed": 2}));
    // Times are whole seconds.
    std::thread::sleep(std::time::Duration::from_millis(1100));
    node.run("remove 203.0.113.9");
    send(&node, "203.0.113.9", "", REPORT);
    assert_eq!(node.listings(), [""; 0]);
}

#[test]
fn list_bounces_makes_plain_hits_of_backscatter_only() {
    let node = Node::with_dump(DUMP, "intake.list_bounces = true").started();
    send(&node, "198.51.100.1", "s@example.net", LIST);
    send(&node, "203.0.113.9", "", REPORT);
    node.await_listings(&["203.0.113.0/24"]);
}
