//! Ten minutes of every kind of work at once, watching memory and the store. The node's clock gains
//! a day each second, so that it outlives everything that the default settings keep.

use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::thread::{self, sleep};
use std::time::Duration;

use hickory_proto::rr::RecordType;

use crate::measure::resident_megabytes;
use crate::soak_users::{self, Mailboxes};
use crate::support::clock::MovedClock;
use crate::support::dns::{VOTE, peer, query, read_framed};
use crate::support::letters::{DELIST, REGISTRY};
use crate::support::mock::{Peer, Resolver};
use crate::support::{Node, free_port, http, mail};

/// By how much a size may still grow in the last three minutes.
const PLATEAU: f64 = 1.03;

pub fn run() {
    let resolver = Resolver::start(
        &(crate::support::mock::providers_zone()
            + &soak_users::spf_records()
            + "example.com. TXT \"v=spf1 +all\""),
    );
    let other = Peer::start("vote.a.example", 1, "");
    // Half the sources are in a /24, and half in a /20 that is widened to and narrowed again.
    let small = (0..32_768).map(|n| format!("inetnum: 11.{}.{}.0/24\n\n", n / 256, n % 256));
    let wide = (2048..4096).map(|n| format!("inetnum: 11.{}.{}.0/20\n\n", n / 16, n % 16 * 16));
    let dump: String = small.chain(wide).collect();
    let operator_port = free_port();
    // These only turn features on.
    let settings = format!(
        "reports.open_signup = true\ndynamic = {{}}\ndns.allow_transfer = ['127.0.0.1']
         listing.widen = 'in-steps'\nweb.operator_listen = '127.0.0.1:{operator_port}'\n"
    );
    let mut node = Node::with_dump(
        &(dump + REGISTRY),
        &format!(
            "{}{DELIST}{settings}{}",
            resolver.setting(),
            peer("vote.a.example", other.port, 1.0)
        ),
    )
    .with_built_in_never_list(resolver.port)
    .with_web();
    let mailboxes = Mailboxes::followed_by(&mut node);
    let clock = MovedClock::new(&node);
    let run = |node: &Node, words: &str| {
        let output = clock.applied_to(node.command(words)).output().unwrap();
        assert!(output.status.success(), "{words}: {output:?}");
    };
    node.start_as(clock.applied_to(node.command("serve")));
    let days = AtomicI64::new(0);
    let anyone = || {
        format!(
            "11.{}.{}.{}",
            fastrand::u8(..),
            fastrand::u8(..),
            fastrand::u8(..)
        )
    };
    let (stop, has_added_trap) = (AtomicBool::new(false), AtomicBool::new(false));
    let works: [(u64, &(dyn Fn() + Sync)); _] = [
        (1000, &|| clock.set(days.fetch_add(1, Ordering::Relaxed))),
        (10, &|| {
            crate::intake::deliver(&mut node.lmtp(), &mail::spam_at(&anyone(), clock.now()))
        }),
        (5000, &|| {
            node.write(
                "wanted.mbox",
                mail::mbox_at((0..500).map(|_| anyone()), clock.now()),
            );
            run(&node, "wanted wanted.mbox");
        }),
        (1000, &|| mailboxes.live(&node, clock.now())),
        // A trap passes its probation, lists for a while, and is purged.
        (60_000, &|| {
            if has_added_trap.swap(true, Ordering::Relaxed) {
                run(&node, "traps remove --purge old@example.org");
            }
            run(&node, "traps add old@example.org");
        }),
        (200, &|| {
            let message = mail::spam_at(&anyone(), clock.now());
            node.lmtp()
                .deliver("s@example.net", "old@example.org", &message);
        }),
        (5000, &|| {
            run(&node, &format!("never add {} --for 30d", anyone()))
        }),
        (5000, &|| {
            let why = format!("/why?q={}", anyone());
            for page in ["/", "/traps", "/holes", "/score", "/hits", &why] {
                assert_eq!(
                    http::request(operator_port, "GET", page, "", "").status,
                    200
                );
            }
            assert_eq!(node.get("/metrics").status, 200);
        }),
        (1, &|| _ = node.dns.lists(&anyone())),
        (20, &|| {
            _ = node.dns.lists_in("dyn.drbl.example.org", &anyone())
        }),
        (20, &|| {
            assert_eq!(node.report("filter", &anyone(), fastrand::u8(..2)), 200)
        }),
        (100, &|| {
            assert_eq!(node.get(&format!("/?ip={}", anyone())).status, 200)
        }),
        (200, &|| {
            node.send_request("user@example.com", &anyone(), "\nPlease delist it.")
        }),
        (1000, &|| {
            other.publish(
                fastrand::u32(..),
                &format!("{}.113.0.203 A 127.0.0.2", fastrand::u8(..)),
            )
        }),
        (2000, &|| {
            _ = read_framed(&mut node.dns.send_tcp(&query(VOTE, RecordType::AXFR))).unwrap()
        }),
    ];
    println!(
        "| minute | hits so far | protected senders | resident | store | log file |\n|---|---|---|---|---|---|"
    );
    let mut sizes = Vec::new();
    thread::scope(|scope| {
        for (pause, work) in works {
            let stop = &stop;
            scope.spawn(move || {
                // By the clock, so that the rate is steady however long the work takes.
                let mut next = std::time::Instant::now();
                while !stop.load(Ordering::Relaxed) {
                    work();
                    next += Duration::from_millis(pause);
                    sleep(next.saturating_duration_since(std::time::Instant::now()));
                }
            });
        }
        for minute in 1..=10 {
            sleep(Duration::from_secs(60));
            let [store, log] = ["state/trapline.db", "state/trapline.db-wal"]
                .map(|file| node.path(file).metadata().unwrap().len() as f64 / 1e6);
            let memory = resident_megabytes(node.daemon.as_ref().unwrap().0.id());
            let protected: Option<u32> =
                node.sql("SELECT count(*) FROM cuts WHERE kind = 'wanted'");
            println!(
                "| {minute} | {} | {} | {memory:.1} MB | {store:.1} MB | {log:.1} MB |",
                node.status()["hits"]["listed"],
                protected.unwrap()
            );
            sizes.push([memory, store, log]);
        }
        stop.store(true, Ordering::Relaxed);
    });
    assert!(!node.files("out").is_empty(), "no request was answered");
    let status = node.status();
    for change in ["narrowed", "vouched", "purged", "unprotected", "unspared"] {
        assert!(
            status["changes"][change].as_u64() > Some(0),
            "nothing was {change}"
        );
    }
    assert!(status["hits"]["probation"].as_u64() > Some(0));
    assert!(
        !http::request(operator_port, "GET", "/score", "", "")
            .body
            .contains("no score yet")
    );
    assert_eq!(node.sql("SELECT count(*) FROM mailboxes"), Some(2));
    for (earlier, last) in sizes[6].iter().zip(sizes[9]) {
        assert!(
            last < earlier * PLATEAU,
            "no plateau: {earlier:.1} MB grew to {last:.1} MB"
        );
    }
}
