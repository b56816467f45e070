//! Stock servers carry the work zone, sign it, and hand out differences.

use hickory_proto::rr::RecordType;

use super::name_servers::NameServer;
use super::name_servers::Software::{Bind, Knot, Nsd, Unbound};
use super::peering::{key, secondary};
use crate::support::dns::{VOTE, WORK, peer};
use crate::support::mail::spam;
use crate::support::mock::Peer;
use crate::support::{Node, assert_contains, eventually};

const OPEN: &str = "dns = { allow_transfer = ['127.0.0.1'], allow_work_transfer = ['127.0.0.1'], transfer_keys = ['transfer'] }\n";

fn notify(node: &mut Node, servers: &[NameServer]) {
    let targets: Vec<_> = servers
        .iter()
        .map(|server| format!("127.0.0.1:{}", server.dns.port))
        .collect();
    node.configure(&format!("dns.notify = {targets:?}"));
    node.reload();
}

#[test]
#[ignore = "needs NSD, Knot and BIND"]
fn secondaries_follow_all_that_changes_the_work_zone() {
    let other = Peer::start("vote.a.example.", 1, "*.113.0.203 A 127.0.0.2");
    let mut node = Node::new(&format!(
        "{OPEN}{}{}",
        key(),
        peer("vote.a.example", other.port, 1.0)
    ))
    .started();
    eventually("the peer counts", || node.dns.lists_in(WORK, "203.0.113.1"));
    let servers = [(Nsd, "nsd.conf"), (Knot, "knot.conf"), (Bind, "named.conf")]
        .map(|(software, sample)| secondary(software, sample, &node));
    notify(&mut node, &servers);
    let probes: Vec<_> = (0..40)
        .map(|host| format!("203.0.113.{host}"))
        .chain(["203.0.114.1", "2001:db8::1", "127.0.0.2"].map(String::from))
        .collect();
    let agree = |node: &Node, what: &str| {
        for server in &servers {
            eventually(
                &format!("{:?} agrees after {what}", server.software),
                || {
                    server.dns.serial_of(WORK) == node.dns.serial_of(WORK)
                        && probes.iter().all(|ip| {
                            server.dns.lists_in(WORK, ip) == node.dns.lists_in(WORK, ip)
                                && server.dns.text(WORK, ip) == node.dns.text(WORK, ip)
                        })
                },
            );
        }
    };
    agree(&node, "the start");
    assert_contains(
        &servers[0].dns.ask(WORK, RecordType::TXT).to_string(),
        &["not a source of votes"],
    );
    let whole_transfers = |node: &Node| {
        node.log()
            .lines()
            .filter(|line| line.contains("work zone's") && line.contains("by AXFR"))
            .count()
    };
    let at_first = whole_transfers(&node);
    let mut random = fastrand::Rng::with_seed(17);
    for serial in 2..14 {
        let host = |random: &mut fastrand::Rng| format!("203.0.113.{}", random.u8(..40));
        node.hit(&host(&mut random));
        node.write("letter", spam(&host(&mut random)));
        node.run("wanted letter");
        node.run(&format!("never add {}", host(&mut random)));
        node.run(
            [
                "add 2001:db8::/48 203.0.113.16/29",
                "remove 2001:db8::/64 203.0.113.18",
            ][serial as usize % 2],
        );
        let is_wide = random.bool();
        other.publish(
            serial,
            if is_wide {
                "*.113.0.203 A 127.0.0.2\n*.114.0.203 A 127.0.0.2"
            } else {
                "*.113.0.203 A 127.0.0.2"
            },
        );
        eventually("the peer's change counts", || {
            node.dns.lists_in(WORK, "203.0.114.1") == is_wide
        });
        agree(&node, "a change");
    }
    assert_eq!(whole_transfers(&node), at_first);

    std::thread::sleep(std::time::Duration::from_secs(1));
    let serial = node.dns.serial_of(WORK);
    node.start();
    std::thread::sleep(std::time::Duration::from_secs(1));
    assert_eq!(
        node.dns.serial_of(WORK),
        serial,
        "a restart changed the serial"
    );
    node.configure("work = { threshold = 2, own_weight = 2 }");
    node.reload();
    eventually("the serial follows the weights", || {
        node.dns.serial_of(WORK) != serial
    });
    agree(&node, "new weights");
}

#[test]
#[ignore = "needs Knot, Unbound and dig"]
fn knot_signs_both_zones_and_unbound_validates_them() {
    let mut node = Node::new(&format!("{OPEN}{}", key())).started();
    node.run("add 203.0.113.0/24");
    let knot = [secondary(Knot, "knot-dnssec.conf", &node)];
    notify(&mut node, &knot);
    let port = knot[0].dns.port;
    let mut config = " module-config: \"validator iterator\"\n cache-max-negative-ttl: 0\n aggressive-nsec: no\n".to_owned();
    let mut stubs = format!("stub-zone:\n name: .\n stub-addr: 127.0.0.1@{port}\n");
    for zone in [VOTE, WORK] {
        let keys = || super::dig(port, &format!("+short +nosplit {zone} DNSKEY"));
        eventually("the zone is signed", || keys().contains("257 "));
        config.extend(
            keys()
                .lines()
                .filter(|key| key.starts_with("257 "))
                .map(|key| format!(" trust-anchor: \"{zone} DNSKEY {key}\"\n")),
        );
        stubs += &format!("stub-zone:\n name: {zone}\n stub-addr: 127.0.0.1@{port}\n");
    }
    let unbound = NameServer::start(Unbound, &(config + &stubs), &[]);
    node.hit("198.51.100.9");
    for zone in [VOTE, WORK] {
        eventually("Knot has the hit", || {
            knot[0].dns.lists_in(zone, "198.51.100.9")
        });
        for (name, expected) in [
            ("9.113.0.203", "127.0.0.2"),
            ("9.100.51.198", "127.0.0.2"),
            ("1.2.0.192", "NXDOMAIN"),
        ] {
            assert_contains(
                &super::dig(unbound.dns.port, &format!("+dnssec {name}.{zone}")),
                &[" ad;", expected],
            );
        }
    }
}

/// One node's zone reaches another through each stock server, by differences.
#[test]
#[ignore = "needs NSD, Knot and BIND"]
fn differences_are_taken_from_stock_servers() {
    let mut origin = Node::new("dns.allow_transfer = ['127.0.0.1']").started();
    origin.run("add 203.0.0.0/16");
    let port = origin.dns.port;
    let servers = [
(Nsd, format!("zone:\n name: {VOTE}\n request-xfr: 127.0.0.1@{port} NOKEY\n allow-notify: 127.0.0.1 NOKEY\n provide-xfr: 127.0.0.1 NOKEY\n store-ixfr: yes\n")),
(Knot, format!("remote:\n - id: o\n   address: 127.0.0.1@{port}\nacl:\n - id: a\n   address: 127.0.0.1\n   action: [notify, transfer]\nzone:\n - domain: {VOTE}\n   master: o\n   acl: a\n")),
(Bind, format!("zone \"{VOTE}\" {{ type secondary; primaries {{ 127.0.0.1 port {port}; }}; file \"z\"; max-ixfr-ratio unlimited; allow-transfer {{ any; }}; }};\n")),
].map(|(software, zones)| NameServer::start(software, &zones, &[]));
    notify(&mut origin, &servers);
    for (number, server) in servers.iter().enumerate() {
        let caught_up = || {
            eventually("the server has caught up", || {
                server.dns.serial_of(VOTE)
                    == Some(origin.status()["serial"].as_u64().unwrap() as u32)
            })
        };
        caught_up();
        let mut follower = Node::new(&format!(
            "zone.domain = 'drbl.example.net'\n{}",
            peer(VOTE, server.dns.port, 1.0)
        ))
        .started();
        let lists = |follower: &Node, ip: &str| follower.dns.lists_in("work.drbl.example.net", ip);
        let hole = format!("203.0.{number}.9");
        eventually("the first copy counts", || lists(&follower, &hole));
        origin.run(&format!("remove {hole}"));
        caught_up();
        follower.start();
        eventually("the hole has arrived", || !lists(&follower, &hole));
        assert!(lists(&follower, &format!("203.0.{number}.10")) && lists(&follower, "203.0.200.1"));
        eventually(&format!("{:?} gave a difference", server.software), || {
            follower.log().contains("by IXFR")
        });
    }
}
