//! Stand-ins for registries and a resolver.

use std::io::{BufRead, BufReader, Write};
use std::net::{IpAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;

use hickory_proto::op::{Message, ResponseCode};
use hickory_proto::rr::{Name, Record, RecordType};
use hickory_proto::serialize::txt::Parser;
use serde_json::{Value, json};

use super::dns::{read_framed, write_framed};

/// Serves each connection on a thread of its own, and returns the port.
pub fn serve(handle: impl Fn(TcpStream) + Send + Sync + 'static) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let handle = Arc::new(handle);
    let port = listener.local_addr().unwrap().port();
    thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let handle = handle.clone();
            thread::spawn(move || handle(stream));
        }
    });
    port
}

pub struct Registry {
    pub port: u16,
    queries: Arc<Mutex<Vec<String>>>,
}

impl Registry {
    fn start(is_http: bool, answer: impl Fn(&str) -> String + Send + Sync + 'static) -> Self {
        let queries = Arc::new(Mutex::new(Vec::new()));
        let log = queries.clone();
        let port = serve(move |mut stream| {
            let mut lines = BufReader::new(&stream).lines().map_while(Result::ok);
            let mut query = lines.next().unwrap_or_default();
            if is_http {
                query = query.split(' ').nth(1).unwrap_or_default().into();
                lines.find(String::is_empty);
            }
            log.lock().unwrap().push(query.clone());
            stream.write_all(answer(&query).as_bytes()).ok();
        });
        Self { port, queries }
    }

    pub fn whois(answer: impl Fn(&str) -> String + Send + Sync + 'static) -> Self {
        Self::start(false, answer)
    }

    /// `answer` gets the path, and gives the status with any header lines, and the body.
    pub fn rdap<S: std::fmt::Display>(
        answer: impl Fn(&str) -> (S, Value) + Send + Sync + 'static,
    ) -> Self {
        Self::start(true, move |path| {
            let (status, body) = answer(path);
            format!("HTTP/1.1 {status}\r\nConnection: close\r\n\r\n{body}")
        })
    }

    pub fn as_rdap(&self) -> String {
        format!("registry.rdap = 'http://127.0.0.1:{}/'\n", self.port)
    }

    pub fn as_whois(&self) -> String {
        format!("registry.whois = '127.0.0.1:{}'\n", self.port)
    }

    pub fn queries(&self) -> Vec<String> {
        self.queries.lock().unwrap().clone()
    }
}

/// An RDAP answer: the /24 around the address at the end of `path`.
pub fn network_24(path: &str) -> Value {
    let (network, _) = path.rsplit('/').next().unwrap().rsplit_once('.').unwrap();
    json!({"startAddress": format!("{network}.0"), "endAddress": format!("{network}.255"), "name": "EXAMPLE-NET"})
}

/// Zone-file lines that give an address a reverse name that resolves back to it.
pub fn confirmed_name(ip: &str, name: &str) -> String {
    format!(
        "{} PTR {name}.\n{name}. A {ip}\n",
        Name::from(ip.parse::<IpAddr>().unwrap())
    )
}

fn records(zone: &str, origin: &str) -> Vec<Record> {
    let (_, sets) = Parser::new(
        format!("$TTL 0\n{zone}\n"),
        None,
        Some(origin.parse().unwrap()),
    )
    .parse()
    .unwrap();
    sets.into_values().flatten().collect()
}

/// Another operator's name server, whose zone file can be swapped. With an empty one it hangs.
pub struct Peer {
    pub port: u16,
    zone: Arc<Mutex<String>>,
}

impl Peer {
    pub fn start(name: &'static str, serial: u32, lines: &str) -> Self {
        let zone = Arc::new(Mutex::new(String::new()));
        let served = zone.clone();
        let port = serve(move |mut stream| {
            while let Some(question) = read_framed(&mut stream) {
                let mut all = records(&served.lock().unwrap(), name);
                let Some(soa) = all
                    .extract_if(.., |record| record.record_type() == RecordType::SOA)
                    .next()
                else {
                    continue;
                };
                let mut reply = question.into_response();
                reply.metadata.authoritative = true;
                reply.add_answer(soa.clone());
                if reply.queries[0].query_type == RecordType::AXFR {
                    reply.add_answers(all).add_answer(soa);
                }
                write_framed(&mut stream, &reply);
            }
        });
        let peer = Self { port, zone };
        peer.publish(serial, lines);
        peer
    }

    /// The zone is refreshed every second, and expires after six.
    pub fn publish(&self, serial: u32, lines: &str) {
        *self.zone.lock().unwrap() =
            format!("@ SOA ns.example.net. abuse.example.net. {serial} 1 1 6 60\n{lines}");
    }

    pub fn hang(&self) {
        self.zone.lock().unwrap().clear();
    }
}

pub struct Resolver {
    pub port: u16,
    failing: Arc<AtomicBool>,
    asked: Arc<Mutex<Vec<String>>>,
}

impl Resolver {
    /// Answers from zone-file lines with absolute names, and NXDOMAIN for the rest.
    pub fn start(zone: &str) -> Self {
        Self::start_with_faults(zone, &[], &[])
    }

    /// Names that end in one of `broken` get SERVFAIL, and those in `silent` no answer at all.
    pub fn start_with_faults(zone: &str, broken: &'static [&str], silent: &'static [&str]) -> Self {
        let records = records(zone, ".");
        let asked = Arc::new(Mutex::new(Vec::new()));
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        let failing = Arc::new(AtomicBool::new(false));
        let resolver = Self {
            port: socket.local_addr().unwrap().port(),
            failing: failing.clone(),
            asked: asked.clone(),
        };
        thread::spawn(move || {
            let mut packet = [0; 1500];
            while let Ok((length, client)) = socket.recv_from(&mut packet) {
                let mut reply = Message::from_vec(&packet[..length])
                    .unwrap()
                    .into_response();
                let query = reply.queries[0].clone();
                let named: Vec<_> = records
                    .iter()
                    .filter(|record| record.name == query.name)
                    .collect();
                let name = query.name.to_string().to_lowercase();
                let is_among =
                    |endings: &[&str]| endings.iter().any(|ending| name.ends_with(ending));
                asked.lock().unwrap().push(name.clone());
                if is_among(silent) {
                    continue;
                }
                if failing.load(Ordering::Relaxed) || is_among(broken) {
                    reply.metadata.response_code = ResponseCode::ServFail;
                } else if named.is_empty() {
                    reply.metadata.response_code = ResponseCode::NXDomain;
                } else {
                    reply.add_answers(
                        named
                            .into_iter()
                            .filter(|record| record.record_type() == query.query_type)
                            .cloned(),
                    );
                }
                socket.send_to(&reply.to_vec().unwrap(), client).ok();
            }
        });
        resolver
    }

    pub fn times_asked(&self, name: &str) -> usize {
        self.asked
            .lock()
            .unwrap()
            .iter()
            .filter(|asked| *asked == name)
            .count()
    }

    pub fn set_failing(&self, failing: bool) {
        self.failing.store(failing, Ordering::Relaxed);
    }

    pub fn setting(&self) -> String {
        format!("resolver = '127.0.0.1:{}'\n", self.port)
    }
}

/// A zone in which each SPF record of the built-in never-list passes one network in 192.0.2.0/24.
pub fn providers_zone() -> String {
    let domains = include_str!("../../../rules/never-list.txt")
        .lines()
        .filter_map(|rule| rule.strip_prefix("spf:")?.split_whitespace().next());
    domains
        .enumerate()
        .map(|(number, domain)| {
            format!(
                "{domain}. TXT \"v=spf1 ip4:192.0.2.{}/31 -all\"\n",
                100 + 2 * number
            )
        })
        .collect()
}
