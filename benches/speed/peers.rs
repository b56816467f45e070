//! A work zone from ten peers of 100,000 ranges each, which NSD serves.

use crate::measure::{Server, seconds};
use crate::queries::{Contender, compare, nsd, yardsticks};
use crate::resolver::default_node;
use crate::support::dns::{VOTE, WORK, peer};
use crate::support::eventually;
use crate::zone::{MILLION, Networks};

const EACH: usize = MILLION / 10;

pub fn run() {
    let networks = Networks::new(MILLION, true);
    let mut node = default_node("dns.threads = 1");
    let zones: Vec<_> = (0..10)
        .map(|number| format!("vote.p{number}.example"))
        .collect();
    for (number, zone) in zones.iter().enumerate() {
        node.write(
            zone,
            networks.as_records(number * EACH..(number + 1) * EACH),
        );
    }
    let peers = nsd(
        &node,
        &zones.iter().map(String::as_str).collect::<Vec<_>>(),
        &networks.name(0, &zones[0]),
    );
    node.configure(
        &zones
            .iter()
            .map(|zone| peer(zone, peers.dns.port, 1.0))
            .collect::<String>(),
    );
    let first_time = seconds(|| {
        node.start();
        eventually("all peers count", || {
            (0..10).all(|number| {
                node.dns
                    .lists_in(WORK, &networks.address(number * EACH, 1).to_string())
            })
        });
    });
    node.stop();
    let trapline = Server::trapline(&node, &networks.name(MILLION - 1, WORK));
    println!("| step | time |\n|---|---|");
    println!(
        "| transferring, storing and tallying all ten, from an empty store | {first_time:.2} s |"
    );
    println!(
        "| starting, reading the stored copies and tallying them | {:.2} s |\n",
        trapline.load_time.as_secs_f64()
    );

    node.write("list", networks.as_list());
    node.write("vote", networks.queries(VOTE));
    node.write("work", networks.queries(WORK));
    let [echo, rbldnsd] = yardsticks(&node, "ip4trie", &networks.name(0, VOTE));
    let contenders = [
        ("recvmmsg echo (the floor)", &echo, "vote"),
        ("rbldnsd, ip4trie", &rbldnsd, "vote"),
        ("trapline, work zone of peers", &trapline, "work"),
    ];
    compare(
        &node,
        &contenders.map(|(name, server, queries)| Contender::new(name, server, queries)),
    );
}
