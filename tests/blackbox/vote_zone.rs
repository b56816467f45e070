use std::net::UdpSocket;
use std::time::{Duration, Instant};

use hickory_proto::op::Message;
use hickory_proto::op::ResponseCode::{NXDomain, NoError, Refused};
use hickory_proto::rr::RecordType::{A, AAAA, ANY, NS, SOA, TXT};

use crate::support::dns::{VOTE, query, read_framed, reversed};
use crate::support::{Node, assert_contains, eventually};

#[test]
fn the_zone_answers_as_the_standards_ask_by_udp_and_tcp() {
    let node = Node::with_dump(
        "inetnum: 203.0.113.8 - 203.0.113.99\n\ninet6num: 2001:db8:1::/48\n",
        "",
    )
    .started();
    node.hit("203.0.113.9");
    node.hit("2001:db8:1::9");
    node.await_listings(&["203.0.113.8-203.0.113.99", "2001:db8:1::/48"]);
    let name = |ip| reversed(ip, VOTE);
    for (name, kind, code, answers) in [
        (name("203.0.113.8"), A, NoError, &[A][..]),
        (name("203.0.113.99").to_uppercase(), ANY, NoError, &[A, TXT]),
        (name("203.0.113.7"), A, NXDomain, &[]),
        (name("203.0.113.100"), TXT, NXDomain, &[]),
        (name("203.0.113.9"), AAAA, NoError, &[]),
        (name("2001:db8:1:ffff::"), A, NoError, &[A]),
        (name("2001:db8:2::"), A, NXDomain, &[]),
        (name("127.0.0.2"), ANY, NoError, &[A, TXT]),
        (name("::ffff:7f00:2"), A, NoError, &[A]),
        (name("127.0.0.1"), A, NXDomain, &[]),
        (name("::ffff:7f00:1"), A, NXDomain, &[]),
        // Unlisted, but the parents of IPv6 names.
        (name("2.0.0.1"), A, NoError, &[]),
        (name("0.0.0.0"), A, NoError, &[]),
        (name("1.2.3.4"), A, NXDomain, &[]),
        (format!("51.198.{VOTE}"), A, NoError, &[]),
        (format!("b.d.0.1.0.0.2.{VOTE}"), A, NoError, &[]),
        (format!("09.113.0.203.{VOTE}"), A, NXDomain, &[]),
        (format!("www.{VOTE}"), A, NXDomain, &[]),
        (VOTE.into(), SOA, NoError, &[SOA]),
        (VOTE.into(), NS, NoError, &[NS]),
        (format!("x{VOTE}"), A, Refused, &[]),
        ("example.org".into(), A, Refused, &[]),
    ] {
        for reply in [
            node.dns.ask(&name, kind),
            read_framed(&mut node.dns.send_tcp(&query(&name, kind))).unwrap(),
        ] {
            let kinds: Vec<_> = reply
                .answers
                .iter()
                .map(|record| record.record_type())
                .collect();
            assert_eq!(
                (reply.response_code, &kinds[..], reply.authoritative),
                (code, answers, code != Refused),
                "{name} {kind}"
            );
            assert_eq!(reply.queries[0].name.to_ascii(), format!("{name}."));
            let negative: Vec<_> = reply
                .authorities
                .iter()
                .map(|record| (record.record_type(), record.ttl))
                .collect();
            assert_eq!(
                negative,
                Vec::from_iter((answers.is_empty() && code != Refused).then_some((SOA, 60))),
                "{name}"
            );
        }
    }
    assert_eq!(
        node.dns.text(VOTE, "203.0.113.50"),
        "203.0.113.8-203.0.113.99: a host in this network sent mail to a spamtrap"
    );
}

#[test]
fn commands_reach_a_running_daemon_within_a_second_and_raise_the_serial() {
    let mut node = Node::new("");
    node.run("add 198.51.100.0/24");
    node.start();
    let mut serial = node.dns.serial();
    for (command, ip, listed) in [
        ("add 203.0.113.0/24", "203.0.113.9", true),
        ("remove 203.0.113.9", "203.0.113.9", false),
        ("remove 198.51.0.0/16", "198.51.100.1", false),
    ] {
        assert_ne!(node.dns.lists(ip), listed);
        node.run(command);
        let start = Instant::now();
        eventually(command, || node.dns.lists(ip) == listed);
        assert!(start.elapsed() < Duration::from_secs(1));
        assert!(std::mem::replace(&mut serial, node.dns.serial()) < serial);
    }
    node.stop();
    node.start();
    assert_eq!(
        (
            node.dns.serial(),
            node.dns.lists("203.0.113.8"),
            node.dns.lists("203.0.113.9")
        ),
        (serial, true, false)
    );
}

#[test]
fn a_listing_expires_and_why_tells_its_story() {
    let node = Node::with_dump(
        "inetnum: 203.0.113.0/24\nnetname: EXAMPLE\n",
        "listing.lifetime = '4s'",
    )
    .started();
    node.hit("203.0.113.9");
    eventually("it is widened", || node.dns.lists("203.0.113.1"));
    assert_contains(
        &node.run("why 203.0.113.1"),
        &[
            "is listed",
            "203.0.113.0/24 (EXAMPLE)",
            "came from a neighbour",
            "from 203.0.113.9",
        ],
    );
    eventually("it expires", || !node.dns.lists("203.0.113.9"));
    assert_contains(
        &node.run("why 203.0.113.9"),
        &[
            "is not listed",
            "listed 203.0.113.9",
            "widened 203.0.113.0/24",
            "expired 203.0.113.0/24",
        ],
    );
}

/// Sends `count` queries at once from `client` to `server`, and returns the replies that come from there.
fn burst(client: &str, server: (&str, u16), count: usize) -> Vec<Message> {
    let socket = UdpSocket::bind((client, 0)).unwrap();
    let mut reply = [0; 512];
    socket.connect(server).unwrap();
    socket
        .set_read_timeout(Some(Duration::from_secs(1)))
        .unwrap();
    (0..count).for_each(|_| {
        _ = socket
            .send(&query(&reversed("127.0.0.2", VOTE), A).to_vec().unwrap())
            .unwrap()
    });
    (0..count)
        .map_while(|_| {
            socket
                .recv(&mut reply)
                .ok()
                .map(|length| Message::from_vec(&reply[..length]).unwrap())
        })
        .collect()
}

#[test]
fn a_wildcard_listener_replies_from_the_address_that_was_asked() {
    let mut node = Node::new("");
    node.configure(&format!(
        "dns.listen = ['0.0.0.0:{0}', '[::]:{0}']",
        node.dns.port
    ));
    node.start();
    assert_eq!(
        burst("127.0.0.1", ("127.0.0.77", node.dns.port), 100).len(),
        100
    );
    if UdpSocket::bind("[::1]:0").is_ok() {
        assert_eq!(burst("::1", ("::1", node.dns.port), 3).len(), 3);
    }
}

#[test]
fn rate_limiting_truncates_or_drops_but_spares_exempt_networks_and_tcp() {
    let node =
        Node::new("dns = { rate_limit = 10, rate_limit_exempt = ['127.0.1.0/24'] }").started();
    let server = ("127.0.0.1", node.dns.port);
    let (slipped, answered): (Vec<_>, Vec<_>) = burst("127.0.0.1", server, 100)
        .into_iter()
        .partition(|reply| reply.truncation);
    // The burst may straddle two seconds.
    assert!(
        (10..=20).contains(&answered.len()) && (39..=46).contains(&slipped.len()),
        "{} {}",
        answered.len(),
        slipped.len()
    );
    assert!(
        slipped
            .iter()
            .all(|reply| reply.answers.is_empty() && reply.queries.len() == 1)
    );
    assert_eq!(
        burst("127.0.1.1", server, 100)
            .iter()
            .filter(|reply| reply.answers.len() == 1)
            .count(),
        100
    );
    assert!((0..30).all(|_| {
        read_framed(&mut node.dns.send_tcp(&query(VOTE, SOA)))
            .unwrap()
            .answers
            .len()
            == 1
    }));
}
