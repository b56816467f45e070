//! Answers any DNS message. hickory-server reads the request and writes the reply.

use hickory_proto::op::{Edns, Header, Message, MessageType, Metadata, OpCode, ResponseCode};
use hickory_proto::rr::rdata::tsig::TsigError;
use hickory_proto::rr::{DNSClass, Name, RData, Record, RecordType};
use hickory_proto::serialize::binary::{BinDecodable, BinDecoder, BinEncoder};
use hickory_server::server::Request;
use hickory_server::zone_handler::MessageResponseBuilder;

use super::fast::OPT_LENGTH;
use super::{MAX_UDP, records};
use crate::base::clock::Time;
use crate::base::names::Domain;
use crate::base::range::Addr;
use crate::policy::catalog::{Kind, Zone, wire_name};
use crate::policy::config::Config;
use crate::remote::dns::names::as_domain;
use crate::remote::dns::tsig::{self, Chain};
use crate::zone::{Finding, View};

pub use hickory_server::net::xfer::Protocol;

/// All that an answer depends on, besides the message.
pub struct Context<'a> {
    pub view: &'a View,
    pub config: &'a Config,
    pub client: Addr,
    pub protocol: Protocol,
    pub now: Time,
    /// Takes a NOTIFY about a zone, and says whether it came from that zone's server.
    pub notified: &'a dyn Fn(&Domain, Addr) -> bool,
}

pub enum Reply {
    Now(Vec<u8>),
    /// A permitted transfer; for IXFR, with the client's serial.
    Transfer(Box<Asked>, Kind, Option<u32>),
    /// Look up this address's name, and then call [`Asked::finish`].
    Later(Box<Asked>, Addr),
    None,
}

/// What a request for a transfer gets.
enum Transfer {
    Whole,
    /// The changes since this serial.
    Since(u32),
    /// Only this one message.
    None(Box<Response>),
}

/// A reply, before it is encoded.
pub struct Response {
    pub code: ResponseCode,
    pub answers: Vec<Record>,
    pub authority: Option<Record>,
}

impl From<ResponseCode> for Response {
    fn from(code: ResponseCode) -> Self {
        Self {
            code,
            answers: Vec::new(),
            authority: None,
        }
    }
}

/// A request whose signature, if it has one, has checked out.
pub struct Asked {
    request: Request,
    signatures: Option<Chain>,
    now: Time,
    /// A transfer can last longer than a signature's time is good for.
    start: std::time::Instant,
}

pub fn answer(context: &Context, bytes: &[u8]) -> Reply {
    // Answering a response could start a loop between two servers.
    let is_query = |header: &Header| header.metadata.message_type == MessageType::Query;
    let Some(header) = Header::read(&mut BinDecoder::new(bytes))
        .ok()
        .filter(is_query)
    else {
        return Reply::None;
    };
    let Ok(request) = Request::from_bytes(
        bytes.into(),
        (context.client.ip(), 0).into(),
        context.protocol,
    ) else {
        let mut malformed = Message::error_msg(
            header.metadata.id,
            header.metadata.op_code,
            ResponseCode::FormErr,
        );
        // RFC 6891 7. The message cannot be parsed, so OPT is known by its root name and its type.
        if header.counts.additionals > 0 && bytes[12..].windows(3).any(|start| start == [0, 0, 41])
        {
            let mut ours = Edns::new();
            ours.set_max_payload(MAX_UDP);
            malformed.set_edns(ours);
        }
        return malformed.to_vec().map_or(Reply::None, Reply::Now);
    };
    let mut asked = Asked {
        request,
        signatures: None,
        now: context.now,
        start: std::time::Instant::now(),
    };
    if let Err(refusal) = asked.check_signature(context.config) {
        return refusal;
    }
    let request = &asked.request;
    let view = context.view;
    let response = match (request.metadata.op_code, request.queries.queries()) {
        // RFC 6891 6.1.3
        _ if request.version() > 0 => ResponseCode::BADVERS.into(),
        (OpCode::Query, [query]) => match view
            .catalog
            .locate(&wire_name(query.original().name.iter()))
        {
            Some((zone, labels)) if matches!(query.query_class(), DNSClass::IN | DNSClass::ANY) => {
                match query.query_type() {
                    RecordType::AXFR | RecordType::IXFR if !labels.is_empty() => {
                        ResponseCode::Refused.into()
                    }
                    kind @ (RecordType::AXFR | RecordType::IXFR) => {
                        match asked.transfer(context, zone, kind) {
                            Transfer::Whole => {
                                return Reply::Transfer(Box::new(asked), zone.kind, None);
                            }
                            Transfer::Since(serial) => {
                                return Reply::Transfer(Box::new(asked), zone.kind, Some(serial));
                            }
                            Transfer::None(response) => *response,
                        }
                    }
                    kind => {
                        let may_look_up = context
                            .config
                            .dynamic
                            .as_ref()
                            .is_some_and(|table| table.allow_lookups.contains(context.client));
                        let finding = match view.find(zone.kind, labels, None) {
                            Finding::NeedsName(addr) if may_look_up => {
                                return Reply::Later(Box::new(asked), addr);
                            }
                            // This client may not cause a look-up. The work zone answers without the
                            // dynamic vote, and the dynamic zone refuses.
                            Finding::NeedsName(_) if zone.kind != Kind::Dynamic => {
                                view.find(zone.kind, labels, Some(false))
                            }
                            finding => finding,
                        };
                        look_up(view, zone, finding, &query.original().name, kind)
                    }
                }
            }
            _ => ResponseCode::Refused.into(),
        },
        // RFC 1996 3.10, 4.7
        (OpCode::Notify, [query]) => match as_domain(&query.original().name) {
            Some(zone) if (context.notified)(&zone, context.client) => ResponseCode::NoError.into(),
            _ => ResponseCode::Refused.into(),
        },
        (OpCode::Query | OpCode::Notify, _) => ResponseCode::FormErr.into(),
        _ => ResponseCode::NotImp.into(),
    };
    asked.encode(&response).map_or(Reply::None, Reply::Now)
}

/// ANY gives every record, since DRBL's users ask for A and TXT together that way (RFC 8482 4).
fn look_up(view: &View, zone: &Zone, finding: Finding, name: &Name, kind: RecordType) -> Response {
    let catalog = &view.catalog;
    let soa = records::soa(catalog, zone, view.serial_of(zone.kind));
    let text = |probe| {
        let mut text = String::new();
        view.write_text(zone.kind, probe, &mut text).ok();
        records::text(catalog, name, &text)
    };
    let mut answers = match finding {
        Finding::Apex => {
            let mark = zone
                .kind
                .mark()
                .map(|mark| records::text(catalog, name, mark));
            [soa.clone()]
                .into_iter()
                .chain(records::nameservers(zone))
                .chain(mark)
                .collect()
        }
        Finding::Listed(probe) => vec![records::listed(catalog, name), text(probe)],
        Finding::Described(probe) => vec![text(probe)],
        Finding::NeedsName(_) => return ResponseCode::Refused.into(),
        Finding::Empty | Finding::Missing => Vec::new(),
    };
    answers.retain(|record| kind == RecordType::ANY || kind == record.record_type());
    let code = if finding == Finding::Missing {
        ResponseCode::NXDomain
    } else {
        ResponseCode::NoError
    };
    // RFC 2308 3
    Response {
        code,
        authority: answers.is_empty().then_some(soa),
        answers,
    }
}

impl Asked {
    pub fn client(&self) -> Addr {
        self.request.src().ip().into()
    }

    pub fn finish(&mut self, view: &View, fails_by_name: bool) -> Option<Vec<u8>> {
        let query = self.request.queries.queries().first()?.original().clone();
        let name = wire_name(query.name.iter());
        let (zone, labels) = view.catalog.locate(&name)?;
        self.encode(&look_up(
            view,
            zone,
            view.find(zone.kind, labels, Some(fails_by_name)),
            &query.name,
            query.query_type,
        ))
    }

    /// The error is the reply to send instead of an answer (RFC 8945 5.2).
    fn check_signature(&mut self, config: &Config) -> Result<(), Reply> {
        let Some(theirs) = self.request.signature.clone() else {
            return Ok(());
        };
        let mut chain = as_domain(&theirs.name)
            .and_then(|name| config.key(&name))
            .map(Chain::new);
        let Err(error) = chain.as_mut().map_or(Err(TsigError::BadKey), |chain| {
            chain.verify(self.request.as_slice(), true, self.now)
        }) else {
            self.signatures = chain;
            return Ok(());
        };
        let mut refusal = self
            .encode(&ResponseCode::NotAuth.into())
            .ok_or(Reply::None)?;
        match chain.filter(|_| error == TsigError::BadTime) {
            Some(mut chain) => chain.sign_bad_time(&mut refusal, &theirs.data, self.now),
            None => tsig::append_error(&mut refusal, &theirs, error),
        }
        Err(Reply::Now(refusal))
    }

    fn transfer(&self, context: &Context, zone: &Zone, kind: RecordType) -> Transfer {
        let Some((clients, keys)) = context.config.dns.transfer_access(zone.kind) else {
            return Transfer::None(Box::new(ResponseCode::Refused.into()));
        };
        let view = context.view;
        let serial = view.serial_of(zone.kind);
        let by_udp = context.protocol == Protocol::Udp;
        let has_key = keys.is_empty()
            || self
                .signatures
                .as_ref()
                .is_some_and(|chain| keys.contains(&chain.key().name));
        let since = self.request.authorities.iter().find_map(|record| {
            if let RData::SOA(soa) = &record.data {
                Some(soa.serial)
            } else {
                None
            }
        });
        Transfer::None(Box::new(match (kind, since) {
            _ if !has_key || !clients.contains(context.client) => ResponseCode::Refused.into(),
            // RFC 5936 4.2
            (RecordType::AXFR, _) if by_udp => ResponseCode::NotImp.into(),
            (RecordType::AXFR, _) => return Transfer::Whole,
            (_, None) => ResponseCode::FormErr.into(),
            // RFC 1995 2. A client that is ahead is looked into, but not by UDP, which can be forged.
            (_, Some(since)) if by_udp || since == serial => Response {
                answers: vec![records::soa(&view.catalog, zone, serial)],
                ..ResponseCode::NoError.into()
            },
            (_, Some(since)) => return Transfer::Since(since),
        }))
    }

    pub fn encode(&mut self, response: &Response) -> Option<Vec<u8>> {
        let mut bytes = self.encode_unsigned(response)?;
        self.sign(&mut bytes);
        Some(bytes)
    }

    /// One message of a transfer. `append` adds the answers to what it is given, and counts them.
    pub fn encode_with(
        &mut self,
        append: impl FnOnce(&mut Vec<u8>) -> Option<u16>,
    ) -> Option<Vec<u8>> {
        let mut bytes = self.encode_unsigned(&ResponseCode::NoError.into())?;
        // Our OPT record has no options, and has to follow the answers (RFC 6891 6.1.1).
        let opt_length = self.request.edns.as_ref().map_or(0, |_| OPT_LENGTH);
        let opt = bytes.split_off(bytes.len().checked_sub(opt_length)?);
        let count = append(&mut bytes)?;
        bytes.extend(opt);
        // ANCOUNT (RFC 1035 4.1.1)
        bytes.get_mut(6..8)?.copy_from_slice(&count.to_be_bytes());
        self.sign(&mut bytes);
        Some(bytes)
    }

    fn sign(&mut self, message: &mut Vec<u8>) {
        if let Some(chain) = &mut self.signatures {
            chain.sign(message, self.now + self.start.elapsed().as_secs() as Time);
        }
    }

    fn encode_unsigned(&self, response: &Response) -> Option<Vec<u8>> {
        let request = &self.request;
        let mut metadata = Metadata::response_from_request(&request.metadata);
        metadata.response_code = response.code;
        metadata.authoritative = matches!(
            response.code,
            ResponseCode::NoError | ResponseCode::NXDomain
        );
        // RFC 6891 6.1.1, RFC 3225 3
        let edns = request.edns.as_ref().map(|theirs| {
            let mut ours = Edns::new();
            ours.set_max_payload(MAX_UDP)
                .set_dnssec_ok(theirs.flags().dnssec_ok)
                .set_rcode_high(response.code.high());
            ours
        });
        let signature_room = self
            .signatures
            .as_ref()
            .map_or(0, |chain| chain.key().name.len() + 110);
        let limit = usize::from(if request.protocol() == Protocol::Tcp {
            u16::MAX
        } else {
            request.max_payload().min(MAX_UDP)
        }) - signature_room;
        let emit = |metadata: Metadata, answers: &[Record], authority: Option<&Record>| {
            let mut bytes = Vec::with_capacity(512);
            let message = MessageResponseBuilder::new(&request.queries, edns.as_ref()).build(
                metadata,
                answers,
                [],
                authority,
                [],
            );
            let header = message
                .destructive_emit(&mut BinEncoder::new(&mut bytes))
                .ok()?;
            (bytes.len() <= limit && header.truncation == metadata.truncation).then_some(bytes)
        };
        // A truncated reply keeps the header, the question and OPT (RFC 6891 7).
        emit(metadata, &response.answers, response.authority.as_ref()).or_else(|| {
            metadata.truncation = true;
            emit(metadata, &[], None)
        })
    }
}
