//! Answers any DNS message. hickory-server reads the request and writes the reply.

use hickory_proto::op::{Edns, Header, Message, MessageType, Metadata, OpCode, ResponseCode};
use hickory_proto::rr::{DNSClass, Name, Record, RecordType};
use hickory_proto::serialize::binary::{BinDecodable, BinDecoder, BinEncoder};
pub use hickory_server::net::xfer::Protocol;
use hickory_server::server::Request;
use hickory_server::zone_handler::MessageResponseBuilder;

use super::{MAX_UDP, records};
use crate::range::Addr;
use crate::zone::catalog::{Zone, wire_name};
use crate::zone::{Finding, View};

pub enum Reply {
    Now(Vec<u8>),
    None,
}

/// A reply, before it is encoded.
pub struct Response {
    pub code: ResponseCode,
    pub answers: Vec<Record>,
    pub authority: Option<Record>,
}

impl From<ResponseCode> for Response {
    fn from(code: ResponseCode) -> Self {
        Self { code, answers: Vec::new(), authority: None }
    }
}

pub fn answer(view: &View, bytes: &[u8], client: Addr, protocol: Protocol) -> Reply {
    // Answering a response could start a loop between two servers.
    let Some(header) = Header::read(&mut BinDecoder::new(bytes))
        .ok()
        .filter(|header| header.metadata.message_type == MessageType::Query)
    else {
        return Reply::None;
    };
    let Ok(request) = Request::from_bytes(bytes.into(), (client.ip(), 0).into(), protocol) else {
        let malformed =
            Message::error_msg(header.metadata.id, header.metadata.op_code, ResponseCode::FormErr);
        return malformed.to_vec().map_or(Reply::None, Reply::Now);
    };
    let response = match (request.metadata.op_code, request.queries.queries()) {
        // RFC 6891 6.1.3
        _ if request.version() > 0 => ResponseCode::BADVERS.into(),
        (OpCode::Query, [query]) => match view.catalog.locate(&wire_name(query.original().name.iter())) {
            Some((zone, labels)) if matches!(query.query_class(), DNSClass::IN | DNSClass::ANY) => {
                match query.query_type() {
                    RecordType::AXFR | RecordType::IXFR => ResponseCode::Refused.into(),
                    kind => look_up(view, zone, view.find(zone.kind, labels), &query.original().name, kind),
                }
            }
            _ => ResponseCode::Refused.into(),
        },
        (OpCode::Query, _) => ResponseCode::FormErr.into(),
        _ => ResponseCode::NotImp.into(),
    };
    encode(&request, &response).map_or(Reply::None, Reply::Now)
}

/// ANY gives every record, since DRBL's users ask for A and TXT together that way (RFC 8482 4).
fn look_up(view: &View, zone: &Zone, finding: Finding, name: &Name, kind: RecordType) -> Response {
    let catalog = &view.catalog;
    let soa = records::soa(catalog, zone, view.serial);
    let text = |addr| {
        let mut text = String::new();
        view.write_text(zone.kind, addr, &mut text).ok();
        records::text(catalog, name, &text)
    };
    let mut answers = match finding {
        Finding::Apex => [vec![soa.clone()], records::nameservers(catalog, zone)].concat(),
        Finding::Listed(addr) => vec![records::listed(catalog, name), text(addr)],
        Finding::Empty | Finding::Missing => Vec::new(),
    };
    answers.retain(|record| kind == RecordType::ANY || kind == record.record_type());
    let code = if finding == Finding::Missing { ResponseCode::NXDomain } else { ResponseCode::NoError };
    // RFC 2308 3
    Response { code, authority: answers.is_empty().then_some(soa), answers }
}

pub fn encode(request: &Request, response: &Response) -> Option<Vec<u8>> {
    let mut metadata = Metadata::response_from_request(&request.metadata);
    metadata.response_code = response.code;
    metadata.authoritative = matches!(response.code, ResponseCode::NoError | ResponseCode::NXDomain);
    // RFC 6891 6.1.1, RFC 3225 3
    let edns = request.edns.as_ref().map(|theirs| {
        let mut ours = Edns::new();
        ours.set_max_payload(MAX_UDP)
            .set_dnssec_ok(theirs.flags().dnssec_ok)
            .set_rcode_high(response.code.high());
        ours
    });
    let emit = |metadata, answers: &[Record], authority: Option<&Record>| {
        let mut bytes = Vec::with_capacity(512);
        let message = MessageResponseBuilder::new(&request.queries, edns.as_ref()).build(
            metadata,
            answers,
            [],
            authority,
            [],
        );
        let header = message.destructive_emit(&mut BinEncoder::new(&mut bytes)).ok()?;
        let limit =
            if request.protocol() == Protocol::Tcp { u16::MAX } else { request.max_payload().min(MAX_UDP) };
        (bytes.len() <= limit.into() && header.truncation == metadata.truncation).then_some(bytes)
    };
    // A truncated reply keeps the header, the question and OPT (RFC 6891 7).
    emit(metadata, &response.answers, response.authority.as_ref()).or_else(|| {
        metadata.truncation = true;
        emit(metadata, &[], None)
    })
}
