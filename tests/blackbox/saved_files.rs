//! Files as editors, Windows and mail stores really save them.

use std::io::Write;

use crate::support::letters::REGISTRY;
use crate::support::mail::spam;
use crate::support::{Node, assert_contains};

/// The same text, saved in each way. It has Cyrillic letters, but only where they do not matter.
fn savings(text: &str) -> Vec<Vec<u8>> {
    let windows = text.replace('\n', "\r\n");
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    vec![
        format!("\u{feff}{windows}").into(),
        utf16(&format!("\u{feff}{windows}"), u16::to_le_bytes),
        utf16(&format!("\u{feff}{text}"), u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        encoding_rs::WINDOWS_1251.encode(text).0.into(),
        text.replace('\n', "\r").into(),
        format!(
            "\n\n{}",
            text.replace("\n\n", "\0")
                .replace('\n', "  \n")
                .replace('\0', "\n\n")
        )
        .into(),
        text.trim_end().into(),
    ]
}

#[test]
fn configs_rules_lists_dumps_and_messages_read_the_same_however_saved() {
    let config = "# настройки\nstate_dir = 'state'\n[zone]\ndomain = 'DRBL.Example.org.'\nnameservers = [' NS.example.org. ']\ncontact = 'Delist@example.org'\n\
                  [registry]\ndumps = ['dump']\nonline = false\n[listing]\nnever_list = ['never']\nlifetime = '7D'\n[work]\nthreshold = 1\n";
    let message = spam("203.0.113.9")
        .replace("\r\n", "\n")
        .replace("offer", "скидки")
        .replace("Received:", "RECEIVED:");
    let files = [
        ("trapline.toml", savings(config)),
        ("never", savings("# свои\n203.0.113.128 - 203.0.113.255\n")),
        (
            "list",
            savings("# список\n198.51.100.0/25\n2001:DB8::/32\n"),
        ),
        ("dump", savings(&format!("% реестр\n{REGISTRY}"))),
        (
            "message",
            savings(&format!(
                "From s@example.net Tue Mar  3 10:00:00 2026\n{message}"
            )),
        ),
    ];
    for way in 0..files[0].1.len() {
        let node = Node::new("");
        files
            .iter()
            .for_each(|(name, saved)| node.write(name, &saved[way]));
        node.run("import list");
        node.run("ingest message");
        assert_eq!(
            node.run("export --format cidr"),
            "198.51.100.0/25\n203.0.113.0/25\n2001:db8::/32\n",
            "way {way}"
        );
    }
}

#[test]
fn a_path_in_an_unknown_code_page_is_named_and_not_guessed_at() {
    let node = Node::new("state_dir = 'данные'");
    node.write(
        "trapline.toml",
        encoding_rs::WINDOWS_1251
            .encode(&std::fs::read_to_string(node.path("trapline.toml")).unwrap())
            .0,
    );
    assert_contains(&node.fail("check", 1), &["save the file as UTF-8"]);
}

#[test]
fn a_dovecot_maildir_may_have_subfolders_and_compressed_messages() {
    let node = Node::new("");
    let mut bzip2 = bzip2::write::BzEncoder::new(Vec::new(), Default::default());
    bzip2.write_all(spam("203.0.113.1").as_bytes()).unwrap();
    node.write("mail/cur/1,S=9:2,SZ", bzip2.finish().unwrap());
    node.write(
        "mail/.Traps.Old/cur/2:2,",
        ruzstd::encoding::compress_to_vec(
            spam("203.0.113.2").as_bytes(),
            ruzstd::encoding::CompressionLevel::Fastest,
        ),
    );
    node.write("mail/new/3", b"Dovecot-LZ4\x0d\x2a\x9b\xc5\xff\xff\xff\xff");
    node.write("mail/tmp/4", spam("203.0.113.4"));
    node.write("mail/dovecot-uidlist", "3 V1 N2\n");
    assert_contains(
        &node.run("ingest mail"),
        &["3 messages: 2 listed, 1 unreadable", "LZ4"],
    );
    assert_eq!(node.listings(), ["203.0.113.1", "203.0.113.2"]);
}

#[test]
fn a_plain_folder_is_read_with_its_subfolders() {
    let node = Node::new("");
    for (host, file) in (1..).zip([
        "a.eml",
        "2026/03/b.eml",
        ".Traps/new/c",
        ".git/d",
        ".Traps/dovecot-uidlist",
    ]) {
        node.write(&format!("mail/{file}"), spam(&format!("203.0.113.{host}")));
    }
    node.run("ingest mail");
    assert_eq!(
        node.listings(),
        ["203.0.113.1", "203.0.113.2", "203.0.113.3"]
    );
}

#[test]
fn a_list_may_be_compressed_with_xz() {
    // What xz(1) makes of "203.0.113.9".
    const PACKED: &str = "fd377a585a000004e6d6b4460200210116000000742fe5a301000b3230332e302e3131332e390a00\
                          82ec83dc00a88b9d0001240ca618d8d81fb6f37d010000000004595a";
    let node = Node::new("");
    let packed = data_encoding::HEXLOWER.decode(PACKED.as_bytes()).unwrap();
    node.write("cut", &packed[..40]);
    assert_contains(&node.fail("import cut", 1), &["cannot read cut"]);
    node.write("list", packed);
    node.run("import list");
    assert_eq!(node.listings(), ["203.0.113.9"]);
}
