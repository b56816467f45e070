//! The answer section of one message of a transfer. Nearly all of a zone is pairs of an A and a TXT
//! record, which take hickory many times as long to write.

use hickory_proto::rr::Record;
use hickory_proto::serialize::binary::{BinEncodable, BinEncoder};

use crate::zone::owners::ListedName;

/// A pointer reaches no further into a message.
const POINTER_REACH: usize = 0x4000;
const A: u16 = 1;
const TXT: u16 = 16;
const IN: u16 = 1;

pub enum Item {
    Record(Box<Record>),
    Listed(ListedName),
}

impl From<Record> for Item {
    fn from(record: Record) -> Self {
        Self::Record(Box::new(record))
    }
}

/// Appends items to a message that ends with its question, while a pointer can reach them. Returns
/// the number of records, or `None` if one cannot be written.
pub fn append(
    message: &mut Vec<u8>,
    zone: &str,
    ttl: u32,
    items: &mut impl Iterator<Item = Item>,
) -> Option<u16> {
    let mut count = 0;
    // Not the question's, whose case is the client's (RFC 5936 3.4).
    let mut to_zone = None;
    while message.len() < POINTER_REACH
        && let Some(item) = items.next()
    {
        count += match item {
            Item::Record(record) => append_record(message, &record).map(|()| 1)?,
            Item::Listed((owner, text)) => {
                let to_owner = append_labels(message, &owner)?;
                match to_zone {
                    Some(pointer) => message.extend(pointer),
                    None => {
                        to_zone = Some(append_labels(message, zone)?);
                        message.push(0);
                    }
                }
                append_pair(message, to_owner, ttl, &text).map(|()| 2)?
            }
        };
    }
    Some(count)
}

fn append_record(message: &mut Vec<u8>, record: &Record) -> Option<()> {
    let start = message.len().try_into().ok()?;
    let mut encoder = BinEncoder::with_offset(message, start);
    record.emit(&mut encoder).ok()
}

/// Returns a pointer to the first (RFC 1035 4.1.4).
fn append_labels(message: &mut Vec<u8>, name: &str) -> Option<[u8; 2]> {
    let pointer = 0xc000 | u16::try_from(message.len()).ok()?;
    name.split('.')
        .for_each(|label| append_string(message, label.as_bytes()));
    Some(pointer.to_be_bytes())
}

/// All of the two records that follows the first one's name (RFC 5782 2.1).
fn append_pair(message: &mut Vec<u8>, to_owner: [u8; 2], ttl: u32, text: &str) -> Option<()> {
    append_head(message, A, ttl, 4);
    message.extend([127, 0, 0, 2]);
    // A string holds at most 255 bytes (RFC 1035 3.3).
    let strings = text.as_bytes().chunks(255);
    let length = (text.len() + strings.len()).try_into().ok()?;
    message.extend(to_owner);
    append_head(message, TXT, ttl, length);
    strings.for_each(|string| append_string(message, string));
    Some(())
}

fn append_string(message: &mut Vec<u8>, string: &[u8]) {
    message.push(string.len() as u8);
    message.extend_from_slice(string);
}

/// What lies between a record's name and its data (RFC 1035 4.1.3).
fn append_head(message: &mut Vec<u8>, kind: u16, ttl: u32, length: u16) {
    message.extend([kind, IN].map(u16::to_be_bytes).as_flattened());
    message.extend(ttl.to_be_bytes());
    message.extend(length.to_be_bytes());
}

#[cfg(test)]
mod tests {
    use hickory_proto::op::{Message, Query};
    use hickory_proto::rr::rdata::{self, NS};
    use hickory_proto::rr::{Name, RData, RecordType};

    use super::*;

    #[test]
    fn hickory_reads_back_what_is_written() {
        let zone: Name = "vote.example.".parse().unwrap();
        let server = Record::from_rdata(
            zone.clone(),
            9,
            RData::NS(NS("ns.vote.example.".parse().unwrap())),
        );
        let entries: Vec<_> = (1..600)
            .map(|size| (format!("*.{}.11", size % 256), "x".repeat(size)))
            .collect();
        let mut expected = Vec::new();
        for (owner, text) in &entries {
            let name: Name = format!("{owner}.{zone}").parse().unwrap();
            let text = rdata::TXT::try_new(text.as_bytes().chunks(255)).unwrap();
            let pair = [RData::A(rdata::A::new(127, 0, 0, 2)), RData::TXT(text)];
            expected.extend(pair.map(|data| Record::from_rdata(name.clone(), 60, data)));
            expected.push(server.clone());
        }
        let with_server = |entry| [Item::Listed(entry), server.clone().into()];
        let mut items = entries.into_iter().flat_map(with_server);
        let mut read = Vec::new();
        while read.len() < expected.len() {
            let mut question = Message::query();
            question.add_query(Query::query(
                Name::from_ascii("VOTE.Example.").unwrap(),
                RecordType::AXFR,
            ));
            let mut message = question.to_vec().unwrap();
            let count = append(&mut message, "vote.example", 60, &mut items).unwrap();
            message[6..8].copy_from_slice(&count.to_be_bytes());
            read.extend(Message::from_vec(&message).unwrap().answers);
        }
        assert_eq!(format!("{read:?}"), format!("{expected:?}"));
    }
}
