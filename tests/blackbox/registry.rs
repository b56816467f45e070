use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use serde_json::{Value, json};

use crate::support::mock::{Registry, network_24};
use crate::support::{Node, assert_contains, eventually};

fn outcomes(node: &Node, addresses: &str) -> Vec<String> {
    let describe = |row: Value| {
        row["first"]
            .as_str()
            .or(row["outcome"].as_str())
            .unwrap()
            .to_owned()
    };
    node.json(&format!("lookup {addresses}"))
        .into_iter()
        .map(describe)
        .collect()
}

#[test]
fn dumps_come_first_then_rdap_then_whois_and_answers_are_cached_by_address() {
    let rdap = Registry::rdap(|path| {
        if path.contains("203.0.113.") {
            (200, network_24(path))
        } else {
            (404, json!({}))
        }
    });
    let whois = Registry::whois(|query| {
        if query.contains("192.0.2.") {
            "inetnum: 192.0.2.0 - 192.0.2.9\n"
        } else {
            "%ERROR:101: none\n"
        }
        .into()
    });
    let node = Node::with_dump(
        "inetnum: 198.51/16\n\ninetnum: 198.51.100/25\n",
        &(rdap.as_rdap() + &whois.as_whois()),
    );
    let found = outcomes(
        &node,
        "198.51.100.1 198.51.100.200 203.0.113.1 203.0.113.1 203.0.113.2 192.0.2.1 2001:db8::1 2001:db8::2 10.0.0.1",
    );
    assert_eq!(
        found,
        [
            "198.51.100.0",
            "198.51.0.0",
            "203.0.113.0",
            "203.0.113.0",
            "203.0.113.0",
            "192.0.2.0",
            "not-found",
            "not-found",
            "not-found"
        ]
    );
    assert_eq!(
        rdap.queries(),
        [
            "/ip/203.0.113.1",
            "/ip/203.0.113.2",
            "/ip/192.0.2.1",
            "/ip/2001:db8::1"
        ]
    );
    assert_eq!(whois.queries(), ["-r 192.0.2.1", "-r 2001:db8::1"]);
    assert_eq!(node.listings(), [""; 0]);
}

#[test]
fn a_dump_is_indexed_once_again_when_it_changes_and_kept_when_it_breaks() {
    let node = Node::with_dump("inetnum: 203.0.113.0/24\n", "");
    let indexed_at = || {
        node.files("state")[0]
            .metadata()
            .unwrap()
            .modified()
            .unwrap()
    };
    assert_eq!(outcomes(&node, "203.0.113.9"), ["203.0.113.0"]);
    let first = indexed_at();
    assert_eq!(
        (outcomes(&node, "198.51.100.1"), indexed_at()),
        (vec!["not-found".into()], first)
    );
    node.write("dump.db", "inetnum: 203.0.113.8/29\nstatus: x\n");
    assert_eq!(outcomes(&node, "203.0.113.9"), ["203.0.113.8"]);
    node.write("dump.db", b"\x1f\x8b half a download");
    assert_eq!(outcomes(&node, "203.0.113.9"), ["203.0.113.8"]);
}

#[test]
fn redirects_stay_with_the_known_server_and_end() {
    let stranger = Registry::rdap(|path| (200, network_24(path)));
    let elsewhere = format!(
        "302\r\nLocation: http://127.0.0.1:{}/ip/203.0.113.2",
        stranger.port
    );
    let rdap = Registry::rdap(move |path| match path {
        "/ip/203.0.113.1" => ("301\r\nLocation: /moved/ip/203.0.113.1".into(), Value::Null),
        "/ip/203.0.113.2" => (elsewhere.clone(), Value::Null),
        "/ip/203.0.113.3" => (format!("301\r\nLocation: {path}"), Value::Null),
        _ => ("200".to_owned(), network_24(path)),
    });
    assert_eq!(
        outcomes(
            &Node::new(&rdap.as_rdap()),
            "203.0.113.1 203.0.113.2 203.0.113.3"
        ),
        ["203.0.113.0", "unavailable", "unavailable"]
    );
    assert_eq!((rdap.queries().len(), stranger.queries().len()), (7, 0));
}

#[test]
fn budgets_and_pauses_outlast_the_process() {
    let rdap = Registry::rdap(|path| {
        if path.contains("198.") {
            ("429\r\nRetry-After: 600", Value::Null)
        } else {
            ("200", network_24(path))
        }
    });
    let node = Node::new(&(rdap.as_rdap() + "registry.queries_per_day = 2"));
    let found = [
        "198.51.100.1",
        "198.51.100.2",
        "203.0.113.1",
        "203.0.113.2",
        "203.0.113.3",
    ]
    .map(|ip| outcomes(&node, ip).remove(0));
    assert_eq!(
        found,
        [
            "unavailable",
            "unavailable",
            "203.0.113.0",
            "203.0.113.0",
            "unavailable"
        ]
    );
    assert_eq!(rdap.queries().len(), 3);
    assert_contains(&node.run("status"), &["ARIN", "paused until", "429"]);
}

#[test]
fn contacts_are_fetched_only_when_asked_for() {
    let rdap = Registry::rdap(|path| match path {
        "/entity/A1-TEST" => (
            200,
            json!({"handle": "A1-TEST", "vcardArray": ["vcard", [["email", {}, "text", "NOC@example.net"]]]}),
        ),
        _ => (
            200,
            json!({"startAddress": "203.0.113.0", "endAddress": "203.0.113.255", "entities": [{"handle": "A1-TEST", "roles": ["administrative"]}]}),
        ),
    });
    let whois = Registry::whois(|query| {
        let person = if query.starts_with("-B") {
            "person: x\nnic-hdl: A1-TEST\ne-mail: noc@example.net\n"
        } else {
            ""
        };
        format!("inetnum: 203.0.113.0/24\nadmin-c: A1-TEST\n\n{person}")
    });
    for (registry, setting, last) in [
        (&rdap, rdap.as_rdap(), "/entity/A1-TEST"),
        (&whois, whois.as_whois(), "-B 203.0.113.9"),
    ] {
        let node = Node::new(&setting);
        assert_eq!(
            (
                node.json("lookup 203.0.113.9")[0].get("admin"),
                registry.queries().len()
            ),
            (None, 1)
        );
        assert_eq!(
            node.json("lookup --contacts 203.0.113.9 203.0.113.9")[1]["admin"],
            json!(["noc@example.net"])
        );
        assert_eq!(registry.queries()[1..], [last]);
    }
}

#[test]
fn an_aggregated_objects_assignment_size_comes_from_port_43() {
    let rdap = Registry::rdap(|_| {
        (
            200,
            json!({"startAddress": "2001:db8::", "endAddress": "2001:db8:f:ffff:ffff:ffff:ffff:ffff", "type": "AGGREGATED-BY-LIR"}),
        )
    });
    let whois = Registry::whois(|_| {
        "inet6num: 2001:db8::/44\nstatus: AGGREGATED-BY-LIR\nassignment-size:56\n".into()
    });
    let node = Node::new(&(rdap.as_rdap() + &whois.as_whois())).started();
    node.hit("2001:db8:2:193d::5");
    node.await_listings(&["2001:db8:2:1900::/56"]);
}

#[test]
fn a_stalled_registry_delays_no_listing_and_no_other_registry_and_its_queue_survives_a_crash() {
    let stalling = Arc::new(AtomicBool::new(true));
    let stalls = stalling.clone();
    let rdap = Registry::rdap(move |path| {
        while path.contains("198.51.") && stalls.load(Ordering::Relaxed) {
            std::thread::sleep(Duration::from_millis(20));
        }
        (200, network_24(path))
    });
    let mut node = Node::new(&rdap.as_rdap()).started();
    [
        "198.51.100.1",
        "198.51.101.1",
        "198.51.102.1",
        "203.0.113.9",
    ]
    .iter()
    .for_each(|source| node.hit(source));
    node.await_listings(&[
        "198.51.100.1",
        "198.51.101.1",
        "198.51.102.1",
        "203.0.113.0/24",
    ]);
    eventually(
        "two stalled queries, which is the limit, are under way",
        || rdap.queries().len() == 3,
    );
    node.crash();
    stalling.store(false, Ordering::Relaxed);
    node.start();
    node.await_listings(&[
        "198.51.100.0/24",
        "198.51.101.0/24",
        "198.51.102.0/24",
        "203.0.113.0/24",
    ]);
}

#[test]
fn sources_that_nothing_covers_are_looked_up_first() {
    let rdap = Registry::rdap(|path| (200, network_24(path)));
    let node = Node::new(&(rdap.as_rdap() + "registry.concurrency = 1"));
    for (number, source) in ["203.0.113.1", "203.0.113.2", "203.0.114.1"]
        .iter()
        .enumerate()
    {
        node.write(
            &format!("mail/new/{number}"),
            crate::support::mail::spam(source),
        );
    }
    node.run("ingest mail");
    assert_eq!(
        rdap.queries(),
        ["/ip/203.0.113.1", "/ip/203.0.114.1", "/ip/203.0.113.2"]
    );
}

#[test]
fn a_national_registrys_range_waits_for_port_43s_second_opinion() {
    let contact = json!({"roles": ["administrative"], "vcardArray": ["vcard", [["email", {}, "text", "desk@nic.ad.jp"]]]});
    for (key, mark) in [("entities", json!([contact])), ("country", json!("ID"))] {
        let rdap = Registry::rdap(move |_| {
            (
                200,
                json!({"startAddress": "203.0.0.0", "endAddress": "203.0.255.255", key: mark}),
            )
        });
        let has_failed = AtomicBool::new(false);
        let whois = Registry::whois(move |_| match has_failed.swap(true, Ordering::Relaxed) {
            false => "% try again later\n".into(),
            true => "inetnum: 203.0.0.0/16\n\ninetnum: 203.0.113.8/29\n".into(),
        });
        let node = Node::new(&(rdap.as_rdap() + &whois.as_whois())).started();
        node.hit("203.0.113.9");
        node.await_listings(&["203.0.113.8/29"]);
        assert_eq!(
            (whois.queries().len(), &node.status()["changes"]["widened"]),
            (2, &json!(1))
        );
    }
}

#[test]
fn a_range_with_a_rate_warning_counts_and_pauses_the_registry() {
    let whois = Registry::whois(|_| {
        "% Query rate limit exceeded. Reduced information.\n\ninetnum: 203.0.113.0/24\n".into()
    });
    assert_eq!(
        outcomes(&Node::new(&whois.as_whois()), "203.0.113.1 203.0.113.2"),
        ["203.0.113.0", "unavailable"]
    );
    assert_eq!(whois.queries().len(), 1);
}

const APNIC_DUMP: &str =
    "inetnum: 203.0.0.0 - 203.0.255.255\ncountry: JP\nstatus: ALLOCATED PORTABLE\nsource: APNIC\n";
const JPNIC_OBJECT: &str = "inetnum: 203.0.113.8 - 203.0.113.15\ncountry: JP\nsource: JPNIC\n";

#[test]
fn a_regional_dump_does_not_hide_a_national_registrys_object() {
    let whois = Registry::whois(|_| format!("{APNIC_DUMP}\n{JPNIC_OBJECT}"));
    let online = Node::with_dump(APNIC_DUMP, &whois.as_whois());
    assert_eq!(outcomes(&online, "203.0.113.9"), ["203.0.113.8"]);
    let alone = Node::with_dump(APNIC_DUMP, "");
    assert_eq!(outcomes(&alone, "203.0.113.9"), ["not-found"]);
    let both = Node::with_dump(&format!("{APNIC_DUMP}\n{JPNIC_OBJECT}"), "");
    assert_eq!(
        outcomes(&both, "203.0.113.9 203.0.113.99"),
        ["203.0.113.8", "203.0.0.0"]
    );
}

#[test]
fn a_broken_dump_disables_only_its_own_registrys_space() {
    let node = Node::new("registry.dumps = ['apnic.db', 'ripe.db.inetnum.gz']\n");
    node.write("apnic.db", "inetnum: 203.0.113.0/24\n");
    node.write("ripe.db.inetnum.gz", "<html>");
    assert_eq!(outcomes(&node, "203.0.113.9"), ["203.0.113.0"]);
    assert_contains(&node.run("lookup 193.0.0.1"), &["cannot index"]);
}

#[test]
fn status_says_when_ranges_wait_for_port_43() {
    let rdap = Registry::rdap(|path| {
        let mut network = network_24(path);
        network["country"] = json!("JP");
        (200, network)
    });
    let closed = format!(
        "registry.whois = '127.0.0.1:{}'\n",
        crate::support::free_port()
    );
    let node = Node::new(&(rdap.as_rdap() + &closed)).started();
    node.hit("203.0.113.9");
    eventually("the warning", || {
        node.run("status").contains("open outgoing TCP port 43")
    });
    assert_eq!(node.listings(), ["203.0.113.9"]);
}

#[test]
fn rdap_gives_the_administrator_and_not_his_abuse_desk() {
    let rdap = Registry::rdap(|path| {
        let card = json!(["vcard", [["email", {"type": "abuse"}, "text", "abuse@example.net"], ["email", {}, "text", "admin@example.net"]]]);
        let administrator = json!({"handle": "A", "roles": ["administrative"], "vcardArray": card});
        let provider = json!({"handle": "P", "roles": ["registrant"], "entities": [administrator]});
        let mut network = network_24(path);
        network["name"] = json!("ORG-AFNC1-AFRINIC");
        network["type"] = json!("ASSIGNED PI");
        network["entities"] =
            json!([{"handle": "C", "roles": ["registrant"], "entities": [provider]}]);
        (200, network)
    });
    let shown = Node::new(&rdap.as_rdap()).run("lookup --contacts 203.0.113.9");
    assert_contains(&shown, &["203.0.113.0/24", "admin@example.net"]);
    assert!(!shown.contains("abuse@"), "{shown}");
}
