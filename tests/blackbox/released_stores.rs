//! Stores written by released versions, which every later version must open whole.
//!
//! Each was written with the clock in 2099, so that nothing in it has expired. Never change one.

use serde_json::json;

use crate::support::dns::{WORK, peer};
use crate::support::letters::{DELIST, REGISTRY};
use crate::support::mock::{Resolver, confirmed_name};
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

/// Each table's rows are still there, or in the table that has taken them over.
fn assert_rows_kept(node: &Node, before: &[(String, i64)]) {
    for (table, rows) in before {
        let now_in = match table.as_str() {
            "sources" => "supporters",
            "holes" => "cuts WHERE kind = 'taken-out'",
            "spared" => "cuts WHERE kind = 'name'",
            "unnamed_sources" => "name_checks WHERE reason = 'unanswered'",
            same => same,
        };
        let kept: i64 = node.sql(&format!("SELECT count(*) FROM {now_in}")).unwrap();
        assert!(kept >= *rows, "{table}: {kept} of {rows} rows");
    }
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
    assert_rows_kept(&node, &before);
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
    let before = row_counts(&node);
    assert_eq!(node.listings(), ["198.51.100.0/24", "203.0.113.0/24"]);
    assert_rows_kept(&node, &before);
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

/// It has a row for every kind of hole, for every stage of a source, and in every queue for names.
#[test]
fn a_busy_store_of_version_3_opens_whole() {
    let resolver = Resolver::start(&confirmed_name("192.0.2.77", "late.big.example"));
    let dump = "inetnum: 198.51.100.0/24\n\ninetnum: 192.0.2.192/26\n";
    let mut node = Node::with_dump(
        dump,
        &format!("{}listing.never_list = ['never']", resolver.setting()),
    );
    node.write("never", "rdns:*.big.example");
    node.write(
        "state/trapline.db",
        include_bytes!("../stores/version-3-busy.db"),
    );
    let before = row_counts(&node);
    assert_eq!(node.listings().len(), 12);
    assert_rows_kept(&node, &before);
    for (ip, story) in [
        ("203.0.113.130", "taken out of the listing"),
        ("203.0.113.220", "taken out of the listing"),
        ("203.0.113.200", "is listed in"),
        ("203.0.113.50", "confirmed reverse name out.big.example"),
        ("203.0.113.20", "wanted mail has cut it out"),
        ("2001:db8:0:1:ffff::", "wanted mail has cut it out"),
        ("203.0.113.21", "a listing by hand wins"),
        ("203.0.113.30", "The hits outnumber the wanted mail"),
        (
            "203.0.113.9",
            "; it is in the registered range 203.0.113.0/24 (EXAMPLE-NET).",
        ),
        (
            "198.51.100.13",
            "; no registered range: RDAP has no such object",
        ),
        (
            "198.51.100.1",
            "; the registry could not tell yet: RDAP answered with status 500.",
        ),
        ("198.51.100.99", "; the registry has not been asked yet."),
        ("198.51.100.200", "; the registry has not been asked yet."),
        (
            "192.0.2.130",
            "; its range waits until 2099-01-01T19:00:03Z for the never-list's SPF record of unread.example.",
        ),
        ("3fff:1::1", "; the brake is on"),
    ] {
        assert_contains(&node.run(&format!("why {ip}")), &[story]);
    }
    let status = node.status();
    assert_eq!(
        json!([
            status["waiting_for_dns"],
            status["waiting_for_registry"],
            status["wanted"]
        ]),
        json!([1, 5, {"protected": 3, "outnumbered": 1, "messages": 4}])
    );
    assert_eq!(
        node.json("why --at 1h 203.0.113.9")[0]["listed"],
        json!(null)
    );

    node.start();
    eventually("every queue has been worked off", || {
        let status = node.status();
        status["waiting_for_dns"] == 0 && status["waiting_for_registry"] == 0
    });
    assert!(node.dns.lists("198.51.100.250") && node.dns.lists("192.0.2.250"));
    eventually("the name that came late has withdrawn its listing", || {
        !node.dns.lists("192.0.2.1")
    });
}

#[test]
fn version_4_opens_whole() {
    holds_the_third_sample(include_bytes!("../stores/version-4.db"));
}

/// It is the store of version 4, migrated and counted.
#[test]
fn version_5_opens_whole() {
    holds_the_third_sample(include_bytes!("../stores/version-5.db"));
}

/// The traps' counts are those that version 4 found by reading every hit.
fn holds_the_third_sample(store: &[u8]) {
    let node = Node::new("");
    node.write("state/trapline.db", store);
    // Otherwise the node would see that the clock has gone back, and change the dates.
    node.sql::<i64>("DELETE FROM meta WHERE key = 'clock_seen'");
    // So many that the first ones are in an older block of events.
    node.sql::<i64>(
        "WITH RECURSIVE ids (id) AS (SELECT 100 UNION ALL SELECT id + 1 FROM ids LIMIT 9000)
         INSERT INTO events SELECT ids.id, at, kind, first, last, class, cause FROM ids, events WHERE kind = 'added'",
    );
    let before = row_counts(&node);
    let status = node.status();
    assert_eq!(
        json!([status["listings"], status["wanted"]]),
        json!([5, {"protected": 1, "outnumbered": 0, "messages": 2}])
    );
    assert_rows_kept(&node, &before);
    let columns = ["trap", "hits", "last_hit", "listings", "wanted_senders"];
    let row = |trap: &serde_json::Value| json!(columns.map(|column| &trap[column]));
    assert_eq!(
        node.json("traps").iter().map(row).collect::<Vec<_>>(),
        [
            json!(["trap@example.org", 3, "2099-01-01T10:04:00Z", 2, 0]),
            json!(["@retired.example.org", 2, "2099-01-01T10:03:00Z", 1, 1]),
            json!(["new@example.org", 1, "2099-01-01T10:06:00Z", 0, 0]),
            json!(["(other)", 1, "2099-01-01T10:05:00Z", 1, 0]),
        ]
    );
    assert_contains(
        &node.run("why 203.0.113.0/24"),
        &["widened 203.0.113.0/24", "protected 203.0.113.20"],
    );
    assert_contains(&node.run("never list"), &["203.0.113.64/30", "partner"]);
}
