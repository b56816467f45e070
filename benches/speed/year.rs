//! A node after a busy year: how long its commands and pages take, and how long they keep mail waiting.

use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use crate::intake::{await_ranges, deliver, deliver_to};
use crate::measure::{Server, percentile, seconds};
use crate::resolver::{default_node, unbound};
use crate::support::dns::VOTE;
use crate::support::mock::confirmed_name;
use crate::support::{BINARY, Node, eventually, free_port, mail, now};
use crate::zone::{MILLION, Networks};

const SOURCES: usize = 200_000;
const SOURCES_IN_A_RANGE: usize = 4;
/// With the imported ones, they make a million listings.
const HIT_RANGES: usize = SOURCES / SOURCES_IN_A_RANGE;
const PROTECTED: usize = 100_000;
/// The first sources send many hits each, as a forwarder does.
const HEAVY_SOURCES: usize = 200;
const HEAVY_HITS: usize = 500;
/// The last ones have a name that the never-list spares.
const NAMED_SOURCES: usize = 2000;
/// How many wanted messages the busiest sender has.
const LIST_MESSAGES: usize = 20_000;
const ADDRESS_TRAPS: usize = 10;

struct Year {
    networks: Networks,
    node: Node,
    operator_port: u16,
}

impl Year {
    fn source(&self, number: usize) -> String {
        let host = 1 + (number % SOURCES_IN_A_RANGE) as u8;
        let network = MILLION + number / SOURCES_IN_A_RANGE;
        self.networks.address(network, host).to_string()
    }

    fn list_server(&self) -> String {
        self.networks.address(0, 200).to_string()
    }

    fn start(&self) -> Server {
        let (node, probe) = (&self.node, self.networks.name(0, VOTE));
        let folder = node.folder.path();
        Server::start(node.command("serve"), folder, node.dns.port, Some(&probe))
    }

    /// Half the hits go to address traps, and half to a domain, under a new local part each time.
    fn send_hit(&self, lmtp: &mut mail::Lmtp, number: usize, began: i64) {
        let mut random = fastrand::Rng::with_seed(number as u64);
        let source = match number % (MILLION / (HEAVY_SOURCES * HEAVY_HITS)) {
            0 => number / 10 % HEAVY_SOURCES,
            _ => (number - number / 10) % SOURCES,
        };
        let trap = match random.bool() {
            true => format!("trap{}@example.org", random.usize(..ADDRESS_TRAPS)),
            false => format!("user{number}@retired.example.org"),
        };
        // Over five days, so that hits renew listings and none has expired.
        let received = began - 5 * 86_400 * (MILLION - number) as i64 / MILLION as i64;
        let padding = format!("X-Padding: {}\r\nSubject:", "x".repeat(700));
        let message = mail::spam_at(&self.source(source), received).replace("Subject:", &padding);
        deliver_to(lmtp, &trap, &message);
    }

    /// By the commands and the LMTP that users have.
    fn live_through(&self) {
        let Self { networks, node, .. } = self;
        node.write("list", networks.as_list());
        node.run("import list");
        networks.teach(node, 0..PROTECTED / 2);
        networks.teach(node, MILLION..MILLION + PROTECTED / 2);
        self.teach(std::iter::repeat_n(self.list_server(), LIST_MESSAGES));
        let _server = self.start();
        let (next, began) = (AtomicUsize::new(0), now());
        let send = || {
            let mut lmtp = node.lmtp();
            while let number @ ..MILLION = next.fetch_add(1, Ordering::Relaxed) {
                self.send_hit(&mut lmtp, number, began);
            }
        };
        std::thread::scope(|scope| (0..100).for_each(|_| _ = scope.spawn(send)));
        await_ranges(node);
    }

    fn teach(&self, senders: impl IntoIterator<Item = String>) {
        self.node.write("wanted.mbox", mail::mbox(senders));
        self.node.run("wanted wanted.mbox");
    }

    /// Living through it takes minutes, so `TRAPLINE_YEAR` may name a file that keeps the store.
    fn load_or_live_through(&self) {
        let kept = std::env::var_os("TRAPLINE_YEAR").map(PathBuf::from);
        let store = self.node.path("state/trapline.db");
        match kept {
            Some(kept) if kept.exists() => {
                std::fs::remove_dir_all(self.node.path("state")).unwrap();
                std::fs::create_dir(self.node.path("state")).unwrap();
                std::fs::copy(kept, store).unwrap();
                self.node.run("lookup 203.0.113.1");
            }
            _ => {
                self.live_through();
                if let Some(kept) = kept {
                    std::fs::copy(store, kept).unwrap();
                }
            }
        }
        nix::unistd::sync();
    }

    fn get(&self, port: u16, target: &str) {
        let page = crate::support::http::request(port, "GET", target, "", "");
        assert_eq!(page.status, 200, "{target}: {}", page.body);
    }

    fn print_answers(&self, server: &Server) {
        let (node, empty) = (&self.node, default_node(""));
        println!("| command | time | on an empty node | memory | on an empty node |");
        println!("|---|---|---|---|---|");
        let range = format!("{}/24", self.networks.address(MILLION + 5000, 0));
        for (name, words) in [
            ("status", "status".to_owned()),
            ("traps", "traps".into()),
            ("why RANGE", format!("why {range}")),
            ("why ADDRESS", format!("why {}", self.source(0))),
        ] {
            let [time, least] = [node, &empty].map(|node| milliseconds(|| _ = node.run(&words)));
            let [peak, lowest] = [node, &empty].map(|node| peak_megabytes(node, &words));
            println!("| `{name}` | {time:.0} ms | {least:.0} ms | {peak:.1} MB | {lowest:.1} MB |");
        }
        for (name, sender) in [
            ("a new sender", None),
            ("the busiest sender", Some(self.list_server())),
        ] {
            let next = AtomicUsize::new(PROTECTED);
            let new_sender = || {
                self.networks
                    .address(next.fetch_add(1, Ordering::Relaxed), 200)
            };
            let [time, least] = [node, &empty].map(|node| {
                milliseconds(|| {
                    let sender = sender.clone().unwrap_or_else(|| new_sender().to_string());
                    node.write("one.mbox", mail::mbox([sender]));
                    node.run("wanted one.mbox");
                })
            });
            println!("| `wanted`, one message of {name} | {time:.0} ms | {least:.0} ms | | |");
        }
        println!("\n| page | time | the daemon's memory afterwards |\n|---|---|---|");
        println!("| none | | {:.1} MB |", server.megabytes());
        for (name, port, target) in [
            ("/healthz", node.web_port, "/healthz"),
            ("/metrics", node.web_port, "/metrics"),
            ("the operator's first page", self.operator_port, "/"),
            ("Traps", self.operator_port, "/traps"),
            ("Holes", self.operator_port, "/holes"),
        ] {
            let time = milliseconds(|| self.get(port, target));
            println!("| {name} | {time:.0} ms | {:.1} MB |", server.megabytes());
        }
    }

    /// Prints the longest wait for a 250, with a hit every 10 ms, until a second after `work`.
    fn print_wait(&self, name: &str, work: impl FnOnce()) {
        let is_done = AtomicBool::new(false);
        let send = || {
            let mut lmtp = self.node.lmtp();
            let mut longest = 0.0_f64;
            while !is_done.load(Ordering::Relaxed) {
                let message = mail::spam(&self.source(fastrand::usize(1000..SOURCES / 2)));
                longest = longest.max(seconds(|| deliver(&mut lmtp, &message)));
                std::thread::sleep(Duration::from_millis(10));
            }
            longest
        };
        std::thread::scope(|scope| {
            let sender = scope.spawn(send);
            let time = seconds(work);
            std::thread::sleep(Duration::from_secs(1));
            is_done.store(true, Ordering::Relaxed);
            match sender.join() {
                Ok(longest) => println!("| {name} | {time:.1} s | {longest:.2} s |"),
                Err(_) => println!("| {name} | {time:.1} s | no 250 within 30 s |"),
            }
        });
    }

    fn print_waits(&mut self, server: &Server) {
        let Self { networks, node, .. } = &*self;
        println!("\n| meanwhile | which takes | the longest wait for a 250 |\n|---|---|---|");
        self.print_wait("nothing", || std::thread::sleep(Duration::from_secs(5)));

        let protected = || node.status()["wanted"]["protected"].as_u64().unwrap();
        let before = protected();
        let heavy = (0..HEAVY_SOURCES).map(|number| self.source(number));
        let messages = heavy.cycle().take(HEAVY_SOURCES * (HEAVY_HITS / 2 + 10));
        node.write("heavy.mbox", mail::mbox(messages));
        self.print_wait("200 senders with 500 hits each become protected", || {
            node.run("wanted heavy.mbox");
        });
        assert_eq!(protected(), before + HEAVY_SOURCES as u64);

        for number in 0..PROTECTED {
            let message = mail::spam(&networks.address(number, 200).to_string());
            node.write(&format!("mail/cur/{number}:2,S"), message);
        }
        node.write("mail/new/.keep", "");
        nix::unistd::sync();
        self.node.configure("wanted.maildirs = ['mail']");
        self.print_wait("`score` reads 100,000 messages", || {
            self.node.run("score");
        });
        self.print_wait("`wanted` learns from them", || {
            self.node.run("wanted");
        });

        let more = (2 * MILLION..3 * MILLION).map(|index| self.networks.address(index, 0));
        let list: String = more.map(|start| format!("{start}/24\n")).collect();
        self.node.write("more", list);
        self.print_wait("`import` adds a million ranges", || {
            self.node.run("import more");
            let last = self.networks.address(3 * MILLION - 1, 1).to_string();
            eventually("they are in DNS", || self.node.dns.lists(&last));
        });
        self.print_wait("a purge takes back half the hits", || {
            self.node.run("remove --trap @retired.example.org");
        });

        self.node.configure("zone.ttl = '61s'");
        let log = self.node.path(&format!("log-{}", self.node.dns.port));
        self.print_wait("a reload changes the never-list and the TTL", || {
            server.process.signal(nix::sys::signal::Signal::SIGHUP);
            // A new rule about names has every listed source checked again.
            self.node.run("never add rdns:*.example.com");
            std::thread::sleep(Duration::from_secs(10));
        });
        assert!(
            std::fs::read_to_string(log)
                .unwrap()
                .contains("INFO reloaded")
        );
    }
}

/// The median of five.
fn milliseconds(work: impl Fn()) -> f64 {
    percentile((0..5).map(|_| seconds(&work) * 1e3).collect(), 50)
}

fn peak_megabytes(node: &Node, words: &str) -> f64 {
    let output = Command::new("time")
        .args([
            "-f",
            "peak %M",
            BINARY.as_str(),
            "--config",
            "trapline.toml",
        ])
        .args(words.split(' '))
        .current_dir(node.folder.path())
        .output()
        .unwrap();
    crate::measure::number_after(&String::from_utf8_lossy(&output.stderr), "peak") * 1024.0 / 1e6
}

pub fn run() {
    let networks = Networks::new(MILLION - HIT_RANGES, true);
    let operator_port = free_port();
    let traps: String = (0..ADDRESS_TRAPS)
        .map(|number| format!("'trap{number}@example.org', "))
        .collect();
    let node = default_node(&format!(
        "intake.traps = [{traps}'trap@example.org', '@retired.example.org']
         web.operator_listen = '127.0.0.1:{operator_port}'"
    ));
    let mut year = Year {
        networks,
        node: node.with_web(),
        operator_port,
    };
    year.networks
        .register(&mut year.node, MILLION..MILLION + HIT_RANGES);
    let names = (SOURCES - NAMED_SOURCES..SOURCES)
        .map(|number| confirmed_name(&year.source(number), &format!("mail-{number}.google.com")));
    let names: String = names.collect();
    let _resolver = unbound(&mut year.node, &names);
    year.load_or_live_through();

    let server = year.start();
    let status = year.node.status();
    let size = year
        .node
        .path("state/trapline.db")
        .metadata()
        .unwrap()
        .len();
    println!(
        "{} listings, {} protected senders, hits {}; the store has {} MB, and the start took {:.2} s\n",
        status["listings"],
        status["wanted"]["protected"],
        status["hits"],
        size / 1_000_000,
        server.load_time.as_secs_f64()
    );
    let first = seconds(|| _ = year.node.run("traps"));
    println!("The first `traps` took {first:.2} s\n");
    server.idle_cpu();
    year.print_answers(&server);
    year.print_waits(&server);
}
