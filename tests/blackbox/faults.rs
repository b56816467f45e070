//! Crashes, and other servers that misbehave.

use std::io::Write;
use std::net::{TcpStream, UdpSocket};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use hickory_proto::op::ResponseCode;
use hickory_proto::rr::RecordType;

use crate::support::dns::{Client, VOTE, peer, reversed};
use crate::support::letters::{DELIST, Letter, REGISTRY};
use crate::support::mail::{Lmtp, spam};
use crate::support::{Node, assert_contains, eventually, mock};

/// A client that keeps going while the node is killed and started again.
struct Persistent<'a> {
    lmtp_port: u16,
    stop: &'a AtomicBool,
}

impl Persistent<'_> {
    /// Tries until the message gets its 250; false if the test ended first.
    fn deliver(&self, from: &str, to: &str, message: &str) -> bool {
        while !self.stop.load(Ordering::Relaxed) {
            if Lmtp::connect(self.lmtp_port).is_ok_and(|mut lmtp| {
                lmtp.code() == 220
                    && lmtp.say("LHLO x") == 250
                    && lmtp.deliver(from, to, message) == 250
            }) {
                return true;
            }
            sleep(Duration::from_millis(2));
        }
        false
    }

    /// Gets one network listed and delisted. Returns whether DNS showed it gone.
    fn delist(&self, number: u32, outbox: &std::path::Path, dns: Client) -> bool {
        let source = format!("198.51.{number}.1");
        let admin = format!("noc{number}@example.net");
        let write = |subject: &str, body: &str| {
            self.deliver(
                &admin,
                "delist@example.org",
                &format!("From: {admin}\nSubject: {subject}\n\n{body}"),
            )
        };
        let mut going =
            self.deliver("s@example.net", "trap@example.org", &spam(&source)) && write(&source, "");
        while going {
            // A crash while sending makes a second letter, and only its token is good.
            for file in outbox
                .read_dir()
                .into_iter()
                .flatten()
                .map(|entry| entry.unwrap().path())
                .filter(|file| file.extension().unwrap() == "eml")
            {
                going &= write(&Letter::read(&file).subject, "confirm");
                std::fs::remove_file(file).unwrap();
            }
            if dns
                .ask_within(
                    &reversed(&source, VOTE),
                    RecordType::A,
                    Duration::from_millis(50),
                )
                .is_some_and(|reply| reply.response_code == ResponseCode::NXDomain)
            {
                return true;
            }
            sleep(Duration::from_millis(5));
            going &= !self.stop.load(Ordering::Relaxed);
        }
        false
    }
}

#[test]
#[ignore = "slow"]
fn two_hundred_kills_under_load_lose_nothing_and_revive_nothing() {
    let dump: String = (0..256)
        .map(|n| {
            format!(
                "inetnum: 198.51.{n}.0/24\nadmin-c: A{n}\n\nnic-hdl: A{n}\ne-mail: noc{n}@example.net\n\n"
            )
        })
        .collect();
    let mut node = Node::with_dump(&dump, DELIST);
    let stop = AtomicBool::new(false);
    let accepted = Mutex::new(Vec::new());
    let client = Persistent {
        lmtp_port: node.lmtp_port,
        stop: &stop,
    };
    let outbox = node.path("out");
    let dns = node.dns;
    let delisted = thread::scope(|scope| {
        for sender in 0..4 {
            let client = &client;
            let accepted = &accepted;
            let sources = (0..65_536).map(move |n| format!("203.{sender}.{}.{}", n / 256, n % 256));
            let sent = sources.take_while(|source| {
                client.deliver("s@example.net", "trap@example.org", &spam(source))
            });
            scope.spawn(move || sent.for_each(|source| accepted.lock().unwrap().push(source)));
        }
        let delister = scope.spawn(|| {
            (0..256)
                .take_while(|number| client.delist(*number, &outbox, dns))
                .count()
        });
        let kills = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            let mut random = fastrand::Rng::with_seed(12);
            let mut serial = 0;
            for _ in 0..200 {
                node.start();
                assert!(dns.serial() >= serial, "the serial went back");
                sleep(Duration::from_millis(random.u64(..150)));
                serial = dns.serial();
                node.crash();
            }
        }));
        stop.store(true, Ordering::Relaxed);
        kills.unwrap();
        delister.join().unwrap()
    });
    node.start();
    let accepted = accepted.into_inner().unwrap();
    println!(
        "{} messages accepted, {delisted} ranges delisted",
        accepted.len()
    );
    assert!(accepted.len() > 200 && delisted > 2);
    assert_eq!(accepted.iter().find(|source| !dns.lists(source)), None);
    assert_eq!(
        (0..delisted).find(|number| dns.lists(&format!("198.51.{number}.1"))),
        None
    );
    assert_eq!(node.sql("PRAGMA integrity_check"), Some("ok".to_owned()));
}

fn survives_servers_that(misbehave: fn(TcpStream), resolver_reply: Option<&'static [u8]>) {
    let port = mock::serve(misbehave);
    let resolver = UdpSocket::bind("127.0.0.1:0").unwrap();
    let online = format!(
        "resolver = '{}'\nregistry.rdap = 'http://127.0.0.1:{port}/'\n",
        resolver.local_addr().unwrap()
    );
    thread::spawn(move || {
        while let Ok((_, client)) = resolver.recv_from(&mut [0; 512]) {
            resolver_reply.map(|reply| resolver.send_to(reply, client));
        }
    });
    let relay = format!(
        "delist = {{ address = 'delist@example.org', relay = 'smtp://127.0.0.1:{port}' }}\n"
    );
    let node = Node::with_dump(
        REGISTRY,
        &format!(
            "{online}registry.whois = '127.0.0.1:{port}'\n{relay}{}",
            peer("vote.a.example", port, 1.0)
        ),
    )
    .started();
    let screening = Node::new(&format!("{online}listing.never_list = ['never.txt']"));
    screening.write("never.txt", "rdns:*.example.net");
    let screening = screening.started();
    let start = Instant::now();
    screening.hit("192.0.2.1");
    ["192.0.2.1", "203.0.113.9"]
        .iter()
        .for_each(|source| node.hit(source));
    node.await_listings(&["192.0.2.1", "203.0.113.0/24"]);
    node.send_request("noc@example.net", "203.0.113.9", "");
    assert!(
        start.elapsed() < Duration::from_secs(8),
        "intake was held up"
    );

    eventually("the resolver is given up on", || {
        screening.run("why 192.0.2.1").contains("DNS cannot tell")
    });
    eventually("the peer is given up on", || {
        node.log().contains("vote.a.example set aside")
    });
    eventually("the registry is given up on", || {
        node.run("why 192.0.2.1")
            .contains("the registry could not tell yet")
    });
    eventually("the relay is given up on", || {
        node.log().contains("mail to noc@example.net put off")
    });
    assert_contains(
        &node.run("status"),
        &["running", "1 for a registry", "1 letter to send"],
    );
    assert!(node.dns.lists("192.0.2.1") && !screening.dns.lists("192.0.2.1"));
}

#[test]
#[ignore = "slow"]
fn servers_that_hang_or_drip_are_given_up_on() {
    let drip = |mut stream: TcpStream| {
        while stream.write_all(b"2").is_ok() {
            sleep(Duration::from_millis(300));
        }
    };
    thread::scope(|scope| {
        scope.spawn(|| survives_servers_that(|_stream| sleep(Duration::from_secs(120)), None));
        survives_servers_that(drip, Some(b"\0"));
    });
}

#[test]
fn servers_that_answer_endless_rubbish_are_given_up_on() {
    survives_servers_that(
        |mut stream| while stream.write_all(&[0xa7; 9000]).is_ok() {},
        Some(&[0xa7; 100]),
    );
}
