//! Answers the ordinary UDP query in place, with no allocation and no lock.
//!
//! Whatever is at all unusual is left untouched for `general`. A differential test holds the two
//! to the same answers.

use std::fmt;

use super::MAX_UDP;
use crate::base::range::Addr;
use crate::base::range_map::MOST_WARMED;
use crate::policy::catalog::{NEGATIVE_TTL, SOA_TIMERS, Subject, subject};
use crate::zone::{Finding, View};

const HEADER: usize = 12;
const A: u16 = 1;
const SOA: u16 = 6;
const TXT: u16 = 16;
const AAAA: u16 = 28;
const ANY: u16 = 255;
pub const OPT_LENGTH: usize = 11;

struct Query {
    /// Where the question ends.
    end: usize,
    kind: u16,
    /// The client's UDP size and DO bit, if it sent an OPT record.
    edns: Option<(u16, u8)>,
}

/// RFC 1035 4.1: a standard query with one Internet-class question, and at most an OPT record.
fn parse(packet: &[u8]) -> Option<Query> {
    let [
        _,
        _,
        0 | 1,
        _,
        0,
        1,
        0,
        0,
        0,
        0,
        0,
        additional @ (0 | 1),
        ..,
    ] = *packet
    else {
        return None;
    };
    let mut position = HEADER;
    loop {
        match *packet.get(position)? {
            0 => break,
            length @ 1..=63 => position += 1 + usize::from(length),
            _ => return None,
        }
    }
    let [0, kind_high, kind_low, 0, 1, ref rest @ ..] = packet[position..] else {
        return None;
    };
    let edns = match (additional, rest) {
        (0, []) => None,
        // RFC 6891 6.1.2, version 0
        (
            1,
            &[
                0,
                0,
                41,
                size_high,
                size_low,
                0,
                0,
                flags,
                _,
                0,
                length,
                ref options @ ..,
            ],
        ) if options.len() == usize::from(length) && is_ignorable(options) => {
            Some((u16::from_be_bytes([size_high, size_low]), flags & 0x80))
        }
        _ => return None,
    };
    (position - HEADER < 255).then_some(Query {
        end: position + 5,
        kind: u16::from_be_bytes([kind_high, kind_low]),
        edns,
    })
}

/// No options, or the cookie that most resolvers send (RFC 7873 5.2).
fn is_ignorable(options: &[u8]) -> bool {
    matches!(options, [])
        || matches!(options, [0, 10, 0, length, cookie @ ..] if cookie.len() == usize::from(*length))
}

/// Appends to a buffer, and fails when it is full.
struct Writer<'a> {
    room: &'a mut [u8],
    length: usize,
}

impl Writer<'_> {
    fn put(&mut self, bytes: &[u8]) -> Option<()> {
        self.room
            .get_mut(self.length..self.length + bytes.len())?
            .copy_from_slice(bytes);
        self.length += bytes.len();
        Some(())
    }

    /// A record's fixed part (RFC 1035 4.1.3), its owner a pointer into the question (4.1.4).
    fn record(&mut self, owner: usize, kind: u16, ttl: u32, data_length: usize) -> Option<()> {
        let [o1, o2] = (0xc000 | owner as u16).to_be_bytes();
        let [k1, k2] = kind.to_be_bytes();
        let [t1, t2, t3, t4] = ttl.to_be_bytes();
        let [l1, l2] = (data_length as u16).to_be_bytes();
        self.put(&[o1, o2, k1, k2, 0, 1, t1, t2, t3, t4, l1, l2])
    }
}

impl fmt::Write for Writer<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.put(text.as_bytes()).ok_or(fmt::Error)
    }
}

/// Looks at a batch of queries before they are answered, to fetch their ranges from memory at once.
pub fn warm<'a>(view: &View, queries: impl Iterator<Item = &'a [u8]>) {
    let asked = queries.filter_map(|packet| {
        let end = parse(packet)?.end;
        let (_, labels) = view.catalog.locate(&packet[HEADER..end - 4])?;
        if let Subject::Address(addr) = subject(labels) {
            Some(addr)
        } else {
            None
        }
    });
    let mut addrs = [Addr(0); MOST_WARMED];
    let count = addrs
        .iter_mut()
        .zip(asked)
        .map(|(slot, addr)| *slot = addr)
        .count();
    view.votes.warm(&addrs[..count]);
    view.peers.warm(&addrs[..count]);
}

/// Turns the query in `packet[..length]` into its reply, and returns the reply's length.
pub fn answer(view: &View, packet: &mut [u8], length: usize) -> Option<usize> {
    let query =
        parse(&packet[..length]).filter(|query| matches!(query.kind, A | TXT | AAAA | ANY))?;
    let (zone, labels) = view.catalog.locate(&packet[HEADER..query.end - 4])?;
    let apex = HEADER + labels.len();
    let catalog = &view.catalog;
    let finding = view.find(zone.kind, labels, None);
    let (listed, code) = match finding {
        Finding::Listed(probe) | Finding::Described(probe) => (Some(probe), 0),
        Finding::Empty => (None, 0),
        Finding::Missing => (None, 3),
        _ => return None,
    };
    let with_address = matches!(finding, Finding::Listed(_)) && matches!(query.kind, A | ANY);
    let mut text = None;
    if let Some(probe) = listed.filter(|_| matches!(query.kind, TXT | ANY)) {
        let (buffer, length) = text.insert(([0; 255], 0));
        let mut writer = Writer {
            room: buffer,
            length: 0,
        };
        view.write_text(zone.kind, probe, &mut writer).ok()?;
        *length = writer.length;
    }
    let answers = u8::from(with_address) + u8::from(text.is_some());
    let soa_length = catalog.soa_names.len() + 20;
    let records = if answers == 0 {
        // With room for the zone's name in full, which is how hickory may write it.
        query.end - apex + 12 + soa_length
    } else {
        usize::from(with_address) * 16 + text.as_ref().map_or(0, |(_, length)| 13 + length)
    };
    let (limit, opt_length) = query
        .edns
        .map_or((512, 0), |(size, _)| (size.clamp(512, MAX_UDP), OPT_LENGTH));
    if query.end + records + opt_length > packet.len().min(limit.into()) {
        return None;
    }

    // From here on the query is overwritten, and nothing can fail. RD and CD are echoed.
    packet[2] |= 0x84;
    packet[3] = packet[3] & 0x10 | code;
    packet[7] = answers;
    packet[9] = u8::from(answers == 0);
    let mut reply = Writer {
        room: packet,
        length: query.end,
    };
    if with_address {
        reply.record(HEADER, A, catalog.ttl, 4)?;
        reply.put(&[127, 0, 0, 2])?;
    }
    if let Some((text, length)) = &text {
        reply.record(HEADER, TXT, catalog.ttl, length + 1)?;
        reply.put(&[*length as u8])?;
        reply.put(&text[..*length])?;
    }
    if answers == 0 {
        // RFC 2308 3
        reply.record(apex, SOA, NEGATIVE_TTL, soa_length)?;
        reply.put(&catalog.soa_names)?;
        let [refresh, retry, expire] = SOA_TIMERS;
        reply.put(
            [
                view.serial_of(zone.kind),
                refresh,
                retry,
                expire,
                NEGATIVE_TTL,
            ]
            .map(u32::to_be_bytes)
            .as_flattened(),
        )?;
    }
    if let Some((_, dnssec_ok)) = query.edns {
        let [size_high, size_low] = MAX_UDP.to_be_bytes();
        reply.put(&[0, 0, 41, size_high, size_low, 0, 0, dnssec_ok, 0, 0, 0])?;
    }
    Some(reply.length)
}
