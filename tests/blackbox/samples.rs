//! The README's first command, and the walk that it prints.

use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Command, Stdio};

use crate::support::dns::Client;
use crate::support::{Process, eventually, free_port};

#[test]
fn the_demo_lists_the_sample_spam_and_walks_through_a_delisting() {
    // A copy on other ports, since a demo may be running beside the tests.
    let copy = tempfile::tempdir().unwrap();
    let dns = Client::new(free_port());
    assert!(
        Command::new("cp")
            .arg("-R")
            .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/samples/."))
            .arg(copy.path())
            .status()
            .unwrap()
            .success()
    );
    let config = std::fs::read_to_string(copy.path().join("trapline.toml")).unwrap();
    let ports = [
        ("15353", dns.port),
        ("12424", free_port()),
        ("18053", free_port()),
        ("18054", free_port()),
    ];
    let moved = ports.iter().fold(config, |config, (sample, free)| {
        config.replace(&format!(":{sample}"), &format!(":0{free}"))
    });
    std::fs::write(copy.path().join("trapline.toml"), moved).unwrap();

    let mut command = Command::new("sh");
    command
        .arg(copy.path().join("demo.sh"))
        .env("TRAPLINE", env!("CARGO_BIN_EXE_trapline"))
        .stdout(Stdio::piped())
        .stderr(Stdio::null());
    let mut demo = Process(command.spawn().unwrap());
    let mut lines = BufReader::new(demo.0.stdout.take().unwrap())
        .lines()
        .map(Result::unwrap);
    let work = PathBuf::from(
        lines
            .find_map(|line| line.trim().strip_prefix("cd ").map(String::from))
            .unwrap(),
    );
    let listed = [
        "203.0.113.8",
        "198.51.100.1",
        "2001:db8:1::1",
        "203.0.113.50",
        "203.0.113.200",
        "198.51.100.250",
    ]
    .map(|ip| dns.lists(ip));
    assert_eq!(listed, [true, true, true, false, false, false]);

    std::fs::copy(
        work.join("requests/please-delist"),
        work.join("delist/new/1"),
    )
    .unwrap();
    eventually("the challenge is answered", || {
        Command::new("sh")
            .arg(work.join("confirm.sh"))
            .output()
            .unwrap()
            .status
            .success()
    });
    eventually("the network is delisted", || !dns.lists("203.0.113.9"));
    assert!(demo.stop().success() && !work.exists());
}
