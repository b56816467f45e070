use std::net::UdpSocket;
use std::time::{Duration, Instant};

use hickory_proto::op::{Message, OpCode, ResponseCode};
use hickory_proto::rr::rdata::SOA;
use hickory_proto::rr::{Name, RData, Record, RecordType};

use crate::support::dns::{INFO, VOTE, WORK, peer, query, read_framed, reversed};
use crate::support::letters::{DELIST, REGISTRY};
use crate::support::mock::{Peer, Resolver};
use crate::support::{Node, assert_contains, eventually};

const OPEN: &str = "dns.allow_transfer = ['127.0.0.0/8']\n";
const KEY: &str =
    "[[keys]]\nname = 'shared'\nsecret = 'MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3ODlhYmNkZWY='\n";

/// The first message of a transfer: its code, and each record in short.
fn transfer(node: &Node, zone: &str, since: Option<u32>) -> (ResponseCode, Vec<String>) {
    let mut question = query(
        zone,
        if since.is_some() {
            RecordType::IXFR
        } else {
            RecordType::AXFR
        },
    );
    let soa = |serial| RData::SOA(SOA::new(Name::root(), Name::root(), serial, 0, 0, 0, 0));
    question.add_authorities(
        since
            .map(|serial| Record::from_rdata(question.queries[0].name.clone(), 0, soa(serial)))
            .into_iter()
            .collect::<Vec<_>>(),
    );
    let reply = read_framed(&mut node.dns.send_tcp(&question)).unwrap();
    let short = |record: &Record| {
        format!(
            "{} {}",
            record.name.to_ascii().replace(&format!("{zone}."), "@"),
            record.record_type()
        )
    };
    (
        reply.response_code,
        reply.answers.iter().map(short).collect(),
    )
}

#[test]
fn transfers_are_closed_by_default_and_incremental_where_history_reaches() {
    let mut node = Node::new("").started();
    assert_eq!(transfer(&node, VOTE, None).0, ResponseCode::Refused);
    node.run("add 198.51.100.0/24 203.0.113.1");
    node.configure(OPEN);
    node.start();
    assert_eq!(transfer(&node, WORK, None).0, ResponseCode::Refused);
    let before = node.dns.serial();
    let whole = transfer(&node, VOTE, None).1;
    assert_eq!(
        whole[whole.len() - 5..],
        [
            "*.100.51.198.@ A",
            "*.100.51.198.@ TXT",
            "1.113.0.203.@ A",
            "1.113.0.203.@ TXT",
            "@ SOA"
        ]
    );

    for command in [
        "add 192.0.2.1",
        "remove 203.0.113.1 192.0.2.1",
        "add 203.0.113.2",
    ] {
        let serial = node.dns.serial();
        node.run(command);
        eventually("the change is served", || node.dns.serial() > serial);
    }
    let delta = [
        "@ SOA",
        "@ SOA",
        "1.113.0.203.@ A",
        "1.113.0.203.@ TXT",
        "@ SOA",
        "2.113.0.203.@ A",
        "2.113.0.203.@ TXT",
        "@ SOA",
    ];
    assert_eq!(transfer(&node, VOTE, Some(before)).1, delta);
    assert_eq!(transfer(&node, VOTE, Some(node.dns.serial())).1, ["@ SOA"]);
    assert_eq!(
        transfer(&node, VOTE, Some(before - 1)).1[..2],
        ["@ SOA", "@ NS"]
    );
}

#[test]
fn three_nodes_carry_a_hit_and_its_delisting_within_two_seconds() {
    let mut nodes = ["drbl.example.org", "b.example", "c.example"].map(|domain| {
        (
            domain,
            Node::with_dump(
                REGISTRY,
                &format!("{OPEN}{DELIST}zone.domain = '{domain}'\n{KEY}"),
            ),
        )
    });
    let ports = nodes
        .each_ref()
        .map(|(domain, node)| (*domain, node.dns.port));
    for (own, node) in &mut nodes {
        let others = || ports.iter().filter(|(domain, _)| domain != own);
        let notify: Vec<_> = others()
            .map(|(_, port)| format!("127.0.0.1:{port}"))
            .collect();
        let peers: String = others()
            .map(|(domain, port)| peer(&format!("vote.{domain}"), *port, 1.0) + "key = 'shared'\n")
            .collect();
        node.configure(&format!(
            "dns = {{ notify = {notify:?}, notify_key = 'shared', transfer_keys = ['shared'] }}\n{peers}"
        ));
        node.start();
    }
    let (_, first) = &nodes[0];
    let others = &nodes[1..];
    eventually("the peers have copies", || {
        others
            .iter()
            .all(|(_, node)| node.status()["peers"][0]["counts"] == true)
    });
    let within_two_seconds = |listed| {
        let start = Instant::now();
        eventually("the others follow", || {
            others.iter().all(|(domain, node)| {
                node.dns.lists_in(&format!("work.{domain}"), "203.0.113.1") == listed
            })
        });
        assert!(
            start.elapsed() < Duration::from_secs(2),
            "{:?}",
            start.elapsed()
        );
    };
    first.hit("203.0.113.9");
    within_two_seconds(true);
    assert!(!others[0].1.dns.lists_in("vote.b.example", "203.0.113.1"));
    assert_eq!(
        transfer(first, VOTE, None).0,
        ResponseCode::Refused,
        "a transfer without the key"
    );
    first.confirm(&first.challenge("noc@example.net", "203.0.113.9"));
    within_two_seconds(false);
}

#[test]
fn votes_add_up_exactly_where_they_overlap() {
    let everywhere = "*.113.0.203 A 127.0.0.2";
    let peers = [
        ("vote.a.example", 0.7, everywhere),
        (
            "vote.b.example",
            0.2,
            "*.0.203 A 127.9.9.9\n9.113.0.203 TXT not-a-vote\n*.113.0.203 A 127.0.0.3",
        ),
        (
            "vote.c.example",
            0.1,
            "1.113.0.203 A 127.0.0.2\n9.113.0.203 A 127.0.0.2\n25.113.0.203 A 127.0.0.2\n3.113.0.203 A 192.0.2.1",
        ),
    ];
    let settings: String = peers
        .iter()
        .map(|(zone, weight, lines)| peer(zone, Peer::start(zone, 1, lines).port, *weight))
        .collect();
    let resolver = Resolver::start("example.com. TXT \"v=spf1 ip4:192.0.2.7 -all\"");
    let node = Node::new(&format!(
        "{}{DELIST}intake.trusted_relays = ['203.0.113.25']\n{settings}",
        resolver.setting()
    ))
    .started();
    eventually("all are counted", || node.dns.lists_in(WORK, "203.0.113.1"));
    assert_eq!(
        ["203.0.113.2", "203.0.113.3", "203.0.113.9", "203.0.113.25"]
            .map(|ip| node.dns.lists_in(WORK, ip)),
        [false; 4]
    );
    assert_contains(
        &node.dns.text(WORK, "203.0.113.1"),
        &["vote.a.example@127.0.0.1", "vote.c.example@127.0.0.1"],
    );
    assert_contains(
        &node.dns.text(INFO, "203.0.113.2"),
        &[" 0.7; vote.b.example@", " 0.2; sum 0.9, threshold 1"],
    );
    let info = |ip| node.dns.ask(&reversed(ip, INFO), RecordType::A);
    assert!(
        info("203.0.113.1").answers.is_empty()
            && info("198.51.100.1").response_code == ResponseCode::NXDomain
    );
    assert_contains(
        &node.run("why 203.0.113.1"),
        &[
            "not listed in vote.",
            "It is in work.drbl.example.org: its votes weigh 1",
            "vote.c.example@",
        ],
    );
    assert_eq!(
        node.run("export --zone work --format cidr"),
        "203.0.113.1/32\n"
    );
    assert_contains(
        &node.challenge("user@example.com", "203.0.113.1").body,
        &["vote.a.example, contact abuse@example.net"],
    );
}

#[test]
fn a_bad_peer_is_set_aside_with_its_reason_and_the_others_go_on() {
    let mark = Node::new("")
        .run("export --zone work --format bind")
        .lines()
        .find(|line| line.starts_with("@ IN TXT"))
        .unwrap()
        .to_owned();
    let bad = [
        (
            "closed.example",
            "1.0.0.127 A 127.0.0.2".to_owned(),
            "lists 127.0.0.1",
        ),
        (
            "greedy.example",
            (20..50)
                .map(|octet| format!("*.{octet} A 127.0.0.2\n"))
                .collect(),
            "11.7% of IPv4",
        ),
        (
            "large.example",
            (0..99)
                .map(|octet| format!("{octet}.0.0.11 A 127.0.0.2\n"))
                .collect(),
            "work.max_records",
        ),
        ("renamed.example", mark, "is a work zone"),
    ];
    let good = Peer::start("good.example", 1, "1.113.0.203 A 127.0.0.2");
    let stalled = Peer::start("stalled.example", 1, "");
    stalled.hang();
    let settings: String = bad
        .iter()
        .map(|(zone, lines, _)| {
            peer(
                zone,
                Peer::start(zone, 1, &format!("{lines}\n2.113.0.203 A 127.0.0.2")).port,
                1.0,
            )
        })
        .collect();
    let node = Node::new(&format!(
        "work.max_records = 50\n{}{settings}{}",
        peer("stalled.example", stalled.port, 1.0),
        peer("good.example", good.port, 1.0)
    ))
    .started();
    eventually("the good peer counts", || {
        node.dns.lists_in(WORK, "203.0.113.1")
    });
    for (zone, _, reason) in &bad {
        eventually(reason, || {
            node.run("status")
                .lines()
                .any(|line| line.contains(&format!("{zone} is set aside")) && line.contains(reason))
        });
    }
    assert!(!node.dns.lists_in(WORK, "203.0.113.2"));
    good.publish(2, "* A 127.0.0.2");
    eventually("a list that closes down loses its votes", || {
        !node.dns.lists_in(WORK, "203.0.113.1")
    });
    eventually("the stall is named", || {
        node.run("status")
            .contains("stalled.example is set aside: the answer stalled")
    });
}

#[test]
fn the_last_good_copy_outlasts_a_restart_but_not_its_expiry() {
    let other = Peer::start("vote.a.example", 1, "1.113.0.203 A 127.0.0.2");
    let mut node = Node::new(&peer("vote.a.example", other.port, 1.0)).started();
    other.publish(2, "2.113.0.203 A 127.0.0.2");
    eventually("the refresh timer brings the change", || {
        node.dns.lists_in(WORK, "203.0.113.2")
    });
    other.hang();
    node.crash();
    node.start();
    assert_eq!(
        [
            node.dns.lists_in(WORK, "203.0.113.1"),
            node.dns.lists_in(WORK, "203.0.113.2")
        ],
        [false, true]
    );
    eventually("the copy expires", || {
        !node.dns.lists_in(WORK, "203.0.113.2")
    });

    let mut notice = query("vote.a.example", RecordType::SOA);
    notice.metadata.op_code = OpCode::Notify;
    for (sender, expected) in [
        ("127.0.0.1:0", ResponseCode::NoError),
        ("127.0.0.9:0", ResponseCode::Refused),
    ] {
        let socket = UdpSocket::bind(sender).unwrap();
        let mut reply = [0; 512];
        socket
            .send_to(&notice.to_vec().unwrap(), ("127.0.0.1", node.dns.port))
            .unwrap();
        let length = socket.recv(&mut reply).unwrap();
        assert_eq!(
            Message::from_vec(&reply[..length]).unwrap().response_code,
            expected
        );
    }
}

#[test]
fn settings_that_would_feed_back_or_do_nothing_are_caught() {
    assert_contains(
        &Node::new(&peer("WORK.drbl.example.net.", 53, 1.0)).fail("check", 1),
        &["is a work zone"],
    );
    assert_contains(
        &Node::new(&peer(VOTE, 53, 1.0)).fail("check", 1),
        &["our own zone"],
    );
    assert_contains(
        &Node::new("work = { threshold = 2, own_weight = 1.5 }").fail("check", 1),
        &["work.own_weight: 1.5"],
    );
    assert_contains(
        &Node::new(&peer("vote.a.example", 53, 0.8)).run("check"),
        &["vote.a.example can never matter"],
    );
}

#[test]
fn every_export_imports_again_and_a_zones_file_becomes_settings() {
    let node = Node::new("");
    let expected = "2.6.0.0/16\n203.0.113.8/29\n203.0.113.16/32\n2001:db8::/47\n";
    node.run("add 2.6.0.0/16 203.0.113.8-203.0.113.16 2001:db8::/47");
    for format in ["bind", "rbldnsd", "cidr"] {
        let other = Node::new("");
        other.write("zone", node.run(&format!("export --format {format}")));
        other.run("import zone");
        assert_eq!(other.run("export --format cidr"), expected, "{format}");
    }
    let mut node = node;
    node.write("zones", format!("{VOTE}  2\tns.example.org\n# friends\nvote.drbl.example.net. .8 ns.example.net\nvote.b.example 1 192.0.2.53\n"));
    node.configure(&node.run("import zones"));
    assert_contains(
        &node.run("status"),
        &[
            "own weight 2, 2 peers",
            "vote.drbl.example.net@ns.example.net, weight 0.8",
        ],
    );
    node.write(
        "zones",
        "vote.a.example 1 ns.example.net\nwork.b.example 1 ns.example.net\n",
    );
    assert_contains(
        &node.fail("import zones", 1),
        &["zones, line 2", "work zone"],
    );
}

#[test]
fn a_lowered_limit_applies_to_the_copy_in_hand() {
    let other = Peer::start("vote.a.example", 1, "*.45 A 127.0.0.2");
    let mut node = Node::new(&peer("vote.a.example", other.port, 1.0)).started();
    eventually("the peer counts", || node.dns.lists_in(WORK, "45.0.0.1"));
    node.configure("work.max_share = 0.1");
    node.reload();
    eventually("it is set aside", || !node.dns.lists_in(WORK, "45.0.0.1"));
}

#[test]
fn a_peer_follows_by_differences_across_our_crash_and_is_appraised() {
    let mut origin = Node::new("dns.allow_transfer = ['127.0.0.1']").started();
    origin.run("add 203.0.0.0/16");
    eventually("it is served", || origin.dns.lists("203.0.113.9"));
    let mut follower = Node::new(&format!(
        "zone.domain = 'drbl.example.net'\n{}",
        peer(VOTE, origin.dns.port, 0.0)
    ))
    .started();
    let ranges = |follower: &Node| follower.json("peers")[0]["ranges"].as_u64();
    eventually("the first copy is in", || ranges(&follower) == Some(1));
    follower.stop();
    origin.run("remove 203.0.113.9");
    eventually("the hole is served", || !origin.dns.lists("203.0.113.9"));
    origin.crash();
    origin.start();
    follower.start();
    eventually("the difference is in", || ranges(&follower) == Some(2));
    eventually("it came by IXFR", || follower.log().contains("by IXFR"));

    follower.hit("203.0.113.9");
    follower.hit("203.0.113.10");
    follower.write("letter", crate::support::mail::spam("203.0.5.5"));
    follower.run("wanted letter");
    assert_contains(
        &follower.run("peers"),
        &[
            "50% (1 of 2)",
            "it lists 1 of 1 sender",
            "weight 0: it lists more",
        ],
    );
}

#[test]
fn the_work_zone_is_closed_and_each_zone_names_only_the_servers_that_carry_it() {
    use hickory_proto::op::ResponseCode;
    use hickory_proto::rr::RecordType;

    use crate::support::dns::{query, read_framed};

    let mut node = Node::new("zone.nameservers = ['ns.example.org', 'ns2.example.org']\ndns.allow_transfer = ['127.0.0.1']").started();
    let servers = |node: &Node| {
        [VOTE, WORK, INFO].map(|zone| node.dns.ask(zone, RecordType::NS).answers.len())
    };
    let transfer = |node: &Node| {
        read_framed(&mut node.dns.send_tcp(&query(WORK, RecordType::AXFR)))
            .unwrap()
            .response_code
    };
    assert_eq!(
        (servers(&node), transfer(&node)),
        ([2, 1, 1], ResponseCode::Refused)
    );
    node.configure("dns.allow_work_transfer = ['127.0.0.1']\nwork.weights.dyn = 1\n[dynamic]");
    node.reload();
    eventually("the work zone is open", || {
        transfer(&node) == ResponseCode::NoError
    });
    assert_eq!(servers(&node), [2, 2, 1]);
    assert_contains(&node.run("check"), &["cannot be transferred"]);
}

#[test]
fn a_malformed_edns_query_gets_formerr_with_opt() {
    let node = Node::new("").started();
    let socket = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    socket
        .set_read_timeout(Some(std::time::Duration::from_secs(10)))
        .unwrap();
    // The OPT record promises nine bytes of options, and has none.
    let query = b"\0\x01\0\0\0\x01\0\0\0\0\0\x01\x01a\0\0\x01\0\x01\0\0\x29\x04\0\0\0\0\0\0\x09";
    socket.send_to(query, ("127.0.0.1", node.dns.port)).unwrap();
    let mut reply = [0; 512];
    let length = socket.recv(&mut reply).unwrap();
    let reply = hickory_proto::op::Message::from_vec(&reply[..length]).unwrap();
    assert!(
        reply.response_code == hickory_proto::op::ResponseCode::FormErr && reply.edns.is_some()
    );
}

#[test]
fn transfers_leave_from_the_address_that_we_listen_on() {
    let origin = Node::new("dns.allow_transfer = ['127.0.0.7']").started();
    origin.run("add 203.0.113.0/24");
    let mut follower = Node::new(&format!(
        "zone.domain = 'drbl.example.net'\n{}",
        peer(VOTE, origin.dns.port, 1.0)
    ));
    follower.configure(&format!(
        "dns.listen = ['127.0.0.7:{0}', '127.0.0.1:{0}']",
        follower.dns.port
    ));
    follower.start();
    eventually("the zone is copied", || {
        follower.json("peers")[0]["serial"].is_number()
    });
}
