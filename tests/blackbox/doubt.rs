//! A doubt that a spammer can cause has to end, and a dead resolver must list nobody.

use std::time::{Duration, Instant};

use crate::support::mail::spam;
use crate::support::mock::Resolver;
use crate::support::{Node, assert_contains, eventually};

const DUMP: &str = "inetnum: 203.0.113.0/24\n\ninetnum: 198.51.100.0/24\n\ninetnum: 192.0.2.0/24\n";
const PROMISED: Duration = Duration::from_secs(30);

fn node(rules: &str, resolver: &Resolver) -> Node {
    let node = Node::with_dump(
        DUMP,
        &format!("{}listing.never_list = ['never.txt']", resolver.setting()),
    );
    node.write("never.txt", rules);
    node
}

/// With the built-in never-list.
fn default_node(resolver: &Resolver) -> Node {
    node(include_str!("../../rules/never-list.txt"), resolver)
}

#[test]
fn broken_or_silent_reverse_dns_delays_only_its_own_source_and_only_briefly() {
    let resolver = Resolver::start_with_faults(
        "",
        &["100.51.198.in-addr.arpa."],
        &["113.0.203.in-addr.arpa."],
    );
    let node = default_node(&resolver).started();
    let start = Instant::now();
    let mut lmtp = node.lmtp();
    node.hit("198.51.100.1");
    for _ in 0..500 {
        assert_eq!(
            lmtp.deliver("s@example.net", "trap@example.org", &spam("203.0.113.9")),
            250
        );
    }
    let honest_start = Instant::now();
    node.hit("192.0.2.1");
    eventually("the third source is listed", || {
        node.dns.lists("192.0.2.200")
    });
    assert!(honest_start.elapsed() < Duration::from_secs(4));
    eventually("both are listed and widened", || {
        node.dns.lists("203.0.113.200") && node.dns.lists("198.51.100.200")
    });
    assert!(start.elapsed() < PROMISED);
    // Each look-up is sent several times, but not for each hit.
    assert!(resolver.times_asked("9.113.0.203.in-addr.arpa.") < 100);
    assert_contains(&node.run("why 198.51.100.1"), &["cannot clear it by name"]);
}

#[test]
fn ingest_sees_a_doubt_through_without_the_daemon() {
    let resolver = Resolver::start_with_faults("", &["113.0.203.in-addr.arpa."], &[]);
    let node = default_node(&resolver);
    node.write("spam.eml", spam("203.0.113.9"));
    assert_contains(&node.run("ingest spam.eml"), &["listed 203.0.113.0/24"]);
}

#[test]
fn a_dead_resolver_lists_nobody_and_is_reported_until_it_is_back() {
    let resolver = Resolver::start("");
    resolver.set_failing(true);
    let node = default_node(&resolver).with_web().started();
    node.hit("203.0.113.9");
    eventually("the fault is known", || node.get("/healthz").status == 503);
    assert_contains(&node.get("/healthz").body, &["resolver"]);
    assert_contains(&node.run("status"), &["the resolver has answered nothing"]);
    // Longer than any doubt lasts while the resolver works.
    std::thread::sleep(Duration::from_secs(16));
    assert_eq!(node.listings(), [""; 0]);
    resolver.set_failing(false);
    node.await_listings(&["203.0.113.0/24"]);
    assert_eq!(node.get("/healthz").status, 200);
}

#[test]
fn an_unreadable_spf_record_holds_back_ranges_until_it_is_read() {
    let zone = "big.example. TXT \"v=spf1 ip4:198.51.100.1 -all\"";
    let mut node = node(
        "spf:big.example",
        &Resolver::start_with_faults(zone, &[], &["big.example."]),
    )
    .started();
    let start = Instant::now();
    node.hit("203.0.113.9");
    node.hit("198.51.100.1");
    node.await_listings(&["198.51.100.1", "203.0.113.9"]);
    assert!(start.elapsed() < PROMISED);
    eventually("the wait is explained", || {
        node.run("why 203.0.113.9")
            .contains("its range waits until")
    });
    assert_contains(
        &node.run("status"),
        &["big.example cannot be read", "listed alone"],
    );

    node.configure(&Resolver::start(zone).setting());
    node.start();
    node.await_listings(&["203.0.113.0/24"]);
    assert!(!node.run("status").contains("big.example"));
}

#[test]
fn an_spf_record_counts_though_one_host_fails_and_one_term_cannot_be_followed() {
    let zone = "big.example. TXT \"v=spf1 a:down.example exists:%{i}.big.example include:%{d}.out.example -all\"\n\
                big.example.out.example. TXT \"v=spf1 -ip4:203.0.113.9 ip4:203.0.113.0/28\"";
    let node = node(
        "spf:big.example",
        &Resolver::start_with_faults(zone, &["down.example."], &[]),
    )
    .started();
    node.hit("203.0.113.9");
    node.await_listings(&["203.0.113.0/24"]);
    assert_eq!(
        ["203.0.113.8", "203.0.113.9"].map(|ip| node.dns.lists(ip)),
        [false, true]
    );
    assert_contains(
        &node.run("status"),
        &["spf:big.example cannot follow exists:%{i}.big.example"],
    );
}

#[test]
fn an_allow_list_spares_its_entries_and_its_refusal_spares_nobody() {
    let zone = "1.2.0.192.wl.example. A 127.0.15.1\n9.113.0.203.wl.example. A 127.0.0.255";
    let node = node("dnswl:wl.example", &Resolver::start(zone)).started();
    node.hit("192.0.2.1");
    eventually("the entry is spared", || {
        node.run("why 192.0.2.1")
            .contains("never is: the allow-list wl.example has it")
    });
    node.hit("203.0.113.9");
    eventually("the refusal is reported", || {
        node.run("status")
            .contains("wl.example refuses our queries")
    });
    assert_eq!(node.listings(), [""; 0]);
    node.await_listings(&["203.0.113.0/24"]);
}

#[test]
fn an_allow_list_that_lists_everything_spares_nobody() {
    let zone = "9.113.0.203.wl.example. A 127.0.10.3\n1.0.0.127.wl.example. A 127.0.10.3";
    let node = node("dnswl:wl.example", &Resolver::start(zone)).started();
    node.hit("203.0.113.9");
    eventually("the refusal is reported", || {
        node.run("status").contains("it lists even 127.0.0.1")
    });
    assert!(!node.run("why 203.0.113.9").contains("never is"));
}

#[test]
fn a_spared_provider_comes_off_once_its_reverse_dns_is_back() {
    let zone = crate::support::mock::confirmed_name("203.0.113.9", "out.good.example");
    let resolver = Resolver::start_with_faults(&zone, &["113.0.203.in-addr.arpa."], &[]);
    let mut node = node("rdns:*.good.example", &resolver).started();
    node.hit("203.0.113.9");
    let start = Instant::now();
    while node.listings().is_empty() {
        assert!(start.elapsed() < PROMISED);
        std::thread::sleep(Duration::from_millis(200));
    }
    node.stop();
    let mended = Resolver::start(&zone);
    node.configure(&mended.setting());
    node.start();
    node.await_listings(&[]);
}
