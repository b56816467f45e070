//! The resolver of the nodes that are measured, and nodes that have the default never-list.

use std::process::Command;

use crate::measure::Server;
use crate::support::mock::{Resolver, providers_zone};
use crate::support::{Node, eventually, free_port};

/// A stopped node with the built-in never-list, whose SPF records it has read. Its resolver is a
/// stand-in that knows no reverse name.
pub fn default_node(settings: &str) -> Node {
    let resolver = Resolver::start(&providers_zone());
    let mut node = Node::new(settings).with_built_in_never_list(resolver.port);
    node.start();
    eventually("the SPF records are read", || {
        !node.run("status").contains("SPF")
    });
    node.stop();
    node
}

/// Gives the node Unbound, which knows the providers' SPF records and the zone-file lines in `more`.
pub fn unbound(node: &mut Node, more: &str) -> Server {
    let port = free_port();
    let records: String = (providers_zone() + more)
        .lines()
        .map(|record| format!(" local-data: '{record}'\n"))
        .collect();
    node.write("unbound.conf", format!("server:\n interface: 127.0.0.1@{port}\n username: \"\"\n chroot: \"\"\n pidfile: \"\"\n use-syslog: no\n module-config: iterator\n local-zone: . static\n local-data: '. 60 SOA a. b. 1 1 1 1 60'\n{records}"));
    node.configure(&format!("resolver = '127.0.0.1:{port}'"));
    let mut command = Command::new("unbound");
    command.args(["-d", "-c"]).arg(node.path("unbound.conf"));
    Server::start(command, node.folder.path(), port, None)
}
