use super::name_servers::{NameServer, Software};
use crate::support::mock::confirmed_name;
use crate::support::{Node, eventually};

const DYN: &str = "dyn.drbl.example.org";

#[test]
#[ignore = "needs NSD"]
fn the_check_and_learning_work_on_real_reverse_dns() {
    let mut zone =
        "$TTL 60\n. SOA ns.example. me.example. 1 60 60 60 60\n. NS ns.example.\n".to_owned();
    zone.extend((0..64).map(|host| {
        confirmed_name(
            &format!("203.0.113.{host}"),
            &format!("host-{host}.pool.example.net"),
        )
    }));
    zone.extend((64..128).map(|host| {
        format!("{host}.113.0.203.in-addr.arpa. PTR forged-{host}.other.example.net.\n")
    }));
    for (ip, name) in [
        ("198.51.100.1", "a.dsl.example.net"),
        ("198.51.100.2", "a.static.dsl.example.net"),
        ("198.51.100.3", "b.dsl.example.net"),
        ("198.51.100.5", "host-999.pool.example.net"),
    ] {
        zone += &confirmed_name(ip, name);
    }
    zone += "4.100.51.198.in-addr.arpa. PTR a.dsl.example.net.\n";
    let nsd = NameServer::start(
        Software::Nsd,
        "zone:\n name: .\n zonefile: root\n",
        &[("root", &zone)],
    );
    let node = Node::new(&format!(
        "resolver = '127.0.0.1:{}'\ndynamic.rules = ['rules.txt']",
        nsd.dns.port
    ));
    node.write("rules.txt", "deny 192.0.2.0/24\nallow 192.0.2.7\nallow 198.51.100.3\ndeny *.dsl.example.net\nallow *.static.dsl.example.net\n");
    let node = node.started();
    let expect = |cases: &[(&str, &str)]| {
        for (ip, result) in cases {
            assert_eq!(
                node.json(&format!("dynamic check {ip}"))[0]["result"],
                *result,
                "{ip}"
            );
            assert_eq!(node.dns.lists_in(DYN, ip), *result == "fail", "{ip}");
        }
    };
    expect(&[
        ("192.0.2.6", "fail"),
        ("192.0.2.7", "pass"),
        ("198.51.100.1", "fail"),
        ("198.51.100.2", "pass"),
        ("198.51.100.3", "pass"),
    ]);
    expect(&[
        ("198.51.100.4", "continue"),
        ("198.51.100.5", "continue"),
        ("198.51.100.6", "continue"),
    ]);

    node.write(
        "dynablock",
        "# dynamic\n203.0.113.0/26\n203.0.113.64 - 203.0.113.127\n!203.0.113.5\n",
    );
    assert_eq!(
        node.run("dynamic learn --rate 200 dynablock"),
        "allow 203.0.113.5\ndeny *.pool.example.net\n"
    );
    eventually("the daemon has the new rules", || {
        node.dns.lists_in(DYN, "203.0.113.6")
    });
    expect(&[
        ("198.51.100.5", "fail"),
        ("203.0.113.5", "pass"),
        ("203.0.113.70", "continue"),
    ]);
    drop(nsd);
    assert!(
        node.dns.lists_in(DYN, "198.51.100.1"),
        "the look-up was not cached"
    );
}
