//! Stores written by released versions, which every later version must open whole.
//!
//! Each was written with the clock in 2099, so that nothing in it has expired. Never change one.

use serde_json::json;

use crate::support::dns::{WORK, peer};
use crate::support::letters::{DELIST, REGISTRY};
use crate::support::{Node, assert_contains, eventually, free_port};

fn row_counts(node: &Node) -> Vec<(String, i64)> {
    let tables: String = node
        .sql("SELECT group_concat(name) FROM sqlite_schema WHERE type = 'table'")
        .unwrap();
    tables
        .split(',')
        .map(|table| {
            (
                table.into(),
                node.sql(&format!("SELECT count(*) FROM {table}")).unwrap(),
            )
        })
        .collect()
}

#[test]
fn version_1_opens_whole() {
    let settings = "listing.never_list = ['never']\nreports = {}\ndynamic.rules = []\n";
    let mut node = Node::with_dump(
        REGISTRY,
        &format!(
            "{DELIST}{settings}{}",
            peer("vote.a.example", free_port(), 1.0)
        ),
    )
    .with_web();
    node.write("never", "spf:big.example\nrdns:*.big.example");
    node.write(
        "state/trapline.db",
        include_bytes!("../stores/version-1.db"),
    );
    let before = row_counts(&node);
    assert!(
        before.len() > 20 && before.iter().all(|(_, rows)| *rows > 0),
        "{before:?}"
    );

    assert_eq!(
        node.listings(),
        [
            "192.0.2.1",
            "198.51.100.0/24",
            "203.0.113.0/24",
            "2001:db8::/48"
        ]
    );
    let after = row_counts(&node);
    assert!(before.iter().all(|(table, rows)| {
        after
            .iter()
            .all(|(same, kept)| same != table || kept >= rows)
    }));
    assert_contains(
        &node.run("why --headers 203.0.113.9"),
        &[
            "until 2099-01-08",
            "to trap@example.org",
            "widened 203.0.113.0/24",
            "Subject: offer",
        ],
    );
    assert_contains(&node.run("list"), &["a note"]);
    assert_contains(
        &node.run("why 203.0.113.130"),
        &["taken out of the listing", "customer@example.net"],
    );
    assert_contains(&node.run("why 203.0.113.65"), &["spf:big.example"]);
    assert_contains(&node.run("why 203.0.113.50"), &["out.big.example"]);
    assert_contains(
        &node.run("requests"),
        &["198.51.100.0/24  from user@example.com"],
    );
    assert_contains(
        &node.run("reporters"),
        &[
            "first  trusted, 20 points",
            "newcomer  on probation, 1 point",
        ],
    );
    assert_contains(
        &node.run("dynamic list"),
        &[
            "allow 198.51.100.30",
            "deny 203.0.113.0/28  # declared by noc@example.net",
        ],
    );
    let status = node.status();
    assert_eq!(
        json!([
            status["hits"]["listed"],
            status["unsent_mail"],
            status["waiting_for_registry"],
            status["peers"][0]["ranges"]
        ]),
        json!([3, 1, 1, 1])
    );

    node.start();
    assert!(u64::from(node.dns.serial()) >= status["serial"].as_u64().unwrap());
    assert_eq!(
        [
            "203.0.113.1",
            "203.0.113.130",
            "203.0.113.65",
            "2001:db8::1"
        ]
        .map(|ip| node.dns.lists(ip)),
        [true, false, false, true]
    );
    for (zone, ip) in [
        (WORK, "192.0.2.99"),
        ("trust.stat.drbl.example.org", "192.0.2.77"),
        ("auth.drbl.example.org", "203.0.113.1"),
    ] {
        assert!(node.dns.lists_in(zone, ip), "{zone}");
    }
    assert_eq!(node.report("first", "192.0.2.77", 1), 200);
    eventually("the queued letter is sent", || {
        node.log().contains("mail sent to noc@example.net")
    });
    eventually("the queued request is taken up", || {
        node.log().contains("waiting@example.com")
    });
    node.send_request(
        "noc@example.net",
        "Re: [tl-nfjliw7x22qgyshegqcqhddydy]",
        "\nconfirm",
    );
    eventually("the open challenge still works", || {
        !node.dns.lists("203.0.113.1")
    });
}

#[test]
fn version_2_opens_whole() {
    holds_the_second_sample(include_bytes!("../stores/version-2.db"));
}

/// It is the store of version 2, migrated.
#[test]
fn version_3_opens_whole() {
    holds_the_second_sample(include_bytes!("../stores/version-3.db"));
}

fn holds_the_second_sample(store: &[u8]) {
    let mut node = Node::new(&peer("vote.a.example", free_port(), 1.0));
    node.write("state/trapline.db", store);
    assert_eq!(node.listings(), ["198.51.100.0/24", "203.0.113.0/24"]);
    assert_contains(&node.run("never list"), &["added     203.0.113.64/30"]);
    assert_contains(&node.run("requests"), &["We are a school.", "May we peer?"]);
    assert_contains(&node.run("peers"), &["1 range", "(0 of 2)"]);
    node.start();
    let addresses = ["203.0.113.1", "203.0.113.20", "203.0.113.65", "192.0.2.1"];
    assert_eq!(
        addresses.map(|ip| node.dns.lists_in(WORK, ip)),
        [true, false, false, true]
    );
}
