use super::dig;
use super::postfix::Postfix;
use crate::support::Node;
use crate::support::dns::{VOTE, reversed};
use crate::support::mail::spam;

const DUMP: &str =
    "inetnum: 203.0.0.0/16\n\ninetnum: 203.0.113.8 - 203.0.113.99\n\ninet6num: 2001:db8:1::/48\n";

/// The message also carries a forged Received line that blames another network.
fn spam_is_listed_to_the_edges_of_its_range(mut node: Node, postfix: &Postfix) {
    node.start();
    for client in ["203.0.113.9", "2001:db8:1::9"] {
        assert_eq!(
            postfix.client(client).deliver(
                "s@example.net",
                "trap@example.org",
                &spam("198.51.100.7")
            ),
            250
        );
    }
    node.await_listings(&["203.0.113.8-203.0.113.99", "2001:db8:1::/48"]);
    for _ in ["before a restart", "after it"] {
        let answer = |ip| dig(node.dns.port, &format!("+short {}", reversed(ip, VOTE)));
        for ip in [
            "203.0.113.8",
            "203.0.113.99",
            "2001:db8:1::",
            "2001:db8:1:ffff:ffff:ffff:ffff:ffff",
        ] {
            assert_eq!(answer(ip), "127.0.0.2\n", "{ip}");
        }
        for ip in [
            "203.0.113.7",
            "203.0.113.100",
            "2001:db8:0:ffff:ffff:ffff:ffff:ffff",
            "2001:db8:2::",
            "198.51.100.250",
            "198.51.100.7",
        ] {
            assert_eq!(answer(ip), "", "{ip}");
        }
        node.stop();
        node.start();
    }
}

#[test]
#[ignore = "needs Postfix"]
fn postfix_delivers_by_lmtp() {
    let node = Node::with_dump(DUMP, "");
    let postfix = Postfix::start(&format!(
        "virtual_transport = lmtp:inet:127.0.0.1:{}",
        node.lmtp_port
    ));
    spam_is_listed_to_the_edges_of_its_range(node, &postfix);
}

#[test]
#[ignore = "needs Postfix"]
fn postfix_delivers_to_a_maildir() {
    let postfix = Postfix::start("");
    // The first delivery makes the Maildir, with the owner that Postfix needs.
    assert_eq!(
        postfix
            .client("127.0.0.1")
            .deliver("s@example.net", "trap@example.org", "Subject: first"),
        250
    );
    postfix.await_mail(1);
    spam_is_listed_to_the_edges_of_its_range(
        Node::with_dump(
            DUMP,
            &format!("intake.maildirs = [{:?}]", postfix.maildir()),
        ),
        &postfix,
    );
}
