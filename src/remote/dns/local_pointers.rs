//! Asks a resolver on this machine for reverse names. Every new source needs that, and the general
//! client spends several times as much on it, with a fresh socket for each question. A random port
//! guards against forged answers (RFC 5452 4.5), but none can reach loopback from outside.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use hickory_proto::op::{Message, MessageType, Query, ResponseCode};
use hickory_proto::rr::{DNSClass, Name, RData, Record, RecordType};
use tokio::net::UdpSocket;

use crate::base::range::Addr;

/// A slower answer is left to the general client, which asks again when a packet is lost.
const PATIENCE: Duration = Duration::from_millis(100);
/// Without EDNS, no answer is longer (RFC 1035 4.2.1).
const LONGEST_ANSWER: usize = 512;
const MOST_IDLE_SOCKETS: usize = 64;
const MOST_REMEMBERED: usize = 7000;
/// In seconds. The resolver has a cache of its own.
const LONGEST_MEMORY: u32 = 300;

pub struct LocalPointers {
    server: SocketAddr,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// A socket comes back only with its question answered, so that no late answer waits in it.
    idle_sockets: Vec<UdpSocket>,
    /// With `None` for an answer that was not plain.
    remembered: HashMap<Addr, (Option<Vec<Name>>, Instant)>,
}

#[derive(Debug, PartialEq)]
struct Pointers {
    names: Vec<Name>,
    ttl: u32,
}

impl LocalPointers {
    /// `None` for a server on another machine.
    pub fn at(server: SocketAddr) -> Option<Self> {
        server.ip().is_loopback().then(|| Self {
            server,
            state: Mutex::default(),
        })
    }

    /// The address's reverse names, which may be none. `None` if no plain answer comes at once.
    pub async fn names(&self, addr: Addr) -> Option<Vec<Name>> {
        if let Some((names, until)) = self.state().remembered.get(&addr)
            && Instant::now() < *until
        {
            return names.clone();
        }
        let answer = tokio::time::timeout(PATIENCE, self.ask(addr))
            .await
            .ok()??;
        let (names, ttl) = match read_plain_answer(&answer) {
            Some(Pointers { names, ttl }) => (Some(names), ttl),
            None => (None, LONGEST_MEMORY),
        };
        let until = Instant::now() + Duration::from_secs(ttl.min(LONGEST_MEMORY).into());
        let mut state = self.state();
        if state.remembered.len() >= MOST_REMEMBERED {
            state.remembered.clear();
        }
        state.remembered.insert(addr, (names.clone(), until));
        names
    }

    async fn ask(&self, addr: Addr) -> Option<Message> {
        let mut question = Message::query();
        question.metadata.recursion_desired = true;
        question.add_query(Query::query(addr.ip().into(), RecordType::PTR));
        let idle_socket = self.state().idle_sockets.pop();
        let socket = match idle_socket {
            Some(socket) => socket,
            None => self.connect().await.ok()?,
        };
        socket.send(&question.to_vec().ok()?).await.ok()?;
        let mut packet = [0; LONGEST_ANSWER];
        let length = socket.recv(&mut packet).await.ok()?;
        let answer = answer_to(&question, &packet[..length])?;
        let mut state = self.state();
        if state.idle_sockets.len() < MOST_IDLE_SOCKETS {
            state.idle_sockets.push(socket);
        }
        Some(answer)
    }

    async fn connect(&self) -> io::Result<UdpSocket> {
        let socket = UdpSocket::bind((self.server.ip(), 0)).await?;
        socket.connect(self.server).await?;
        Ok(socket)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// RFC 5452 9.1
fn answer_to(question: &Message, packet: &[u8]) -> Option<Message> {
    Message::from_vec(packet).ok().filter(|answer| {
        answer.id == question.id
            && answer.message_type == MessageType::Response
            && answer.queries == question.queries
    })
}

/// An answer is plain if it has nothing but the PTR records asked for, or says "no such name".
/// Aliases (RFC 2317), referrals and failures are the general client's business.
fn read_plain_answer(answer: &Message) -> Option<Pointers> {
    let is_foreign = |record: &Record| record.dns_class != DNSClass::IN;
    if answer.truncation || answer.answers.iter().any(is_foreign) {
        return None;
    }
    match answer.response_code {
        ResponseCode::NXDomain if answer.answers.is_empty() => {
            // RFC 2308 5
            let ttl = answer
                .authorities
                .iter()
                .find_map(|record| match &record.data {
                    RData::SOA(soa) => Some(record.ttl.min(soa.minimum)),
                    _ => None,
                });
            Some(Pointers {
                names: Vec::new(),
                ttl: ttl.unwrap_or(0),
            })
        }
        ResponseCode::NoError => {
            let asked = answer.queries.first()?.name();
            let names = answer.answers.iter().map(|record| match &record.data {
                RData::PTR(pointer) if record.name == *asked => Some(pointer.0.clone()),
                _ => None,
            });
            Some(Pointers {
                names: names.collect::<Option<_>>()?,
                ttl: answer.answers.iter().map(|record| record.ttl).min()?,
            })
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {

    use hickory_proto::rr::rdata::{CNAME, PTR, SOA};

    use super::*;
    use crate::base::range::addr;

    const ASKED: &str = "9.113.0.203.in-addr.arpa.";

    fn name(text: &str) -> Name {
        text.parse().unwrap()
    }

    fn pointer(owner: &str, ttl: u32) -> Record {
        Record::from_rdata(name(owner), ttl, RData::PTR(PTR(name("mx.example.net."))))
    }

    fn read(change: impl FnOnce(&mut Message)) -> Option<Pointers> {
        let mut question = Message::query();
        question.add_query(Query::query(name(ASKED), RecordType::PTR));
        let mut answer = question.clone();
        answer.metadata.message_type = MessageType::Response;
        answer.add_answer(pointer(ASKED, 60));
        change(&mut answer);
        read_plain_answer(&answer_to(&question, &answer.to_vec().unwrap())?)
    }

    #[test]
    fn names_and_no_such_name_are_plain_answers() {
        let names = vec![name("mx.example.net.")];
        assert_eq!(read(|_| {}), Some(Pointers { names, ttl: 60 }));
        let denial = read(|answer| {
            let soa = SOA::new(Name::root(), Name::root(), 1, 1, 1, 1, 30);
            answer.metadata.response_code = ResponseCode::NXDomain;
            answer.answers.clear();
            answer.add_authority(Record::from_rdata(Name::root(), 900, RData::SOA(soa)));
        });
        let names = Vec::new();
        assert_eq!(denial, Some(Pointers { names, ttl: 30 }));
    }

    #[test]
    fn nothing_else_is_taken_for_an_answer() {
        let changes: [fn(&mut Message); _] = [
            |answer| answer.metadata.id ^= 1,
            |answer| answer.metadata.message_type = MessageType::Query,
            |answer| answer.metadata.truncation = true,
            |answer| answer.metadata.response_code = ResponseCode::ServFail,
            |answer| answer.metadata.response_code = ResponseCode::NXDomain,
            |answer| answer.queries.clear(),
            |answer| answer.answers.clear(),
            |answer| answer.answers[0].dns_class = DNSClass::CH,
            |answer| answer.answers.push(pointer("other.example.", 60)),
            |answer| answer.answers[0].data = RData::CNAME(CNAME(name("alias.example."))),
        ];
        for (number, change) in changes.into_iter().enumerate() {
            assert_eq!(read(change), None, "change {number}");
        }
    }

    #[tokio::test]
    async fn a_socket_is_used_again_and_an_answer_is_kept_only_for_its_ttl() {
        assert!(LocalPointers::at("192.0.2.53:53".parse().unwrap()).is_none());
        let server = UdpSocket::bind("127.0.0.1:0").await.unwrap();
        let client = LocalPointers::at(server.local_addr().unwrap()).unwrap();
        let answer_once = async |ttl| {
            let mut packet = [0; LONGEST_ANSWER];
            let (length, asker) = server.recv_from(&mut packet).await.unwrap();
            let mut answer = Message::from_vec(&packet[..length]).unwrap();
            answer.metadata.message_type = MessageType::Response;
            answer.add_answer(pointer(ASKED, ttl));
            server
                .send_to(&answer.to_vec().unwrap(), asker)
                .await
                .unwrap();
            asker
        };
        let ask = || client.names(addr("203.0.113.9"));
        let (_, first_asker) = tokio::join!(ask(), answer_once(0));
        let (_, second_asker) = tokio::join!(ask(), answer_once(60));
        assert_eq!(first_asker, second_asker);
        assert_eq!(ask().await, Some(vec![name("mx.example.net.")]));
        assert_eq!(client.names(addr("203.0.113.10")).await, None);
    }
}
