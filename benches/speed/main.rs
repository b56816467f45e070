//! The benchmark behind docs/performance.md. Run it with benches/run.sh.

mod dovecot;
mod following;
mod growth;
mod intake;
mod measure;
mod peers;
mod queries;
mod resolver;
mod soak;
mod soak_users;
mod year;
mod zone;

#[allow(dead_code, unused_imports, reason = "shared with the tests")]
#[path = "../../tests/blackbox/support/mod.rs"]
mod support;

// The echo server, which is the floor, makes the very system calls that trapline makes.
#[allow(dead_code, reason = "shared with the product")]
#[path = "../../src/serve/dns/batch.rs"]
mod batch;
#[allow(dead_code, unused_imports, reason = "shared with the product")]
#[path = "../../src/base/range.rs"]
mod range;
/// Where `batch` looks for `range` in the product.
mod base {
    pub(crate) use super::range;
}
const MAX_UDP: u16 = 1232;

fn echo(port: &str) {
    let socket = std::net::UdpSocket::bind(format!("127.0.0.1:{port}")).unwrap();
    let mut batch = batch::Batch::new(false);
    while batch.receive(&socket).is_ok() {
        batch.reply(&socket, |packet, length, _| {
            packet[2] |= 0x80;
            Some(length)
        });
    }
}

fn main() {
    let words: Vec<String> = std::env::args()
        .skip(1)
        .filter(|word| !word.starts_with("--"))
        .collect();
    if let [command, port] = &words[..]
        && command == "echo"
    {
        return echo(port);
    }
    let parts: [(&str, fn()); _] = [
        ("queries", queries::run),
        ("intake", intake::run),
        ("peers", peers::run),
        ("following", following::run),
        ("scale", zone::run),
        ("growth", growth::run),
        ("year", year::run),
        ("soak", soak::run),
    ];
    for (name, run) in parts {
        if words.iter().any(|word| word == name) || (words.is_empty() && name != "soak") {
            println!("\n### {name}\n");
            run();
        }
    }
}
