//! Asks a name server on loopback.

use std::io::{Read, Write};
use std::net::{IpAddr, TcpStream, UdpSocket};
use std::time::Duration;

use hickory_proto::op::{Message, Query, ResponseCode};
use hickory_proto::rr::{Name, RData, RecordType};

pub const VOTE: &str = "vote.drbl.example.org";
pub const WORK: &str = "work.drbl.example.org";
pub const INFO: &str = "info.drbl.example.org";

/// An address's name in a zone (RFC 5782 2.1, 2.4).
pub fn reversed(ip: &str, zone: &str) -> String {
    let labels: Vec<String> = match ip.parse().unwrap() {
        IpAddr::V4(ip) => ip.octets().iter().rev().map(u8::to_string).collect(),
        IpAddr::V6(ip) => format!("{:032x}", ip.to_bits())
            .chars()
            .rev()
            .map(Into::into)
            .collect(),
    };
    format!("{}.{zone}", labels.join("."))
}

pub fn query(name: &str, kind: RecordType) -> Message {
    let mut message = Message::query();
    message.metadata.recursion_desired = true;
    message.add_query(Query::query(
        Name::from_ascii(format!("{name}.")).unwrap(),
        kind,
    ));
    message
}

pub fn read_framed(stream: &mut TcpStream) -> Option<Message> {
    let mut length = [0; 2];
    stream.read_exact(&mut length).ok()?;
    let mut bytes = vec![0; u16::from_be_bytes(length).into()];
    stream.read_exact(&mut bytes).ok()?;
    Some(Message::from_vec(&bytes).unwrap())
}

pub fn write_framed(stream: &mut TcpStream, message: &Message) {
    let bytes = message.to_vec().unwrap();
    stream
        .write_all(&[&(bytes.len() as u16).to_be_bytes(), &bytes[..]].concat())
        .ok();
}

#[derive(Clone, Copy)]
pub struct Client {
    pub port: u16,
}

impl Client {
    pub fn new(port: u16) -> Self {
        Self { port }
    }

    pub fn try_ask(&self, name: &str, kind: RecordType) -> Option<Message> {
        self.ask_within(name, kind, Duration::from_secs(8))
    }

    pub fn ask_within(&self, name: &str, kind: RecordType, patience: Duration) -> Option<Message> {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        let mut reply = [0; 4096];
        socket.set_read_timeout(Some(patience)).unwrap();
        socket.connect(("127.0.0.1", self.port)).unwrap();
        socket.send(&query(name, kind).to_vec().unwrap()).ok()?;
        let length = socket.recv(&mut reply).ok()?;
        Some(Message::from_vec(&reply[..length]).unwrap())
    }

    #[track_caller]
    pub fn ask(&self, name: &str, kind: RecordType) -> Message {
        self.try_ask(name, kind).expect("the name server answers")
    }

    /// Sends a message by TCP; the replies are still to be read.
    pub fn send_tcp(&self, message: &Message) -> TcpStream {
        let mut stream = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        stream
            .set_read_timeout(Some(Duration::from_secs(20)))
            .unwrap();
        write_framed(&mut stream, message);
        stream
    }

    #[track_caller]
    pub fn lists_in(&self, zone: &str, ip: &str) -> bool {
        let reply = self.ask(&reversed(ip, zone), RecordType::A);
        assert!(
            matches!(
                reply.response_code,
                ResponseCode::NoError | ResponseCode::NXDomain
            ),
            "{reply}"
        );
        reply
            .answers
            .iter()
            .any(|record| record.data.to_string() == "127.0.0.2")
    }

    #[track_caller]
    pub fn lists(&self, ip: &str) -> bool {
        self.lists_in(VOTE, ip)
    }

    /// Empty if there is no TXT record.
    pub fn text(&self, zone: &str, ip: &str) -> String {
        self.ask(&reversed(ip, zone), RecordType::TXT)
            .answers
            .iter()
            .map(|record| record.data.to_string())
            .collect()
    }

    pub fn serial_of(&self, zone: &str) -> Option<u32> {
        match &self.try_ask(zone, RecordType::SOA)?.answers.first()?.data {
            RData::SOA(soa) => Some(soa.serial),
            _ => None,
        }
    }

    pub fn serial(&self) -> u32 {
        self.serial_of(VOTE).unwrap()
    }
}

/// A `[[work.peers]]` entry for a server on loopback.
pub fn peer(zone: &str, port: u16, weight: f64) -> String {
    format!("[[work.peers]]\nzone = '{zone}'\nserver = '127.0.0.1:{port}'\nweight = {weight}\n")
}
