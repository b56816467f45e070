//! Input past each limit, and text that tries to be more than text.

use std::io::Write;
use std::net::TcpStream;
use std::process::Command;

use crate::support::dns::{VOTE, query, read_framed};
use crate::support::letters::{DELIST, REGISTRY};
use crate::support::mail::{received, spam};
use crate::support::mock::{self, Registry};
use crate::support::{Node, assert_contains, now};

/// With 200 MB of heap and stacks at most.
fn capped(node: &Node, words: &str) -> Command {
    let mut command = Command::new("sh");
    command.args([
        "-c",
        &format!("ulimit -d 200000; exec \"$0\" --config trapline.toml {words}"),
        env!("CARGO_BIN_EXE_trapline"),
    ]);
    command
        .current_dir(&node.folder)
        .env("TOKIO_WORKER_THREADS", "2");
    command
}

fn start_capped(mut node: Node) -> Node {
    node.start_as(capped(&node, "serve"));
    node
}

#[test]
fn padding_is_no_escape_and_excess_gets_a_refusal() {
    let node = start_capped(Node::with_dump(REGISTRY, DELIST));
    let mut lmtp = node.lmtp();
    for (source, padding) in [
        ("192.0.2.1", "X-Pad: x\n".repeat(300_000)),
        ("192.0.2.2", format!("Subject: {}\n", "x".repeat(5 << 20))),
        ("192.0.2.3", received("10.0.0.1", 0).repeat(20_000)),
    ] {
        assert_eq!(
            lmtp.deliver(
                "s@example.net",
                "trap@example.org",
                &format!("{}{padding}\nx", received(source, now()))
            ),
            250
        );
    }
    lmtp.send(format!(
        "MAIL FROM:<s@example.net>\r\n{}DATA\r\n",
        "RCPT TO:<trap@example.org>\r\n".repeat(1001)
    ));
    assert_eq!(
        (0..1003).map(|_| lmtp.code()).collect::<Vec<_>>()[1000..],
        [250, 452, 354]
    );
    lmtp.send(spam("192.0.2.4"));
    let megabyte = format!("{}\r\n", "x".repeat(1022)).repeat(1024);
    (0..300).for_each(|_| lmtp.send(&megabyte));
    assert_eq!(lmtp.say("."), 552);
    assert_eq!(
        node.listings(),
        ["192.0.2.1", "192.0.2.2", "192.0.2.3", "192.0.2.4"]
    );

    assert_eq!(node.lmtp().say(&format!("NOOP {}", "x".repeat(5000))), 500);
    node.hit("203.0.113.9");
    node.ask(
        "noc@example.net",
        "203.0.113.9",
        &"Content-Type: message/rfc822\n\n".repeat(100_000),
    );
    assert_eq!(node.take_letter().to, "noc@example.net");
}

#[test]
fn idle_connections_lock_nobody_out_and_large_requests_are_refused() {
    let node = start_capped(Node::new("reports.open_signup = true").with_web());
    let idle = |port| {
        (0..300)
            .map(|_| TcpStream::connect(("127.0.0.1", port)).unwrap())
            .collect::<Vec<_>>()
    };
    let crowd = idle(node.lmtp_port);
    node.hit("203.0.113.9");
    drop(crowd);
    let crowd = idle(node.dns.port);
    assert_eq!(
        read_framed(
            &mut node
                .dns
                .send_tcp(&query(VOTE, hickory_proto::rr::RecordType::SOA))
        )
        .unwrap()
        .answers
        .len(),
        1
    );
    drop(crowd);
    let _crowd = idle(node.web_port);
    assert_eq!(node.get("/?ip=203.0.113.9").status, 200);
    assert_eq!(
        node.http(
            "GET",
            "/",
            &format!("X-Pad: {}\r\n", "x".repeat(70_000)),
            ""
        )
        .status,
        431
    );
    assert_eq!(
        node.http("POST", "/report", "", &" ".repeat(270_000))
            .status,
        413
    );
}

#[test]
fn an_endless_answer_or_a_dump_that_unpacks_without_end_is_refused() {
    let endless = mock::serve(|mut stream| {
        assert!(std::io::Read::read(&mut stream, &mut [0; 999]).unwrap() > 0);
        stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n").ok();
        while stream.write_all(&[b' '; 9000]).is_ok() {}
    });
    let look_up = |node: &Node| {
        String::from_utf8(capped(node, "lookup 203.0.113.9").output().unwrap().stdout).unwrap()
    };
    assert_contains(
        &look_up(&Node::new(&format!(
            "registry.rdap = 'http://127.0.0.1:{endless}'"
        ))),
        &["try later", "limit of 1 MiB"],
    );
    assert_contains(
        &look_up(&Node::new(&format!(
            "registry.whois = '127.0.0.1:{endless}'"
        ))),
        &["try later", "too big"],
    );
    for (unit, reason) in [
        ("x".repeat(1 << 20), "a line is longer"),
        (
            format!("% {}\n", "x".repeat(1 << 20))[1000..].into(),
            "unpacks to more",
        ),
    ] {
        let node = Node::with_dump("", "");
        let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
        packer.write_all(unit.as_bytes()).unwrap();
        node.write("dump.db", packer.finish().unwrap().repeat(300));
        assert_contains(&look_up(&node), &["try later", reason]);
    }
}

#[test]
fn outside_text_reaches_no_record_log_line_or_terminal() {
    const EVIL: &str = "\u{1b}[2J\"\r\nINFO forged\n$INCLUDE <b>\u{202e}";
    let rdap = Registry::rdap(|_| {
        (
            200,
            serde_json::json!({"startAddress": "203.0.113.0", "endAddress": "203.0.113.255", "name": EVIL}),
        )
    });
    let node = Node::new(&(rdap.as_rdap() + "intake.maildirs = ['mail']"))
        .with_web()
        .started();
    let message = format!(
        "Return-Path: <\u{1b}[2J@x>\nDelivered-To: \u{1b}[2J@x\n{}Subject: \u{1b}[2J\u{9b}\n\nx",
        received("203.0.113.9", now())
    );
    node.write(&format!("mail/new/{}", EVIL.replace("<b>", "")), message);
    node.await_listings(&["203.0.113.0/24"]);
    for shown in [
        node.log(),
        node.run("why --headers 203.0.113.9"),
        node.run("list"),
        node.run("lookup 203.0.113.9"),
        node.run("source mail"),
    ] {
        assert!(
            shown.contains("forged")
                && !shown.contains(['\u{1b}', '\r', '\u{9b}', '\u{202e}'])
                && !shown.contains("\nINFO forged"),
            "{shown}"
        );
    }
    for published in [
        node.dns.text(VOTE, "203.0.113.9"),
        node.run("export --format bind"),
        node.run("export --format rbldnsd"),
        node.get("/?ip=203.0.113.9").body,
    ] {
        assert!(
            published.contains("203.0.113.0/24") && !published.contains("forged"),
            "{published}"
        );
    }
}
