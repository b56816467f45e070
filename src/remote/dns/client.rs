//! Asks another name server over TCP, signing and checking with TSIG if there is a key.

use std::net::SocketAddr;
use std::time::Duration;

use hickory_proto::op::{Message, MessageType, Query, ResponseCode};
use hickory_proto::rr::rdata::SOA;
use hickory_proto::rr::{Name, RData, Record, RecordType};
use tokio::net::{TcpSocket, TcpStream};

use super::framing::{read_message, write_message};
use super::tsig::Chain;
use crate::base::clock;
use crate::policy::config::Key;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// A server, and our address to ask it from.
#[derive(Clone, Copy)]
pub struct Route {
    pub server: SocketAddr,
    pub source: Option<std::net::IpAddr>,
}

impl From<SocketAddr> for Route {
    fn from(server: SocketAddr) -> Self {
        Self {
            server,
            source: None,
        }
    }
}

impl Route {
    async fn connect(self) -> std::io::Result<TcpStream> {
        let socket = if self.server.is_ipv4() {
            TcpSocket::new_v4()?
        } else {
            TcpSocket::new_v6()?
        };
        // A command may run where the node's address is not; then the system chooses.
        if let Some(source) = self.source {
            socket.bind((source, 0).into()).ok();
        }
        socket.connect(self.server).await
    }
}

/// One question, and the messages that answer it.
pub struct Exchange {
    stream: TcpStream,
    id: u16,
    pub signatures: Option<Chain>,
}

impl Exchange {
    pub async fn start(
        route: Route,
        name: &Name,
        kind: RecordType,
        key: Option<&Key>,
    ) -> Result<Self, String> {
        let mut question = Message::query();
        question.add_query(Query::query(name.clone(), kind));
        Self::ask(route, question, key).await
    }

    /// RFC 1995 3
    pub async fn start_incremental(
        route: Route,
        zone: &Name,
        since: u32,
        key: Option<&Key>,
    ) -> Result<Self, String> {
        let ours = SOA::new(Name::root(), Name::root(), since, 0, 0, 0, 0);
        let mut question = Message::query();
        question
            .add_query(Query::query(zone.clone(), RecordType::IXFR))
            .add_authority(Record::from_rdata(zone.clone(), 0, RData::SOA(ours)));
        Self::ask(route, question, key).await
    }

    async fn ask(route: Route, question: Message, key: Option<&Key>) -> Result<Self, String> {
        let server = route.server;
        let mut bytes = question.to_vec().map_err(|error| error.to_string())?;
        let mut signatures = key.map(Chain::new);
        signatures
            .iter_mut()
            .for_each(|chain| chain.sign(&mut bytes, clock::now()));
        let send = async {
            let mut stream = tokio::time::timeout(CONNECT_TIMEOUT, route.connect()).await??;
            write_message(&mut stream, &bytes).await.map(|()| stream)
        };
        let stream = send
            .await
            .map_err(|error| format!("cannot reach {server} by TCP: {error}"))?;
        Ok(Self {
            stream,
            id: question.id,
            signatures,
        })
    }

    /// The next message, whatever its response code.
    pub async fn next(&mut self) -> Result<Message, String> {
        let bytes = read_message(&mut self.stream)
            .await
            .map_err(|error| format!("the answer stalled or broke off: {error}"))?;
        let message =
            Message::from_vec(&bytes).map_err(|error| format!("the answer is not DNS: {error}"))?;
        if message.id != self.id || message.message_type != MessageType::Response {
            return Err("the answer is not to our question".into());
        }
        if let Some(chain) = self
            .signatures
            .as_mut()
            .filter(|_| message.response_code == ResponseCode::NoError)
        {
            chain
                .verify(&bytes, message.signature.is_some(), clock::now())
                .map_err(|error| format!("the answer's TSIG does not check out: {error:?}"))?;
        }
        Ok(message)
    }

    pub async fn next_success(&mut self) -> Result<Message, String> {
        let message = self.next().await?;
        match message.response_code {
            ResponseCode::NoError => Ok(message),
            code => Err(format!(
                "the server says \"{code}\"; it may not allow us, or not have the zone or our key"
            )),
        }
    }
}

pub async fn soa(route: impl Into<Route>, zone: &Name, key: Option<&Key>) -> Result<SOA, String> {
    let route = route.into();
    let server = route.server;
    let answer = Exchange::start(route, zone, RecordType::SOA, key)
        .await?
        .next_success()
        .await?;
    let own = answer
        .answers
        .iter()
        .filter(|record| record.name == *zone && answer.authoritative);
    own.into_iter()
        .find_map(|record| {
            if let RData::SOA(soa) = &record.data {
                Some(soa.clone())
            } else {
                None
            }
        })
        .ok_or_else(|| format!("{server} is not a server of {zone}"))
}
