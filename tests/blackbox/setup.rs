use std::fs::File;
use std::os::unix::net::UnixDatagram;

use nix::sys::signal::Signal;

use crate::support::dns::{WORK, peer};
use crate::support::letters::{DELIST, REGISTRY};
use crate::support::mail::spam;
use crate::support::mock::{Peer, Registry, network_24};
use crate::support::{Node, assert_contains, eventually, free_port};

#[test]
fn init_takes_flags_or_answers_and_replaces_nothing_by_accident() {
    let node = Node::new("");
    let flags = "init --domain BL.example.net. --trap t@example.net,@old.example.net --contact out@example.net --mail-server postfix";
    assert_contains(&node.fail(flags, 1), &["exists already"]);
    let printed = node.run(&format!("{flags} --force"));
    assert_contains(
        &printed,
        &[
            "vote.bl.example.net. NS ns.bl.example.net.",
            "old.example.net=lmtp:inet:127.0.0.1:2424",
            "out@example.net=OK",
            "work.bl.example.net=",
        ],
    );
    assert!(!printed.contains("example.org"), "{printed}");
    assert_eq!(node.run("check"), "trapline.toml is valid\n");

    node.write(
        "answers",
        "not a domain\nbl.example.net\nt@example.net @old.example.net\nout@example.net\n",
    );
    let by_flags = std::fs::read(node.path("trapline.toml")).unwrap();
    let asked = node
        .command("init --force --mail-server exim")
        .stdin(File::open(node.path("answers")).unwrap())
        .output()
        .unwrap();
    assert_contains(
        &String::from_utf8_lossy(&asked.stdout),
        &["{t@example.net : *@old.example.net : out@example.net}"],
    );
    assert_eq!(std::fs::read(node.path("trapline.toml")).unwrap(), by_flags);
    assert_contains(&node.fail("init --force", 2), &["--domain"]);
}

#[test]
fn doctor_passes_a_sound_node_and_names_each_fault_with_its_fix() {
    let rdap = Registry::rdap(|path| (200, network_24(path)));
    let other = Peer::start("vote.a.example", 1, "");
    let mut node = Node::new(&format!(
        "{}{DELIST}dns.allow_transfer = ['127.0.0.1']\n{}",
        rdap.as_rdap(),
        peer("vote.a.example", other.port, 1.0)
    ))
    .with_web();
    node.configure(&format!("resolver = '127.0.0.1:{}'", node.dns.port));
    node.start();
    let report = node.run("doctor");
    assert!(
        report
            .lines()
            .all(|line| line.starts_with("ok") || line.contains("web.url")),
        "{report}"
    );
    (0..5).for_each(|_| node.hit("192.0.2.25"));
    assert_contains(
        &node.fail("doctor", 1),
        &[
            "5 of the last 5 hits came from 192.0.2.25",
            "intake.trusted_relays",
        ],
    );

    let closed = free_port();
    let broken = format!(
        "delist = {{ address = 'd@example.org', relay = 'smtp://127.0.0.1:{closed}' }}\nregistry.rdap = 'http://127.0.0.1:{closed}'\n\
        dns.allow_transfer = ['127.0.0.1']\n{}",
        peer("vote.a.example", closed, 1.0)
    );
    let report = Node::new(&broken).with_web().fail("doctor", 1);
    for check in [
        "daemon",
        "DNS listener",
        "LMTP listener",
        "web listener",
        "delegation",
        "transfer",
        "registry",
        "relay",
        "peer",
    ] {
        let after = report
            .split_once(&format!("FAIL  {check}: "))
            .unwrap_or_else(|| panic!("{check} passes in {report}"))
            .1;
        assert!(after.lines().nth(1).unwrap().trim().starts_with("fix: "));
    }
}

#[test]
fn status_names_a_listing_that_a_forgotten_relay_caused() {
    let mut node = Node::with_dump(REGISTRY, "").started();
    node.hit("203.0.113.9");
    eventually("it is widened", || node.dns.lists("203.0.113.10"));
    assert!(!node.run("status").contains("trapline remove"));
    node.configure("intake.trusted_relays = ['203.0.113.9']");
    let status = node.run("status");
    let advice = status
        .split('`')
        .find_map(|part| part.strip_prefix("trapline "))
        .expect(&status);
    node.run(advice);
    eventually("the neighbours are clear", || {
        !node.dns.lists("203.0.113.10")
    });
    assert!(!node.run("status").contains("trapline remove"));
}

#[test]
fn check_warns_of_likely_slips_and_list_marks_holes() {
    let slips = Node::new(
        "zone.domain = 'vote.example.org'\nintake.trusted_relays = ['0.0.0.0/0']\nintake.maildirs = ['tarps']",
    );
    assert_contains(
        &slips.run("check"),
        &[
            "warning: zone.domain",
            "warning: intake.trusted_relays",
            "tarps yet",
        ],
    );
    let node = Node::new("");
    assert_contains(&node.fail("add --force ::/0", 1), &["2000::/3"]);
    node.run("add 203.0.113.0/24");
    assert!(!node.run("list").contains("has holes"));
    node.run("remove 203.0.113.7");
    assert_contains(&node.run("list"), &["203.0.113.0/24", "has holes"]);
}

#[test]
fn sighup_takes_new_rules_peers_and_traps_unless_they_are_bad() {
    let mut node = Node::with_dump(REGISTRY, "").started();
    node.hit("203.0.113.9");
    let other = Peer::start("vote.a.example", 1, "*.100.51.198 A 127.0.0.2");
    node.write("never.txt", "203.0.113.50");
    node.configure(&format!(
        "state_dir = 'elsewhere'\nlisting.never_list = ['never.txt']\nintake.traps = ['new@example.org']\n{}",
        peer("vote.a.example", other.port, 1.0)
    ));
    node.reload();
    eventually("the peer counts", || {
        node.dns.lists_in(WORK, "198.51.100.1")
    });
    node.write("never.txt", "nonsense");
    node.reload();
    assert_contains(
        &node.log(),
        &[
            "only a restart can change state_dir",
            "the old settings stay",
            "never.txt, line 1",
        ],
    );
    assert_eq!(
        [
            node.dns.lists("203.0.113.49"),
            node.dns.lists("203.0.113.50")
        ],
        [true, false]
    );
    assert_eq!(
        ["trap@example.org", "new@example.org"].map(|to| node.lmtp().deliver(
            "",
            to,
            &spam("192.0.2.1")
        )),
        [550, 250]
    );

    node.configure("listing.never_list = []\nwork.peers = []");
    node.reload();
    eventually("the peer is gone", || {
        !node.dns.lists_in(WORK, "198.51.100.1")
    });
    assert!(node.dns.lists("203.0.113.50"));
}

#[test]
fn sigterm_lets_a_message_finish_and_systemd_hears_every_step() {
    let mut node = Node::new("");
    let manager = UnixDatagram::bind(node.path("notify")).unwrap();
    let mut serve = std::process::Command::new("sh");
    serve
        .args([
            "-c",
            "WATCHDOG_PID=$$ exec \"$0\" --config trapline.toml serve",
            env!("CARGO_BIN_EXE_trapline"),
        ])
        .current_dir(&node.folder);
    serve
        .env("NOTIFY_SOCKET", node.path("notify"))
        .env("WATCHDOG_USEC", "9000000");
    node.start_as(serve);
    let mut heard = String::new();
    let mut buffer = [0; 100];
    manager.set_nonblocking(true).unwrap();
    let mut hears = |word: &str| {
        while let Ok(length) = manager.recv(&mut buffer) {
            heard += &String::from_utf8_lossy(&buffer[..length]);
        }
        heard.contains(word)
    };
    eventually("it is ready and alive", || {
        hears("READY=1") && hears("WATCHDOG=1")
    });

    let mut busy = node.lmtp();
    let mut idle = node.lmtp();
    assert_eq!(
        ["MAIL FROM:<>", "RCPT TO:<trap@example.org>", "DATA"].map(|command| busy.say(command)),
        [250, 250, 354]
    );
    node.signal(Signal::SIGTERM);
    assert_eq!(idle.code(), 421);
    assert_eq!(busy.say(&format!("{}.", spam("203.0.113.9"))), 250);
    node.stop();
    assert!(hears("STOPPING=1") && node.listings() == ["203.0.113.9"]);
}

#[test]
fn a_backup_of_a_live_store_opens_in_another_node() {
    let node = Node::new("").started();
    let other = Node::new("");
    node.hit("203.0.113.9");
    std::fs::create_dir(other.path("state")).unwrap();
    let command = format!("backup {}", other.path("state").display());
    node.run(&command);
    assert_contains(&node.fail(&command, 1), &["exists already"]);
    assert_eq!(other.files("state").len(), 1);
    assert_eq!(
        other
            .run("why 203.0.113.9")
            .lines()
            .take(3)
            .collect::<Vec<_>>(),
        node.run("why 203.0.113.9")
            .lines()
            .take(3)
            .collect::<Vec<_>>()
    );
    assert!(other.started().dns.lists("203.0.113.9"));
}

#[test]
fn the_log_is_json_on_request() {
    let mut node = Node::new("");
    let mut daemon = node.command("serve --log-format json");
    node.daemon = Some(crate::support::Process(
        daemon
            .stderr(File::create(node.path("log")).unwrap())
            .spawn()
            .unwrap(),
    ));
    eventually("it is ready", || node.log().contains("\"ready\""));
    node.hit("203.0.113.9");
    node.stop();
    let lines: Vec<serde_json::Value> = node
        .log()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert!(lines.iter().any(|line| line["outcome"] == "listed"
        && line["message"] == "hit: 203.0.113.9 sent mail to a spamtrap"));
}
