use std::fs::File;

use crate::support::dns::WORK;
use crate::support::mail::{received, spam};
use crate::support::mock::{Resolver, confirmed_name};
use crate::support::{Node, assert_contains, eventually, now};

const ZONES: [&str; 3] = [
    "ratio.stat.drbl.example.org",
    "users.stat.drbl.example.org",
    "trust.stat.drbl.example.org",
];

#[track_caller]
fn await_zones(node: &Node, ip: &str, expected: [bool; 3]) {
    eventually(&format!("{ip} is in {expected:?}"), || {
        ZONES.map(|zone| node.dns.lists_in(zone, ip)) == expected
    });
}

fn post(node: &Node, user: &str, ip: &str, count: usize) -> u16 {
    let login = format!(
        "Authorization: Basic {}\r\n",
        data_encoding::BASE64.encode(format!("{user}:hunter2").as_bytes())
    );
    node.http(
        "POST",
        "/report",
        &login,
        &serde_json::json!(vec![serde_json::json!({"ip": ip, "spam": true}); count]).to_string(),
    )
    .status
}

#[test]
fn each_zone_lists_by_its_own_count_and_none_touches_the_vote_zone() {
    let mut node = Node::new(
        "reports.open_signup = true\nwork.weights.trust = 1\nintake.trusted_relays = ['203.0.113.25']",
    )
    .with_web()
    .started();
    assert_eq!(
        [
            post(&node, "first", "203.0.113.9", 98),
            node.report("second", "203.0.113.9", 1)
        ],
        [200, 200]
    );
    assert_eq!(post(&node, "first", "203.0.113.25", 100), 200);
    await_zones(&node, "203.0.113.9", [false; 3]);
    node.report("third", "203.0.113.9", 1);
    await_zones(&node, "203.0.113.9", [true, true, false]);
    await_zones(&node, "203.0.113.25", [false; 3]);
    node.report("fourth", "203.0.113.9", 0);
    await_zones(&node, "203.0.113.9", [true, false, false]);
    assert!(!node.dns.lists_in(WORK, "203.0.113.9"));
    node.run("reporters trust first");
    node.run("reporters trust second");
    await_zones(&node, "203.0.113.9", [true, false, true]);
    node.start();
    assert!(node.dns.lists_in(WORK, "203.0.113.9") && !node.dns.lists("203.0.113.9"));

    assert_contains(
        &node.run("why 203.0.113.9"),
        &[
            "ratio: 100 guilty, 1 innocent: listed",
            "users: 3 guilty, 1 innocent: not listed",
            "It is in work.",
        ],
    );
    let pages = node.get("/?ip=203.0.113.9").body + &node.get("/reported").body;
    assert_contains(&pages, &["Reports from spam filters", "ratio, trust"]);
    assert!(!pages.contains("fourth") && !pages.contains("203.0.113.25"));
    node.run("reporters remove first");
    await_zones(&node, "203.0.113.9", [false; 3]);
}

#[test]
fn reports_leave_the_window() {
    let node = Node::new("reports = { open_signup = true, window = '3s', min_reports = 1 }")
        .with_web()
        .started();
    node.report("first", "2001:db8::1", 1);
    await_zones(&node, "2001:db8::2", [true, false, false]);
    await_zones(&node, "2001:db8::2", [false; 3]);
    assert_eq!(node.sql("SELECT count(*) FROM reports"), Some(0));
}

#[test]
fn bad_requests_get_their_own_codes_and_no_password_is_kept() {
    assert_eq!(
        Node::new("")
            .with_web()
            .started()
            .report("first", "203.0.113.9", 1),
        404
    );
    let node = Node::new(
        "reports = { open_signup = true, signups_per_hour = 2, reports_per_minute = 1000 }",
    )
    .with_web()
    .started();
    assert_eq!(
        ["first", "second", "third", "FIRST"].map(|user| node.report(user, "203.0.113.9", 1)),
        [200, 200, 429, 200]
    );
    assert_eq!(
        node.get("/report?ip=203.0.113.9&spam=1&username=first&password=wrong")
            .status,
        401
    );
    assert_eq!(
        [
            node.report("first", "nonsense", 1),
            node.report("first", "203.0.113.9", 2),
            node.report("a%0Ab", "203.0.113.9", 1)
        ],
        [400; 3]
    );
    assert_eq!(
        [1001, 900, 900].map(|count| post(&node, "second", "203.0.113.9", count)),
        [400, 200, 429]
    );
    assert_eq!(node.http("POST", "/report", "", "[]").status, 401);
    assert!(
        node.sql::<String>("SELECT password FROM reporters")
            .unwrap()
            .starts_with("$argon2id$")
            && !node.log().contains("hunter2")
    );
}

#[test]
fn the_client_reports_the_source_behind_the_users_own_relay() {
    let node = Node::new("reports.min_reports = 1").with_web().started();
    assert_eq!(node.report("filter", "203.0.113.9", 1), 401);
    node.write(
        "password",
        node.json("reporters add filter")[0]["password"]
            .as_str()
            .unwrap(),
    );
    node.write(
        "message",
        received("192.0.2.25", now()) + &spam("203.0.113.9"),
    );
    let report = || {
        let mut command = node
            .command("report --spam --user filter --password-file password --trusted 192.0.2.25");
        let output = command
            .stdin(File::open(node.path("message")).unwrap())
            .output()
            .unwrap();
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
    };
    assert_eq!(report(), "reported 203.0.113.9 as spam\n");
    await_zones(&node, "203.0.113.9", [true, false, false]);
    node.run("reporters password filter");
    assert_contains(&report(), &["401"]);
}

#[test]
fn guessing_locks_the_account_for_that_client_alone() {
    let node = Node::new("reports.open_signup = true").with_web().started();
    assert_eq!(node.report("first", "203.0.113.9", 1), 200);
    let guess = |password| {
        node.http(
            "GET",
            &format!("/report?ip=203.0.113.9&spam=1&username=first&password={password}"),
            "X-Forwarded-For: 192.0.2.9\r\n",
            "",
        )
        .status
    };
    assert!((0..100).any(|_| guess("wrong") == 429));
    assert_eq!(
        [guess("hunter2"), node.report("first", "203.0.113.9", 1)],
        [429, 200]
    );
}

#[test]
fn a_never_listed_name_keeps_a_reported_host_out() {
    let resolver = Resolver::start(&confirmed_name("203.0.113.1", "mx.big.example"));
    let node = Node::new(
        &(resolver.setting()
            + "listing.never_list = ['never']\nreports = { open_signup = true, min_reports = 1 }"),
    )
    .with_web();
    node.write("never", "rdns:*.big.example");
    let node = node.started();
    ["203.0.113.1", "203.0.113.2"]
        .iter()
        .for_each(|ip| assert_eq!(node.report("first", ip, 1), 200));
    await_zones(&node, "203.0.113.2", [true, false, false]);
    assert!(
        !node.dns.lists_in(ZONES[0], "203.0.113.1")
            && node.run("why 203.0.113.1").contains("mx.big.example")
    );
}

#[test]
fn passwords_that_are_not_utf_8_are_told_apart() {
    let node = Node::new("reports.open_signup = true").with_web().started();
    let status = |password| {
        node.http(
            "GET",
            &format!("/report?ip=203.0.113.9&spam=1&username=u&password={password}"),
            "",
            "",
        )
        .status
    };
    assert_eq!(
        ["p%E4ss+1", "p%F6ss+1", "p%E4ss%201"].map(status),
        [200, 401, 200]
    );
}
