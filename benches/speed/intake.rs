//! How fast trap mail is taken in, and how soon it is listed.

use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::measure::{percentile, seconds};
use crate::support::mail::{self, Lmtp};
use crate::support::{Process, eventually, free_port};
use crate::zone::{MILLION, Networks};

const CONNECTIONS: usize = 32;
const MESSAGES: usize = 20_000;

/// Pipelined, as Postfix does it.
pub fn deliver(lmtp: &mut Lmtp, message: &str) {
    lmtp.send("MAIL FROM:<s@example.net>\r\nRCPT TO:<trap@example.org>\r\nDATA\r\n");
    assert_eq!([(); 3].map(|()| lmtp.code()), [250, 250, 354]);
    lmtp.send(format!("{message}.\r\n"));
    assert_eq!(lmtp.code(), 250);
}

/// Messages a second. Each is 8 KB, with its own header and the source that `source` gives it.
fn rate(port: u16, source: impl Fn(usize) -> String + Sync) -> f64 {
    let next = AtomicUsize::new(0);
    let body = format!("{}\r\n", "x".repeat(76)).repeat(102);
    let send = || {
        let mut lmtp = Lmtp::tcp(port);
        while let number @ ..MESSAGES = next.fetch_add(1, Ordering::Relaxed) {
            deliver(&mut lmtp, &(mail::spam(&source(number)) + &body));
        }
    };
    MESSAGES as f64
        / seconds(|| {
            std::thread::scope(|scope| (0..CONNECTIONS).for_each(|_| _ = scope.spawn(send)))
        })
}

pub fn run() {
    let networks = Networks::new(MILLION, true);
    let node = networks.imported("").0.started();
    let sink_port = free_port();
    let _sink = Process(
        Command::new("smtp-sink")
            .args([
                "-u",
                "nobody",
                "-L",
                &format!("127.0.0.1:{sink_port}"),
                "256",
            ])
            .spawn()
            .unwrap(),
    );
    eventually("smtp-sink listens", || Lmtp::connect(sink_port).is_ok());
    let unlisted = |number: usize| networks.address(MILLION + number, 1).to_string();

    let mut lmtp = node.lmtp();
    let delay = |number| {
        let source = unlisted(5 * MESSAGES + number);
        let whole = seconds(|| deliver(&mut lmtp, &mail::spam(&source)));
        [whole, seconds(|| while !node.dns.lists(&source) {})].map(|time| time * 1e3)
    };
    let delays: Vec<_> = (0..2000).map(delay).collect();
    println!("| delay | median | 99th percentile |\n|---|---|---|");
    for (column, name) in ["MAIL FROM to 250", "250 to the DNS answer"]
        .iter()
        .enumerate()
    {
        let [median, worst] = [50, 99]
            .map(|percent| percentile(delays.iter().map(|delay| delay[column]).collect(), percent));
        println!("| {name} | {median:.2} ms | {worst:.2} ms |");
    }

    let round = |round: usize| {
        let rates = [
            rate(sink_port, unlisted),
            rate(node.lmtp_port, |number| unlisted(number % 250)),
            rate(node.lmtp_port, |number| {
                unlisted(250 + round * MESSAGES + number)
            }),
        ];
        eventually("the registry queue is empty", || {
            node.status()["waiting_for_registry"] == 0
        });
        rates
    };
    let rounds: Vec<_> = (0..3).map(round).collect();
    println!("\n| LMTP server | messages a second | to smtp-sink |\n|---|---|---|");
    for (column, name) in [
        "smtp-sink -L",
        "trapline, 250 sources",
        "trapline, a new source each time",
    ]
    .iter()
    .enumerate()
    {
        let median =
            |value: &dyn Fn(&[f64; 3]) -> f64| percentile(rounds.iter().map(value).collect(), 50);
        println!(
            "| {name} | {:.0} | {:.0}% |",
            median(&|round| round[column]),
            median(&|round| 100.0 * round[column] / round[0])
        );
    }
}
