//! `import` reads rbldnsd data as rbldnsd itself serves it.

use std::net::Ipv4Addr;

use super::name_servers::{NameServer, Software};
use crate::support::Node;

/// An entry in 2.0.0.0/22, in any of the forms that the dataset takes.
fn entry(random: &mut fastrand::Rng, dataset: &str) -> String {
    let third = random.u8(0..4);
    let low = random.u8(..);
    let high = random.u8(low..);
    let length = random.u32(22..=32);
    let network =
        Ipv4Addr::from(u32::from_be_bytes([2, 0, third, low]) & (u32::MAX << (32 - length)));
    let forms = [
        format!("2.0.{third}.{low}"),
        format!("2.000.{third:03}.{low:03}"),
        format!("2.0.{third}"),
        format!("{network}/{length}"),
        format!("2.0.{third}.{low}-{high}"),
        format!("2.0.0.{low}-2.0.{}.{high}", third.max(1)),
        format!("2.0.0-{third}"),
    ];
    let form = match dataset {
        "ip4tset" => return forms[random.usize(..2)].clone(),
        "ip4trie" => &forms[random.usize(..4)],
        _ => &forms[random.usize(..forms.len())],
    };
    let sign = ["", "", "", "!", "! "][random.usize(..5)];
    let value = [
        "",
        " text",
        " :2:text",
        ":127.0.0.2:text",
        " # comment",
        ";comment",
    ][random.usize(..6)];
    format!("{sign}{form}{value}")
}

fn data(random: &mut fastrand::Rng) -> String {
    let mut data = "$SOA 60 ns.example.org me.example.org 1 60 60 60 60\n".to_owned();
    for _ in 0..random.usize(1..=2) {
        let dataset = ["ip4set", "ip4set", "ip4trie", "ip4tset"][random.usize(..4)];
        data += &format!(
            "{}$DATASET {dataset} @\n",
            ["", "#", ";"][random.usize(..3)]
        );
        if random.u8(..4) == 0 {
            data += ["$MAXRANGE4 /24\n", "#$MAXRANGE4 100\n"][random.usize(..2)];
        }
        for _ in 0..random.usize(1..8) {
            data += &(entry(random, dataset) + "\n");
        }
    }
    data
}

#[test]
#[ignore = "needs rbldnsd"]
fn random_data_imports_as_rbldnsd_serves_it() {
    let node = Node::new("");
    let files: Vec<_> = (0..150)
        .map(|seed| {
            (
                format!("z{seed}"),
                data(&mut fastrand::Rng::with_seed(seed)),
            )
        })
        .collect();
    let zones: Vec<_> = files
        .iter()
        .map(|(name, _)| format!("{name}.test:combined:{name}"))
        .collect();
    let borrowed: Vec<_> = files
        .iter()
        .map(|(name, data)| (&**name, &**data))
        .collect();
    let rbldnsd = NameServer::start(Software::Rbldnsd, &zones.join(" "), &borrowed);
    for (name, data) in &files {
        node.write(name, data);
        let rows = node.json(&format!("import --dry-run {}", node.path(name).display()));
        let bound =
            |row: &serde_json::Value, key: &str| row[key].as_str()?.parse::<Ipv4Addr>().ok();
        let ranges: Vec<_> = rows
            .iter()
            .filter_map(|row| Some(bound(row, "first")?..=bound(row, "last")?))
            .collect();
        for address in Ipv4Addr::new(2, 0, 0, 0)..=Ipv4Addr::new(2, 0, 3, 255) {
            let is_imported = ranges.iter().any(|range| range.contains(&address));
            let is_served = rbldnsd
                .dns
                .lists_in(&format!("{name}.test"), &address.to_string());
            assert_eq!(is_imported, is_served, "{address} in\n{data}");
        }
    }
    assert_eq!(node.listings(), [""; 0]);
}
