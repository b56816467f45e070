//! What the operator sees and does from day to day.

use std::time::{Duration, Instant};

use crate::support::letters::{DELIST, REGISTRY};
use crate::support::mail::{received, spam};
use crate::support::{Node, assert_contains, eventually, now};

#[test]
fn hits_traps_and_ranges_are_shown() {
    let node = Node::with_dump(
        REGISTRY,
        "intake.traps = ['trap@example.org', 'idle@example.org']",
    )
    .started();
    node.hit("203.0.113.9");
    node.hit("198.51.100.9");
    assert_eq!(
        node.lmtp().deliver(
            "a@example.net",
            "trap@example.org",
            "Subject: \u{1b}[31m\r\n\r\n"
        ),
        250
    );
    node.await_listings(&["198.51.100.0/24", "203.0.113.0/24"]);
    node.write("letter", spam("203.0.113.20"));
    node.run("wanted letter");
    node.hit("203.0.113.20");

    let outcomes = |filter: &str| -> Vec<String> {
        node.json(&format!("hits {filter}"))
            .iter()
            .map(|hit| hit["outcome"].as_str().unwrap().into())
            .collect()
    };
    assert_eq!(
        outcomes("--since 1h"),
        ["wanted-sender", "no-source", "listed", "listed"]
    );
    assert_eq!(
        outcomes("198.51.100.0/24 --trap trap@example.org"),
        ["listed"]
    );
    assert_eq!(
        outcomes("--trap idle@example.org").len() + outcomes("--since 2099-01-01").len(),
        0
    );
    let header = node.run("hits --id 3");
    assert!(header.contains("Subject: ") && !header.contains('\u{1b}'));
    assert_contains(
        &node.run("traps"),
        &[
            "4 hits",
            "2 listings",
            "1 sender of wanted mail",
            "idle: no hit",
        ],
    );
    assert_eq!(node.json("list 203.0.0.0/16").len(), 1);
    assert_contains(
        &node.run("why 203.0.113.0/24"),
        &["Part of 203.0.113.0/24 is listed", "1 hole", "widened"],
    );
}

#[test]
fn an_added_never_rule_is_in_force_within_a_second_and_outlasts_a_reload() {
    let node = Node::with_dump(REGISTRY, "").started();
    node.run("add 203.0.113.0/24");
    eventually("it is listed", || node.dns.lists("203.0.113.9"));
    node.run("never add 203.0.113.8/30");
    let start = Instant::now();
    eventually("it is spared", || !node.dns.lists("203.0.113.9"));
    assert!(start.elapsed() < Duration::from_secs(1));
    node.reload();
    assert!(!node.dns.lists("203.0.113.9") && node.dns.lists("203.0.113.7"));
    assert_contains(&node.run("never list"), &["added     203.0.113.8/30"]);
    assert!(!node.run("export --format cidr").contains("203.0.113.0/24"));
    node.run("never remove 203.0.113.8/30");
    eventually("it is listed again", || node.dns.lists("203.0.113.9"));
    assert_contains(
        &node.fail("never remove 203.0.113.8/30", 1),
        &["is not on the never-list"],
    );
}

#[test]
fn mistakes_in_the_set_up_get_a_warning() {
    let mut node = Node::with_dump(REGISTRY, "listing.never_list = ['never.txt']");
    node.write("never.txt", "192.0.2.1");
    assert_contains(&node.run("check"), &["Gmail"]);
    node.fail("status --check", 1);
    node.start();
    node.run("status --check");
    node.write("never.txt", "203.0.113.9");
    assert_contains(&node.run("why 203.0.113.9"), &["DNS may answer otherwise"]);
    node.fail("status --check", 1);
    node.reload();
    node.run("status --check");
    assert_eq!(
        node.lmtp()
            .deliver("a@example.net", "trap@example.org", "Subject: x\r\n\r\n"),
        250
    );
    assert_contains(
        &node.run("status"),
        &["1 of the last 1 hits had no source", ", since 20"],
    );
    let printed = node.run("init --force --domain drbl.example.org --trap @example.org --contact postmaster@example.org");
    assert_contains(
        &printed,
        &[
            "warning: the trap @example.org takes all mail",
            "warn_if_reject",
        ],
    );
}

#[test]
fn the_operator_gets_one_digest_a_day() {
    let resolver = crate::support::mock::Resolver::start("");
    let settings = format!(
        "operator = 'boss@example.org'\n{}{DELIST}",
        resolver.setting()
    );
    let mut node = Node::with_dump(REGISTRY, &settings).started();
    node.run("add 198.51.100.0/24");
    node.ask("pat@example.com", "198.51.100.1", "\nsecret words");
    eventually("the digest is sent", || !node.files("out").is_empty());
    node.settle();
    let digest = node.take_letter();
    assert_eq!(digest.to, "boss@example.org");
    assert!(
        digest.body.contains("request 1 for 198.51.100.0/24") && !digest.body.contains("secret")
    );
    node.start();
    std::thread::sleep(Duration::from_secs(3));
    assert_eq!(node.take_letters().len(), 0);
}

#[test]
fn the_operators_pages_are_only_for_localhost_and_keep_text_as_text() {
    use std::io::{Read, Write};

    let port = crate::support::free_port();
    let node = Node::with_dump(
        REGISTRY,
        &format!("web.operator_listen = '127.0.0.1:{port}'"),
    )
    .with_web()
    .started();
    let message = format!(
        "{}Subject: <script>x</script>\r\n\r\n",
        received("203.0.113.9", now())
    );
    assert_eq!(
        node.lmtp()
            .deliver("a@example.net", "trap@example.org", &message),
        250
    );
    let get = |host: &str, path: &str| {
        let mut stream = std::net::TcpStream::connect(("127.0.0.1", port)).unwrap();
        write!(stream, "GET {path} HTTP/1.0\r\nHost: {host}\r\n\r\n").unwrap();
        let mut page = String::new();
        stream.read_to_string(&mut page).unwrap();
        page
    };
    assert_contains(&get("localhost:9", "/hit?id=1"), &["&lt;script&gt;"]);
    assert_contains(&get("[::1]", "/traps"), &["trap@example.org"]);
    for host in ["localhost.example.net", "192.0.2.1", ""] {
        assert_contains(&get(host, "/traps"), &["403 Forbidden"]);
    }
    assert_eq!(node.get("/traps").status, 404);
}
