//! The listed ranges, and what importing and loading them costs as they grow.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::measure::{Server, percentile, seconds};
use crate::resolver::default_node;
use crate::support::dns::{VOTE, reversed};
use crate::support::{Node, mail};

pub const MILLION: usize = 1_000_000;

/// Random /24s or /48s, in no order. The first `count` are listed, and the rest are not.
pub struct Networks {
    numbers: Vec<u32>,
    pub count: usize,
    is_v4: bool,
}

impl Networks {
    pub fn new(count: usize, is_v4: bool) -> Self {
        let is_public =
            |number: &u32| ![10, 100, 127, 169, 172, 192, 198].contains(&(number >> 16));
        let mut numbers: Vec<u32> = (4 << 16..224 << 16).filter(is_public).collect();
        fastrand::Rng::with_seed(1).shuffle(&mut numbers);
        Self {
            numbers,
            count,
            is_v4,
        }
    }

    pub fn address(&self, index: usize, host: u8) -> IpAddr {
        let number = self.numbers[index];
        match self.is_v4 {
            true => Ipv4Addr::from(number << 8 | u32::from(host)).into(),
            false => Ipv6Addr::from(
                0x2a << 120
                    | u128::from(number) << 96
                    | u128::from(number % 65_521) << 80
                    | u128::from(host),
            )
            .into(),
        }
    }

    pub fn as_list(&self) -> String {
        (0..self.count)
            .map(|index| {
                format!(
                    "{}/{}\n",
                    self.address(index, 0),
                    if self.is_v4 { 24 } else { 48 }
                )
            })
            .collect()
    }

    /// Zone-file lines for some of the IPv4 networks.
    pub fn as_records(&self, indexes: std::ops::Range<usize>) -> String {
        let pair = |name: String| {
            format!(
                "*{0} A 127.0.0.2\n*{0} TXT \"listed\"\n",
                name[1..].trim_end_matches('.')
            )
        };
        let soa =
            "$TTL 120\n@ SOA ns.example.net. me.example.net. 1 3600 600 86400 60\n@ NS ns.example.net.\n"
                .to_owned();
        [soa]
            .into_iter()
            .chain(indexes.map(|index| pair(reversed(&self.address(index, 0).to_string(), ""))))
            .collect()
    }

    pub fn name(&self, index: usize, zone: &str) -> String {
        reversed(&self.address(index, 7).to_string(), zone)
    }

    /// For dnsperf: half of them hits.
    pub fn queries(&self, zone: &str) -> String {
        let mut random = fastrand::Rng::with_seed(2);
        let mut index = |is_hit| {
            if is_hit {
                random.usize(..self.count)
            } else {
                random.usize(self.count..self.numbers.len())
            }
        };
        (0..MILLION)
            .map(|number| format!("{} A\n", self.name(index(number % 2 == 0), zone)))
            .collect()
    }

    /// Teaches a node wanted mail from host 200 of some of the networks.
    pub fn teach(&self, node: &Node, indexes: std::ops::Range<usize>) {
        let senders = indexes.map(|index| self.address(index, 200).to_string());
        node.write("wanted.mbox", mail::mbox(senders));
        node.run("wanted wanted.mbox");
    }

    /// Gives a node a dump in which each of some IPv4 networks is a registered range.
    pub fn register(&self, node: &mut Node, indexes: std::ops::Range<usize>) {
        let objects = indexes.map(|index| format!("inetnum: {}/24\n\n", self.address(index, 0)));
        node.write("dump", objects.collect::<String>());
        node.configure("registry.dumps = ['dump']");
        // So that it is indexed before anything is timed.
        node.run("lookup 203.0.113.1");
    }

    /// A stopped node that has them, and how long the import took. It has the built-in never-list,
    /// and a thousand senders of wanted mail.
    pub fn imported(&self, settings: &str) -> (Node, f64) {
        let node = default_node(settings);
        node.write("list", self.as_list());
        let time = seconds(|| _ = node.run("import list"));
        self.teach(&node, 0..1000);
        (node, time)
    }
}

/// Starts the node, and prints its row.
fn print_row(name: &str, import: &str, node: &Node, probe: &str) {
    let server = Server::trapline(node, probe);
    let idle = server.idle_cpu();
    let store = node.path("state/trapline.db").metadata().unwrap().len() / 1_000_000;
    println!(
        "| {name} | {import} | {:.2} s | {:.1} MB | {idle:.1} ms | {store} MB |",
        server.load_time.as_secs_f64(),
        server.megabytes()
    );
}

pub fn run() {
    println!(
        "| ranges | import | start to first answer | resident | CPU in an idle second | store |\n|---|---|---|---|---|---|"
    );
    print_row("none", "", &default_node(""), &reversed("127.0.0.2", VOTE));
    for (is_v4, name) in [
        (true, "1 million IPv4 /24s"),
        (false, "1 million IPv6 /48s"),
    ] {
        let networks = Networks::new(MILLION, is_v4);
        let earlier = [(); 2].map(|()| networks.imported("").1);
        let (node, last) = networks.imported("");
        let import = percentile([&earlier[..], &[last]].concat(), 50);
        let probe = networks.name(0, VOTE);
        print_row(name, &format!("{import:.1} s"), &node, &probe);
        if is_v4 {
            networks.teach(&node, 0..100_000);
            print_row("the same, with 100,000 wanted senders", "", &node, &probe);
        }
    }
}
