use std::net::UdpSocket;
use std::time::{Duration, Instant};

use hickory_proto::op::ResponseCode;
use hickory_proto::rr::RecordType::A;

use crate::support::dns::{WORK, query, read_framed, reversed, write_framed};
use crate::support::letters::{DELIST, REGISTRY};
use crate::support::mock::{Resolver, confirmed_name};
use crate::support::{Node, assert_contains, eventually};

const DYN: &str = "dyn.drbl.example.org";
const AUTH: &str = "auth.drbl.example.org";

fn node(rules: &str, settings: &str) -> Node {
    let node = Node::with_dump(
        REGISTRY,
        &format!("dynamic.rules = ['rules.txt']\n{settings}"),
    );
    node.write("rules.txt", rules);
    node.started()
}

#[test]
fn names_are_looked_up_only_for_permitted_clients_and_can_tip_the_work_zone() {
    let resolver = Resolver::start(&confirmed_name("203.0.113.9", "h9.dsl.example.net"));
    let mut node = node(
        "deny *.dsl.example.net\ndeny 198.51.100.1",
        &(resolver.setting() + "work.weights.dyn = 1"),
    );
    let lists = |node: &Node| {
        ["203.0.113.9", "203.0.113.10", "198.51.100.1"].map(|ip| node.dns.lists_in(WORK, ip))
    };
    assert_eq!(lists(&node), [true, false, true]);
    assert_contains(
        &node.dns.text(WORK, "203.0.113.9"),
        &["dyn.drbl.example.org@"],
    );
    node.configure("dynamic.allow_lookups = ['192.0.2.0/24']");
    node.reload();
    assert_eq!(lists(&node), [false, false, true]);
    assert_eq!(
        node.dns.ask(&reversed("203.0.113.9", DYN), A).response_code,
        ResponseCode::Refused
    );
}

#[test]
fn a_silent_resolver_holds_up_no_other_query_and_fails_nobody() {
    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    let node = node(
        "deny *.dsl.example.net",
        &format!("resolver = '{}'", silent.local_addr().unwrap()),
    );
    let start = Instant::now();
    let mut stream = node.dns.send_tcp(&query(&reversed("203.0.113.9", DYN), A));
    write_framed(&mut stream, &query(&reversed("127.0.0.2", DYN), A));
    assert_eq!(read_framed(&mut stream).unwrap().answers.len(), 1);
    assert!(node.dns.lists("127.0.0.2") && start.elapsed() < Duration::from_secs(2));
    assert_contains(
        &node.run("dynamic check 203.0.113.9"),
        &["continue: DNS could not tell"],
    );
    assert_eq!(
        read_framed(&mut stream).unwrap().response_code,
        ResponseCode::NXDomain
    );
}

#[test]
fn a_declaration_replaces_the_guesses_but_lifts_no_listing() {
    let node = node(
        "deny 203.0.113.25\nallow 203.0.113.26",
        &(Resolver::start("").setting() + DELIST),
    );
    node.hit("203.0.113.9");
    node.write("list", "!203.0.113.30\n!198.51.100.30\n");
    node.run("dynamic learn list");
    for (from, body) in [
        ("tech@example.net", "deny 203.0.113.0/24"),
        ("noc@example.net", "deny 203.0.112.0/23"),
        (
            "noc@example.net",
            "deny 203.0.113.0/24\nallow 203.0.113.25 and 26",
        ),
        (
            "noc@example.net",
            "deny 203.0.113.0/24\nallow 203.0.113.2555",
        ),
    ] {
        node.ask(from, "declaration", &format!("\n{body}"));
        assert!(node.take_letters().is_empty(), "{body}");
    }
    node.challenge("noc@example.net", "deny 203.0.113.128/25");
    node.confirm(&node.challenge("customer@example.net", "allow 203.0.113.128/28"));
    let challenge = node.challenge(
        "noc@example.net",
        "Hello,\nALLOW 203.0.113.25\ndeny 203.0.113.0/24\nthanks",
    );
    assert!(
        challenge.body.contains("allow 203.0.113.25") && !node.dns.lists_in(AUTH, "203.0.113.1")
    );
    node.confirm(&challenge);
    eventually("it is published", || node.dns.lists_in(AUTH, "203.0.113.1"));
    for zone in [AUTH, DYN] {
        assert_eq!(
            [
                "203.0.113.25",
                "203.0.113.26",
                "203.0.113.30",
                "203.0.113.130"
            ]
            .map(|ip| node.dns.lists_in(zone, ip)),
            [false, true, true, false]
        );
    }
    let rules = node.run("dynamic list");
    assert!(
        node.dns.lists("203.0.113.25")
            && rules.contains("allow 198.51.100.30")
            && !rules.contains("allow 203.0.113.30")
    );
    node.confirm(&node.challenge("noc@example.net", "forget 203.0.113.0/24"));
    eventually("it is withdrawn", || {
        !node.dns.lists_in(AUTH, "203.0.113.1")
    });
    assert!(node.dns.lists_in(DYN, "203.0.113.25") && !node.dns.lists_in(AUTH, "203.0.113.25"));
}
