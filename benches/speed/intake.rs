//! How fast trap mail is taken in, and how soon it is listed.

use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::dovecot::Dovecot;
use crate::measure::{Server, percentile, seconds};
use crate::resolver::unbound;
use crate::support::dns::VOTE;
use crate::support::mail::{self, Lmtp};
use crate::support::{Node, Process, eventually, free_port};
use crate::zone::{MILLION, Networks};

const CONNECTIONS: usize = 32;
const MESSAGES: usize = 20_000;

pub fn deliver(lmtp: &mut Lmtp, message: &str) {
    deliver_to(lmtp, "trap@example.org", message);
}

/// Pipelined, as Postfix does it.
pub fn deliver_to(lmtp: &mut Lmtp, trap: &str, message: &str) {
    lmtp.send(format!(
        "MAIL FROM:<s@example.net>\r\nRCPT TO:<{trap}>\r\nDATA\r\n"
    ));
    assert_eq!([(); 3].map(|()| lmtp.code()), [250, 250, 354]);
    lmtp.send(format!("{message}.\r\n"));
    assert_eq!(lmtp.code(), 250);
}

pub fn await_ranges(node: &Node) {
    let waiting = "SELECT EXISTS (SELECT 1 FROM name_checks) OR EXISTS (SELECT 1 FROM supporters INDEXED BY sources_queue WHERE due IS NOT NULL)";
    eventually("every range is listed", || node.sql(waiting) == Some(false));
}

/// Messages a second, until `finish` returns. Each is 8 KB, with its own header and the source that
/// `source` gives it.
fn rate(
    port: u16,
    messages: usize,
    source: impl Fn(usize) -> String + Sync,
    finish: impl FnOnce(),
) -> f64 {
    let next = AtomicUsize::new(0);
    let body = format!("{}\r\n", "x".repeat(76)).repeat(102);
    let send = || {
        let mut lmtp = Lmtp::tcp(port);
        while let number = next.fetch_add(1, Ordering::Relaxed)
            && number < messages
        {
            deliver(&mut lmtp, &(mail::spam(&source(number)) + &body));
        }
    };
    messages as f64
        / seconds(|| {
            std::thread::scope(|scope| (0..CONNECTIONS).for_each(|_| _ = scope.spawn(send)));
            finish()
        })
}

pub fn run() {
    let networks = Networks::new(MILLION, true);
    let mut node = networks.imported("").0;
    // Each becomes a hole when its network is listed.
    networks.teach(&node, MILLION..MILLION + 100_000);
    networks.register(&mut node, MILLION..MILLION + 100_000);
    let _resolver = unbound(&mut node, "");
    let probe = networks.name(0, VOTE);
    let server = Server::start(
        node.command("serve"),
        node.folder.path(),
        node.dns.port,
        Some(&probe),
    );
    let neighbour = |number: usize| networks.address(MILLION + number, 77).to_string();
    let await_ranges = || await_ranges(&node);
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
        let source = unlisted(4 * MESSAGES + number);
        let whole = seconds(|| deliver(&mut lmtp, &mail::spam(&source)));
        [
            whole,
            seconds(|| while !node.dns.lists(&neighbour(4 * MESSAGES + number)) {}),
        ]
        .map(|time| time * 1e3)
    };
    let delays: Vec<_> = (0..2000).map(delay).collect();
    println!("| delay | median | 99th percentile |\n|---|---|---|");
    for (column, name) in ["MAIL FROM to 250", "250 to the whole range in DNS"]
        .iter()
        .enumerate()
    {
        let [median, worst] = [50, 99]
            .map(|percent| percentile(delays.iter().map(|delay| delay[column]).collect(), percent));
        println!("| {name} | {median:.2} ms | {worst:.2} ms |");
    }

    let round = |round: usize| {
        let rates = [
            rate(sink_port, MESSAGES, unlisted, || {}),
            rate(
                node.lmtp_port,
                MESSAGES,
                |number| unlisted(number % 250),
                await_ranges,
            ),
            rate(
                node.lmtp_port,
                MESSAGES,
                |number| unlisted(250 + round * MESSAGES + number),
                await_ranges,
            ),
            // It is slow, and slower still as its Maildir grows.
            rate(Dovecot::start().port, MESSAGES / 10, unlisted, || {}),
        ];
        for number in (250 + round * MESSAGES..).take(MESSAGES).step_by(97) {
            assert!(node.dns.lists(&neighbour(number)));
            assert!(
                !node
                    .dns
                    .lists(&networks.address(MILLION + number, 200).to_string())
            );
        }
        rates
    };
    // A fourth round would list more than the default brake allows in an hour.
    let rounds: Vec<_> = (0..3).map(round).collect();
    println!("\n| LMTP server | messages a second | to smtp-sink |\n|---|---|---|");
    for (column, name) in [
        "smtp-sink -L",
        "trapline, 250 sources",
        "trapline, a new source each time",
        "Dovecot, to a Maildir",
    ]
    .iter()
    .enumerate()
    {
        let median =
            |value: &dyn Fn(&[f64; 4]) -> f64| percentile(rounds.iter().map(value).collect(), 50);
        println!(
            "| {name} | {:.0} | {:.0}% |",
            median(&|round| round[column]),
            median(&|round| 100.0 * round[column] / round[0])
        );
    }
    let idle = server.idle_cpu();
    println!(
        "\nAfterwards: {:.1} MB resident, and {idle:.1} ms of CPU in an idle second",
        server.megabytes()
    );
}
