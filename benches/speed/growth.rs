//! What each kind of input costs at a large size and at ten times that.

use crate::measure::{percentile, seconds};
use crate::resolver::{default_node, unbound};
use crate::support::dns::{WORK, peer};
use crate::support::letters::DELIST;
use crate::support::mail::{received, spam};
use crate::support::mock::{Registry, confirmed_name};
use crate::support::{Node, eventually, now};
use crate::zone::Networks;

fn trap_mail(message: String) -> f64 {
    let node = default_node("").started();
    let mut lmtp = node.lmtp();
    seconds(|| crate::intake::deliver(&mut lmtp, &message))
}

fn recipients(count: usize) -> f64 {
    let node = default_node("").started();
    let mut lmtp = node.lmtp();
    seconds(|| {
        lmtp.send(format!(
            "MAIL FROM:<>\r\n{}DATA\r\n{}.\r\n",
            "RCPT TO:<trap@example.org>\r\n".repeat(count),
            spam("203.0.113.9")
        ));
        (0..2 * count + 2).for_each(|_| assert!(lmtp.code() < 400));
    })
}

fn request(body: String) -> f64 {
    let node = default_node(DELIST).started();
    seconds(|| {
        assert_eq!(
            node.lmtp().deliver(
                "s@example.net",
                "delist@example.org",
                &format!("From: s@example.net\nContent-Type: text/html\n\n{body}")
            ),
            250
        );
        node.settle();
    })
}

fn objects(count: usize) -> String {
    (0..count)
        .map(|n| {
            format!(
                "inetnum: 203.0.0.0 - {}\nadmin-c: A{n}\n\nnic-hdl: A{n}\n\n",
                std::net::Ipv4Addr::from(0xcb01_0000 + n as u32)
            )
        })
        .collect()
}

fn look_up(node: &Node) -> f64 {
    node.run("status");
    seconds(|| assert!(node.run("lookup 203.0.113.9").contains("203.0.0.0-")))
}

fn transfer(count: usize) -> f64 {
    let networks = Networks::new(count, true);
    let source = networks
        .imported("dns.allow_transfer = ['127.0.0.1']\nzone.domain = 'a.example'")
        .0
        .started();
    let mut node = default_node("");
    node.configure(&peer("vote.a.example", source.dns.port, 1.0));
    seconds(|| {
        node.start();
        eventually("the peer counts", || {
            node.dns.lists_in(WORK, &networks.address(0, 1).to_string())
        });
    })
}

/// Each source has a reverse name that the built-in never-list spares.
fn spared_sources(count: usize) -> f64 {
    let networks = Networks::new(count, true);
    let sources = || (0..count).map(|index| networks.address(index, 1).to_string());
    let names: String = sources()
        .map(|source| confirmed_name(&source, &format!("{source}.google.com")))
        .collect();
    let mut node = default_node("");
    let _resolver = unbound(&mut node, &names);
    node.start();
    let mut lmtp = node.lmtp();
    let time =
        seconds(|| sources().for_each(|source| crate::intake::deliver(&mut lmtp, &spam(&source))));
    eventually("all are spared", || {
        node.status()["hits"]["never-listed"] == count
    });
    time
}

pub fn run() {
    let from = || received("203.0.113.9", now());
    type Seconds<'a> = &'a dyn Fn(usize) -> f64;
    let inputs: [(&str, usize, Seconds); _] = [
        ("lines in a message's body", 100_000, &|count| {
            trap_mail(format!(
                "{}\r\n{}",
                from(),
                format!("{:78}\r\n", "x").repeat(count)
            ))
        }),
        ("header fields", 2_500, &|count| {
            trap_mail(from() + &"X-Pad: x\r\n".repeat(count))
        }),
        ("comments in one Received line", 2_500, &|count| {
            trap_mail(from().replace("\tby", &format!("\t{}by", "(a) by ".repeat(count))))
        }),
        ("recipients", 100, &recipients),
        ("sources spared by name, one by one", 1_000, &spared_sources),
        ("HTML paragraphs in a request", 2_500, &|count| {
            request("<p>10.0.0.1 <blockquote>a</blockquote>".repeat(count))
        }),
        ("objects in a whois answer", 1_000, &|count| {
            look_up(&default_node(
                &Registry::whois(move |_| objects(count)).as_whois(),
            ))
        }),
        ("objects in a dump", 50_000, &|count| {
            let mut node = default_node("");
            node.write("dump", objects(count));
            node.configure("registry.dumps = ['dump']");
            look_up(&node)
        }),
        (
            "ranges in a transfer, trapline to trapline",
            20_000,
            &transfer,
        ),
    ];
    println!("| input | count | time | at ten times the count |\n|---|---|---|---|");
    for (name, count, measure) in inputs {
        let [usual, tenfold] = [count, 10 * count]
            .map(|count| percentile((0..3).map(|_| measure(count) * 1e3).collect(), 50));
        println!("| {name} | {count} | {usual:.1} ms | {tenfold:.1} ms |");
    }
}
