use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::name_servers::NameServer;
use super::name_servers::Software::{self, Bind, Knot, Nsd, Rbldnsd, Unbound};
use crate::support::dns::{INFO, VOTE, WORK, peer};
use crate::support::{Node, assert_contains, eventually};

const SECRET: &str = "UkVQTEFDRS1USElTLVNFQ1JFVC1XSVRILVlPVVItT1dO";

pub fn key() -> String {
    format!("[[keys]]\nname = 'transfer'\nsecret = '{SECRET}'\n")
}

/// Voter n of the six lists 203.0.113.x where bit n of x is set, so every combination is there.
#[test]
#[ignore = "needs NSD"]
fn drbls_standard_example_holds() {
    let tenths = [10, 10, 8, 4, 4, 4];
    let hosts = |voter: usize| (0..64).filter(move |host| host >> voter & 1 == 1);
    // The padding makes each signed transfer several messages long.
    let zone_file = |voter| {
        let votes = hosts(voter).map(|host| format!("{host}.113.0.203 A 127.0.0.2\n"));
        let padding = (0..4000).map(|n| format!("padding{n} TXT \"{n:050}\"\n"));
        format!(
            "@ 60 SOA ns.example.net. me.example.net. 1 600 60 9999 60\n@ NS ns.example.net.\n{}",
            votes.chain(padding).collect::<String>()
        )
    };
    let files: Vec<_> = (1..6)
        .map(|voter| (format!("vote.p{voter}.example"), zone_file(voter)))
        .collect();
    let zones: String = files
        .iter()
        .map(|(zone, _)| {
            format!("zone:\n name: {zone}\n zonefile: {zone}\n provide-xfr: 127.0.0.1 transfer\n")
        })
        .collect();
    let files: Vec<_> = files
        .iter()
        .map(|(zone, text)| (zone.as_str(), text.as_str()))
        .collect();
    let nsd = NameServer::start(
        Nsd,
        &format!("key:\n name: transfer\n algorithm: hmac-sha256\n secret: {SECRET}\n{zones}"),
        &files,
    );

    let peers: String = (1..6)
        .map(|voter| {
            peer(
                files[voter - 1].0,
                nsd.dns.port,
                f64::from(tenths[voter]) / 10.0,
            ) + "key = 'transfer'\n"
        })
        .collect();
    let node = Node::new(&(peers + &key()));
    node.run(&format!(
        "add {}",
        hosts(0)
            .map(|host| format!("203.0.113.{host}"))
            .collect::<Vec<_>>()
            .join(" ")
    ));
    let node = node.started();
    eventually("all peers count", || {
        node.dns.text(INFO, "203.0.113.63").contains("sum 4,")
    });
    for host in 0..64 {
        let sum: u8 = (0..6)
            .filter(|voter| host >> voter & 1 == 1)
            .map(|voter| tenths[voter])
            .sum();
        assert_eq!(
            node.dns.lists_in(WORK, &format!("203.0.113.{host}")),
            sum >= 10,
            "voters {host:06b}"
        );
    }
}

fn ip(bits: u128) -> String {
    u32::try_from(bits)
        .map_or(IpAddr::from(Ipv6Addr::from(bits)), |bits| {
            Ipv4Addr::from(bits).into()
        })
        .to_string()
}

/// Adds and removes random ranges, and returns addresses at and around their edges. The areas are
/// where the two families' names collide.
fn change_at_random(node: &Node, random: &mut fastrand::Rng) -> Vec<String> {
    let areas = [
        (2 << 24, 12),
        (0x0206_0000, 17),
        (0x0309_0800, 11),
        (203 << 24, 20),
        (0x2001_0db8 << 96, 96),
        (0x2600 << 112, 113),
        (0x3000 << 112, 100),
    ];
    let mut probes = Vec::new();
    for (command, shrink) in [("add", 1), ("add", 4), ("remove", 5)] {
        let mut ranges = Vec::new();
        for (base, bits) in areas {
            let first = base + random.u128(..1 << bits);
            let length = random.u128(..1 << (bits - shrink));
            // IPv6 ranges mostly fall on a boundary; IPv4 ranges anywhere.
            let unit = if bits > 32 && random.u8(..4) > 0 {
                (1 << (bits - 12)) - 1
            } else {
                0
            };
            let last = (first + length) | unit;
            let first = first & !unit;
            ranges.push(format!("{}-{}", ip(first), ip(last)));
            probes.extend(
                [
                    first - 1,
                    first,
                    last,
                    last + 1,
                    random.u128(first..=last),
                    base + 1,
                    base + random.u128(..1 << bits),
                ]
                .map(ip),
            );
        }
        node.run(&format!("{command} {}", ranges.join(" ")));
    }
    probes
}

pub fn secondary(software: Software, sample: &str, node: &Node) -> NameServer {
    let port = node.dns.port;
    let sample = std::fs::read_to_string(format!(
        "{}/samples/secondaries/{sample}",
        env!("CARGO_MANIFEST_DIR")
    ))
    .unwrap();
    NameServer::start(
        software,
        &sample
            .replace("192.0.2.53", "127.0.0.1")
            .replace("@53", &format!("@{port}"))
            .replace("port 53", &format!("port {port}")),
        &[],
    )
}

#[test]
#[ignore = "needs NSD, Knot, BIND, rbldnsd and Unbound"]
fn stock_servers_answer_as_we_do() {
    let mut node = Node::new(&format!(
        "dns = {{ allow_transfer = ['127.0.0.1'], transfer_keys = ['transfer'] }}\nintake.trusted_relays = ['2.0.0.200']\n{}",
        key()
    ));
    let mut random = fastrand::Rng::with_seed(10);
    node.run("add 2.0.0.0/24 3.0.0.0/8 2.6.0.0/16");
    let mut probes: Vec<_> = [
        "127.0.0.1",
        "127.0.0.2",
        "::ffff:7f00:1",
        "::ffff:7f00:2",
        "2.0.0.200",
        "2000::1",
        "2600::1",
        "3.1.1.1",
        "3111::1",
    ]
    .map(String::from)
    .into();
    probes.extend(change_at_random(&node, &mut random));
    node.start();
    let secondaries = [(Nsd, "nsd.conf"), (Knot, "knot.conf"), (Bind, "named.conf")]
        .map(|(software, sample)| secondary(software, sample, &node));
    let caught_up = |node: &Node| {
        let serial = node.status()["serial"].as_u64().map(|serial| serial as u32);
        secondaries.iter().for_each(|server| {
            eventually(&format!("{:?} has caught up", server.software), || {
                server.dns.serial_of(VOTE) == serial
            })
        });
    };
    caught_up(&node);
    node.configure(&format!(
        "dns.notify = {:?}",
        secondaries
            .each_ref()
            .map(|server| format!("127.0.0.1:{}", server.dns.port))
    ));
    node.start();
    for _ in 0..3 {
        let rbldnsd = NameServer::start(
            Rbldnsd,
            &format!("{VOTE}:combined:data"),
            &[("data", &node.run("export --format rbldnsd"))],
        );
        let loaded = NameServer::start(
            Nsd,
            &format!("zone:\n name: {VOTE}\n zonefile: data\n"),
            &[("data", &node.run("export --format bind"))],
        );
        let stub = format!(
            " qname-minimisation: yes\n qname-minimisation-strict: yes\n harden-below-nxdomain: yes\n\
            stub-zone:\n name: {VOTE}\n stub-addr: 127.0.0.1@{0}\nstub-zone:\n name: .\n stub-addr: 127.0.0.1@{0}\n",
            node.dns.port
        );
        let unbound = NameServer::start(Unbound, &stub, &[]);
        let ours: Vec<_> = probes
            .iter()
            .map(|probe| (node.dns.lists(probe), node.dns.text(VOTE, probe)))
            .collect();
        assert!(
            ours.iter().filter(|(listed, _)| *listed).count() > 40
                && ours.iter().filter(|(listed, _)| !listed).count() > 20
        );
        for server in secondaries.iter().chain([&rbldnsd, &loaded, &unbound]) {
            for (probe, ours) in probes.iter().zip(&ours) {
                assert_eq!(
                    &(server.dns.lists(probe), server.dns.text(VOTE, probe)),
                    ours,
                    "{:?} on {probe}",
                    server.software
                );
            }
        }
        probes.extend(change_at_random(&node, &mut random));
        caught_up(&node);
    }
    assert!(node.log().matches("by IXFR").count() >= 9 && !node.log().contains("by AXFR"));
}

#[test]
#[ignore = "needs dig"]
fn a_wrong_key_gets_no_transfer() {
    let node = Node::new(&format!(
        "dns = {{ allow_transfer = ['127.0.0.1'], transfer_keys = ['transfer'] }}\n{}",
        key()
    ))
    .started();
    let transfer = |name: &str, secret: &str| {
        super::dig(
            node.dns.port,
            &format!("-y hmac-sha256:{name}:{secret} {VOTE} AXFR"),
        )
    };
    assert_contains(&transfer("transfer", SECRET), &["test entry"]);
    for (output, error) in [
        (transfer("transfer", &SECRET.replace('U', "V")), "BADSIG"),
        (transfer("other", SECRET), "BADKEY"),
    ] {
        assert!(
            output.contains(error) && !output.contains("test entry"),
            "{output}"
        );
    }
}
