//! Commands that take long, beside a daemon that has mail to take in.

use nix::sys::signal::Signal;

use crate::support::dns::{WORK, peer};
use crate::support::mock::Peer;
use crate::support::{Node, Process, eventually, mail};

const RANGES: u32 = 60_000;

fn address(number: u32) -> String {
    std::net::Ipv4Addr::from(0x0b00_0000 + 2 * number).to_string()
}

fn listings(node: &Node) -> u32 {
    node.sql("SELECT count(*) FROM listings").unwrap()
}

fn start_import(node: &Node) -> Process {
    let list: String = (0..RANGES).map(|number| address(number) + "\n").collect();
    node.write("list", list);
    let import = Process(node.command("import list").spawn().unwrap());
    eventually("the import is under way", || listings(node) > 0);
    import
}

#[test]
fn mail_is_taken_in_during_an_import_and_dns_ends_with_both() {
    let node = Node::new("").started();
    let mut import = start_import(&node);
    node.hit("203.0.113.9");
    assert!(listings(&node) < RANGES, "the hit waited for the import");
    assert!(import.0.wait().unwrap().success());
    eventually("DNS has the last range", || {
        node.dns.lists(&address(RANGES - 1))
    });
    assert!(
        (0..RANGES)
            .step_by(499)
            .all(|number| node.dns.lists(&address(number)))
    );
    assert!(node.dns.lists("203.0.113.9"));
    assert_eq!(node.status()["listings"], RANGES + 1);
    assert_eq!(node.status()["serial"], node.dns.serial());
}

#[test]
fn an_import_that_is_cut_short_is_finished_by_running_it_again() {
    let node = Node::new("").started();
    start_import(&node).signal(Signal::SIGKILL);
    assert!(listings(&node) < RANGES);
    node.run("import list");
    assert_eq!(node.status()["changes"]["added"], RANGES);
}

/// Such a change is too large to follow range by range.
#[test]
fn the_daemon_loads_one_very_large_change_and_then_follows_hits_again() {
    let node = Node::new("").started();
    assert!(start_import(&node).0.wait().unwrap().success());
    eventually("DNS has the last range", || {
        node.dns.lists(&address(RANGES - 1))
    });
    node.run("remove 11.0.0.0/15");
    eventually("DNS has lost them", || !node.dns.lists(&address(0)));
    node.hit(&address(7));
    assert!(node.dns.lists(&address(7)) && !node.dns.lists(&address(RANGES - 1)));
}

#[test]
fn the_daemon_keeps_the_traps_counts_and_follows_a_new_trap() {
    let mut node = Node::new("").started();
    for source in ["203.0.113.9", "198.51.100.9"] {
        let message = mail::spam(source);
        assert_eq!(
            node.lmtp()
                .deliver("s@example.net", "a@retired.example.org", &message),
            250
        );
    }
    let has_counted = |node: &Node, trap: &str| {
        let sql = format!("SELECT hits || ' ' || listings FROM trap_counts WHERE trap = '{trap}'");
        node.sql(&sql) == Some("2 2".to_owned())
    };
    eventually("the hits are counted", || {
        has_counted(&node, "@retired.example.org")
    });
    node.configure("intake.traps = ['a@retired.example.org']");
    node.reload();
    eventually("they are regrouped", || {
        has_counted(&node, "a@retired.example.org")
    });
    assert_eq!(node.json("traps").len(), 1);
}

#[test]
fn a_daemon_mends_the_totals_that_an_older_one_has_left_wrong() {
    let mut node = Node::new("");
    node.write("wanted.mbox", mail::mbox(["203.0.113.9".into()]));
    node.run("wanted wanted.mbox");
    node.sql::<i64>("INSERT OR REPLACE INTO wanted_senders SELECT * FROM wanted_senders");
    assert_eq!(node.status()["wanted"]["messages"], 2);
    node.start();
    let wanted = serde_json::json!({"protected": 1, "outnumbered": 0, "messages": 1});
    assert_eq!(node.status()["wanted"], wanted);
}

#[test]
fn a_trap_is_counted_however_its_end_is_written() {
    let node = Node::new("intake.traps = ['\"trap@example.org.\"', 'trap@例え.jp。']");
    let traps: Vec<_> = node
        .json("traps")
        .iter()
        .map(|one| one["trap"].clone())
        .collect();
    assert_eq!(traps, ["trap@example.org", "trap@xn--r8jz45g.jp"]);
}

#[test]
fn a_junked_message_that_is_taught_as_wanted_is_junk_no_more() {
    let node = Node::new("");
    node.write("wanted.mbox", mail::mbox(vec!["203.0.113.9".to_owned(); 3]));
    node.run("wanted wanted.mbox");
    let message = mail::spam("203.0.113.9");
    node.write("mail/cur/.keep", "");
    node.write("mail/.Junk/cur/1:2,S", &message);
    node.write("one.eml", &message);
    let credit = || {
        node.sql::<String>("SELECT messages || ' ' || junk FROM wanted_senders")
            .unwrap()
    };
    node.run("wanted mail");
    assert_eq!(credit(), "3 1");
    node.run("wanted one.eml");
    assert_eq!(credit(), "4 0");
}

#[test]
fn a_peers_copy_that_was_cut_short_is_fetched_again_under_the_same_serial() {
    let other = Peer::start("vote.a.example", 1, "9.113.0.203 A 127.0.0.2");
    let mut node = Node::new(&peer("vote.a.example", other.port, 1.0)).started();
    eventually("the copy counts", || node.dns.lists_in(WORK, "203.0.113.9"));
    node.stop();
    node.sql::<i64>("DELETE FROM peer_votes");
    node.sql::<i64>("UPDATE peers SET copy = json_set(copy, '$.is_partial', json('true'))");
    node.start();
    eventually("it counts again", || node.dns.lists_in(WORK, "203.0.113.9"));
}
