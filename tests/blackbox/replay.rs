//! `trapline replay`

use std::fs;

use serde_json::{Value, json};

use crate::support::mail::received;
use crate::support::mock::{Registry, network_24};
use crate::support::{Node, assert_contains};

/// 2020-01-01
const START: i64 = 1_577_836_800;
const DUMP: &str = "inetnum: 203.0.113.0/24\n";

/// Each message is its folder, its day, its source and a further header line.
fn write_mail(node: &Node, messages: &[(&str, i64, &str, &str)]) {
    for (number, (folder, day, source, field)) in (0..).zip(messages) {
        let top = received(source, START + day * 86_400 + number)
            .replace("unknown", &format!("h{source}.out.example"));
        // Names in the opposite order to the times.
        node.write(
            &format!("{folder}/{}", 999 - number),
            format!("{top}{field}\r\n\r\nx"),
        );
    }
}

fn blocked(rows: &[Value]) -> Vec<bool> {
    rows.iter()
        .filter_map(|row| row["blocked"].as_bool())
        .collect()
}

#[test]
fn each_message_is_judged_before_it_counts_with_expiry_repeats_and_holes() {
    let node = Node::with_dump(DUMP, "listing.never_list = ['never.txt']");
    node.write(
        "never.txt",
        "rdns:h203.0.113.77.out.example\nspf:big.example",
    );
    let story = [
        (
            ("spam", 0, "203.0.113.77", "Subject: spared by name"),
            false,
        ),
        (
            ("spam", 0, "203.0.113.8", "List-Id: <talk.example.net>"),
            false,
        ),
        (("wanted", 0, "203.0.113.20", "From: early"), false),
        (("spam", 1, "203.0.113.9", "Subject: first"), false),
        (("spam", 1, "203.0.113.10", "Subject: a neighbour"), true),
        (("wanted", 2, "203.0.113.20", "From: early"), false),
        (("wanted", 2, "203.0.113.77", "From: spared"), false),
        (
            ("wanted", 2, "203.0.113.21", "From: <script>late</script>"),
            true,
        ),
        (("wanted", 3, "203.0.113.21", "From: taught nothing"), true),
        (("spam", 9, "203.0.113.9", "Subject: after expiry"), false),
        (
            ("spam", 22, "203.0.113.9", "Subject: a repeat lasts longer"),
            true,
        ),
    ];
    write_mail(&node, &story.map(|(message, _)| message));
    let rows = node.json("replay --spam spam --wanted wanted --html page.html");
    assert_eq!(blocked(&rows), story.map(|(_, is_blocked)| is_blocked));
    assert_eq!(
        rows[0],
        json!({"file": "spam/999", "at": "2020-01-01T00:00:00Z", "source": "203.0.113.77", "spam": true, "blocked": false})
    );
    let summary = &rows[story.len()]["summary"];
    assert_eq!(
        summary["spam"],
        json!({"judged": 6, "blocked": 2, "blocked_by_address_alone": 1})
    );
    assert_eq!(
        summary["wanted"],
        json!({"judged": 5, "blocked": 2, "blocked_by_address_alone": 0})
    );
    assert_contains(
        &node.run("replay --spam spam --wanted wanted"),
        &[
            "33.3% (2 of 6)",
            "203.0.113.21 (h203.0.113.21.out.example): 2 messages",
            "its neighbour 203.0.113.10",
            "read them yet: big.example",
        ],
    );
    let page = fs::read_to_string(node.path("page.html")).unwrap();
    assert!(
        page.contains("&lt;script&gt;late") && !page.contains("<script") && !page.contains("http")
    );

    // Before --from nothing is rejected, so the late sender teaches.
    let rows = node.json("replay --spam spam --wanted wanted --from 2020-01-04");
    assert_eq!(blocked(&rows), [false, false, true]);
    assert_eq!(node.listings(), [""; 0]);
    assert_eq!(node.status()["hits"], json!({}));
}

#[test]
fn registries_are_asked_within_their_budgets_and_the_rest_is_counted() {
    let registry = Registry::rdap(|path| (200, network_24(path)));
    let node = Node::new(&format!(
        "{}registry.queries_per_day = 2",
        registry.as_rdap()
    ));
    let sources = ["203.0.1.1", "203.0.2.1", "203.0.3.1"];
    write_mail(
        &node,
        &sources.map(|source| ("spam", 0, source, "Subject: x")),
    );
    assert_contains(
        &node.run("replay --spam spam"),
        &["Of 3 sources of spam, 1 had no registered range", "budget"],
    );
    assert_eq!(registry.queries().len(), 2);
    assert_contains(
        &node.fail("replay --spam missing", 1),
        &["cannot read missing"],
    );
}

#[test]
fn the_sample_mail_shows_what_ranges_gain_and_cost() {
    let samples = concat!(env!("CARGO_MANIFEST_DIR"), "/samples");
    let node = Node::with_dump(
        &fs::read_to_string(format!("{samples}/registry.db")).unwrap(),
        "",
    );
    for name in ["spam.mbox", "wanted.mbox"] {
        node.write(name, fs::read(format!("{samples}/replay/{name}")).unwrap());
    }
    let summary = &node
        .json("replay --spam spam.mbox --wanted wanted.mbox --from 2026-02-09")
        .pop()
        .unwrap()["summary"];
    let count = |kind: &str, figure: &str| summary[kind][figure].as_u64().unwrap();
    assert!(count("spam", "blocked") > count("spam", "blocked_by_address_alone"));
    assert_eq!(summary["blocked_senders"].as_array().unwrap().len(), 1);
}
