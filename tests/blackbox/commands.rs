use serde_json::json;

use crate::support::mail::{received, spam};
use crate::support::{Node, assert_contains};

#[test]
fn source_prints_a_line_for_every_input_in_order() {
    let node = Node::new("");
    node.write(
        "a.eml",
        format!("{}{}", received("10.0.0.5", 0), spam("203.0.113.9")),
    );
    node.write("empty", "");
    let printed = node.fail("--json source --trusted 10.0.0.0/8 a.eml missing empty", 1);
    let rows: Vec<serde_json::Value> = printed
        .lines()
        .take(3)
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    let summary: Vec<_> = rows
        .iter()
        .map(|row| json!([row["file"], row["source"], row["hops"][0]["ip"]]))
        .collect();
    assert_eq!(
        summary,
        [
            json!(["a.eml", "203.0.113.9", "10.0.0.5"]),
            json!(["missing", null, null]),
            json!(["empty", null, null])
        ]
    );
    assert_contains(
        &node.run("source a.eml"),
        &["no source", "intake.trusted_relays"],
    );
    assert!(!node.path("state").exists());
}

#[test]
fn bad_arguments_and_configs_say_what_to_change() {
    let mut node = Node::new("");
    assert_contains(
        &node.fail("add 203.0.113.9/24", 2),
        &["write 203.0.113.0/24"],
    );
    assert_contains(&node.fail("add 0.0.0.0/0", 1), &["--force"]);
    assert_contains(&node.fail("add 10.0.0.0/24", 1), &["reserved"]);
    assert_contains(&node.fail("why nonsense", 2), &["not an address or range"]);
    node.write("never.txt", "# ours\n192.0.2.0/24\nrdns:\n");
    node.configure("listing.never_list = ['never.txt']");
    assert_contains(
        &node.fail("check", 1),
        &["trapline.toml", "listing.never_list", "never.txt, line 3"],
    );
}

#[test]
fn an_import_is_all_or_nothing() {
    let node = Node::new("");
    node.write("bad.txt", "203.0.113.0/24\n\n203.0.113.300\n");
    assert_contains(
        &node.fail("import bad.txt", 1),
        &["bad.txt, line 3", "nothing was imported"],
    );
    assert_eq!(node.listings(), [""; 0]);
    node.write(
        "good.txt",
        "\u{feff}# a list\r\n 203.0.113.8 - 203.0.113.20 # seen\r\n2001:DB8::/32\r\n10.0.0.0/8\r\n",
    );
    assert_contains(
        &node.run("import good.txt"),
        &["imported 2 ranges; skipped 1 in reserved space"],
    );
    assert_eq!(
        node.listings(),
        ["203.0.113.8-203.0.113.20", "2001:db8::/32"]
    );
}

#[test]
fn remove_purges_what_one_period_produced() {
    let node = Node::new("");
    node.write(
        "old",
        crate::support::mail::spam_at("203.0.113.1", crate::support::now() - 86_400),
    );
    node.write("new", spam("203.0.113.2"));
    node.run("ingest old new");
    let before = node.listings();
    assert_contains(
        &node.run("remove --dry-run --since 1h"),
        &["dry run", "purged 1 hit and ended 1 listing"],
    );
    assert_eq!(node.listings(), before);
    assert_contains(
        &node.run("remove --since 1h"),
        &["purged 1 hit and ended 1 listing"],
    );
    assert_eq!(node.listings(), ["203.0.113.1"]);
}

#[test]
fn a_store_from_a_newer_version_is_refused_untouched() {
    let node = Node::new("");
    node.run("add 203.0.113.0/24");
    rusqlite::Connection::open(node.path("state/trapline.db"))
        .unwrap()
        .execute_batch("PRAGMA user_version = 999")
        .unwrap();
    let before = std::fs::read(node.path("state/trapline.db")).unwrap();
    for command in ["serve", "list", "add 198.51.100.1"] {
        assert_contains(
            &node.fail(command, 1),
            &["schema version is 999", "newer trapline"],
        );
    }
    assert!(std::fs::read(node.path("state/trapline.db")).unwrap() == before);
}

#[test]
fn a_second_daemon_on_one_state_folder_is_refused() {
    let node = Node::new("").started();
    assert_contains(&node.fail("serve", 1), &["already running"]);
    assert_eq!(node.status()["running"], true);
}
