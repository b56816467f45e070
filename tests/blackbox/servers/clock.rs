//! A clock that jumps destroys nothing.

use serde_json::{Value, json};

use crate::support::clock::MovedClock;
use crate::support::letters::{DELIST, REGISTRY};
use crate::support::mail::{mbox, spam, spam_at};
use crate::support::{Node, assert_contains, eventually, now};

const DAY: i64 = 86_400;

struct Site {
    node: Node,
    clock: MovedClock,
}

impl Site {
    /// It has a listing with a hole and 50 protected senders in it, and two listings by hand.
    fn new() -> Self {
        let node = Node::with_dump(REGISTRY, DELIST);
        node.write("spam.eml", spam("203.0.113.9"));
        node.write(
            "wanted.mbox",
            mbox((10..60).map(|host| format!("203.0.113.{host}"))),
        );
        for command in [
            "wanted wanted.mbox",
            "ingest spam.eml",
            "remove 203.0.113.64/28",
            "add --for 20d 192.0.2.0/28",
            "add 192.0.2.128/28",
        ] {
            node.run(command);
        }
        let clock = MovedClock::new(&node);
        Self { node, clock }
    }

    fn start(&mut self) {
        self.node
            .start_as(self.clock.applied_to(self.node.command("serve")));
    }

    fn json(&self, words: &str) -> Vec<Value> {
        let mut command = self
            .clock
            .applied_to(self.node.command(&format!("--json {words}")));
        let output = super::run(&mut command);
        output
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }

    fn await_warning(&self, words: &str) {
        eventually(words, || {
            self.json("status")[0]["warnings"]
                .to_string()
                .contains(words)
        });
    }

    fn hit(&self, source: &str, at: i64) {
        let reply =
            self.node
                .lmtp()
                .deliver("s@example.net", "trap@example.org", &spam_at(source, at));
        assert_eq!(reply, 250);
    }

    /// How many days are left to each listing.
    fn days_left(&self) -> Value {
        let days = |listing: &Value| {
            let end: jiff::Timestamp = listing["expires"].as_str()?.parse().unwrap();
            Some((end.as_second() - self.clock.now() + DAY / 2) / DAY)
        };
        let entry =
            |listing: &Value| (listing["range"].as_str().unwrap().to_owned(), days(listing));
        self.json("list").iter().map(entry).collect()
    }

    #[track_caller]
    fn assert_whole(&self) {
        eventually("the listing is back", || self.node.dns.lists("203.0.113.1"));
        assert_eq!(self.json("status")[0]["wanted"]["protected"], 50);
        let listed =
            ["203.0.113.20", "203.0.113.65", "192.0.2.1"].map(|ip| self.node.dns.lists(ip));
        assert_eq!(listed, [false, false, true]);
        assert_eq!(self.json("why 203.0.113.9")[0]["sent_spam"], true);
        let latest = "SELECT max((SELECT max(at) FROM events), (SELECT max(recorded) FROM hits),
            (SELECT max(since) FROM listings), (SELECT max(since) FROM cuts), (SELECT max(last_hit) FROM supporters))";
        // The store is told the time once a minute, so it knows a jump's size no better than that.
        assert!(self.node.sql::<i64>(latest).unwrap() <= self.clock.now() + 60);
    }
}

#[test]
#[ignore = "needs libfaketime"]
fn a_year_ahead_for_a_moment_leaves_all_as_if_the_clock_had_been_right() {
    let mut site = Site::new();
    site.start();
    let challenge = site.node.challenge("noc@example.net", "203.0.113.9");
    site.clock.set(365);
    site.await_warning("jumped forward by 365 days");
    eventually("time has been followed", || {
        !site.node.dns.lists("203.0.113.1")
    });
    site.hit("198.51.100.1", site.clock.now());
    site.hit("203.0.113.20", site.clock.now());
    // From a mail server whose clock is right.
    site.hit("192.0.2.77", now());
    site.json("remove 192.0.2.128/28");
    site.json("add --for 3d 192.0.2.200");
    // Long enough for a round of deleting what is past keeping.
    std::thread::sleep(std::time::Duration::from_secs(6));
    site.clock.set(0);

    site.await_warning("jumped back by 36");
    site.assert_whole();
    site.hit("192.0.2.129", now() + 1);
    let expected = json!({
        "192.0.2.0/28": 20, "192.0.2.77": 7, "192.0.2.129": 7, "192.0.2.200": 3,
        "198.51.100.0/24": 7, "203.0.113.0/24": 7,
    });
    eventually(&expected.to_string(), || site.days_left() == expected);
    assert_contains(
        &site.node.run("why 203.0.113.9"),
        &["only a wrong clock had ended it"],
    );
    site.node.confirm(&challenge);
    assert!(!site.node.dns.lists("203.0.113.1"));
}

#[test]
#[ignore = "needs libfaketime"]
fn a_year_behind_for_a_moment_does_too() {
    let mut site = Site::new();
    site.start();
    site.clock.set(-365);
    site.await_warning("jumped back by 36");
    site.assert_whole();
    site.hit("198.51.100.1", site.clock.now());
    eventually("the hit is widened", || site.node.dns.lists("198.51.100.2"));
    site.clock.set(0);
    site.await_warning("jumped forward by 36");
    site.assert_whole();
    assert_eq!(
        site.days_left(),
        json!({"192.0.2.0/28": 20, "192.0.2.128/28": null, "198.51.100.0/24": 7, "203.0.113.0/24": 7})
    );
}

#[test]
#[ignore = "needs libfaketime"]
fn a_node_that_was_off_catches_up_and_one_that_only_seemed_so_loses_nothing() {
    let mut site = Site::new();
    site.clock.set(100);
    site.start();
    assert!(!site.node.dns.lists("203.0.113.1") && !site.node.dns.lists("192.0.2.1"));
    let status = &site.json("status")[0];
    assert_eq!(status["wanted"]["protected"], 0);
    assert!(!status["warnings"].to_string().contains("clock"));
    site.node.stop();
    site.clock.set(0);
    site.await_warning("jumped back by");
    site.start();
    site.assert_whole();
}

#[test]
#[ignore = "needs libfaketime"]
fn what_the_operator_does_under_a_wrong_clock_holds_after_it() {
    let site = Site::new();
    site.clock.set(365);
    for command in ["remove 192.0.2.7", "add --for 1h 203.0.113.0/24"] {
        site.json(command);
    }
    site.clock.set(0);
    assert_eq!(
        site.days_left(),
        json!({"192.0.2.0/28": 20, "192.0.2.128/28": null, "203.0.113.0/24": 7})
    );
    let is_listed = |ip| site.json(&format!("why {ip}"))[0]["listed"].clone();
    assert_eq!(
        ["192.0.2.7", "192.0.2.8", "203.0.113.65"].map(is_listed),
        [false, true, true]
    );

    let site = Site::new();
    site.clock.set(365);

    site.json("remove --since 2000-01-01");
    site.clock.set(0);
    assert_eq!(
        site.days_left(),
        json!({"192.0.2.0/28": 20, "192.0.2.128/28": null})
    );
}

#[test]
#[ignore = "needs libfaketime"]
fn the_daemon_mends_what_a_command_has_dated_by_another_clock() {
    let mut site = Site::new();
    site.node.start();
    site.clock.set(365);
    site.json("add --for 3d 192.0.2.200");
    site.clock.set(0);
    site.await_warning("the dates in the store were put right");
    assert_eq!(site.days_left()["192.0.2.200"], 3);
}
