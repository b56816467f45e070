//! The public feeds' own layouts: Spamhaus DROP's JSON, AbuseIPDB's CSV, DShield's and ipsum's columns.

use serde_json::Value;

use super::{Import, lines};
use crate::base::range::{Range, registered_addr};

/// What the feeds call the field with the address.
const ADDRESS_FIELDS: &[&str] = &[
    "cidr",
    "ipAddress",
    "ip",
    "ip_address",
    "ip address",
    "network",
];

fn is_address_field(name: &str) -> bool {
    ADDRESS_FIELDS
        .iter()
        .any(|field| field.eq_ignore_ascii_case(name.trim_matches(['"', ' '])))
}

/// One object a line, an array of them, or an object with such an array as its `data`.
pub fn read_json(text: &str, import: &mut Import) {
    let mut values = serde_json::Deserializer::from_str(text).into_iter::<Value>();
    let mut line = 1;
    let mut counted = 0;
    while let Some(value) = values.next() {
        let value = match value {
            Ok(value) => value,
            Err(error) => {
                return import
                    .faults
                    .push((error.line(), format!("this is not whole JSON: {error}")));
            }
        };
        line += text[counted..values.byte_offset()].matches('\n').count();
        counted = values.byte_offset();
        let entries = value.get("data").unwrap_or(&value).as_array();
        for entry in entries.map_or(std::slice::from_ref(&value), Vec::as_slice) {
            let mut fields = entry.as_object().into_iter().flatten();
            let address = fields
                .find(|(name, _)| is_address_field(name))
                .and_then(|(_, value)| value.as_str());
            match address {
                Some(address) => {
                    import.add_written(line, address, entry["sblid"].as_str().unwrap_or_default())
                }
                None if entry["type"] == "metadata" => {}
                None if entry.get("asn").is_some() => {
                    import.pass_over("about autonomous systems, not addresses")
                }
                None => import
                    .faults
                    .push((line, "the entry has no \"cidr\" or \"ipAddress\"".into())),
            }
        }
    }
}

/// Spreadsheets also save with semicolons or tabs, which only a heading can tell.
pub fn csv_delimiter(first_line: &str) -> Option<char> {
    let by_heading = [',', ';', '\t'].into_iter().find(|delimiter| {
        first_line.contains(*delimiter) && first_line.split(*delimiter).any(is_address_field)
    });
    let starts_with_a_range = first_line
        .split_once(',')
        .is_some_and(|(first, _)| first.trim_matches('"').parse::<Range>().is_ok());
    let has_an_address = first_line
        .split([' ', '\t', ',', ';', '#'])
        .any(|word| word.parse::<Range>().is_ok());
    by_heading
        .filter(|_| !has_an_address)
        .or(starts_with_a_range.then_some(','))
}

/// The address is in the column that the heading names, or without a heading in the first.
pub fn read_csv(text: &str, import: &mut Import) {
    let delimiter = lines(text)
        .next()
        .and_then(|(_, first)| csv_delimiter(first))
        .unwrap_or(',');
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(delimiter as u8)
        .has_headers(false)
        .flexible(true)
        .comment(Some(b'#'))
        .trim(csv::Trim::All)
        .from_reader(text.as_bytes());
    let mut column = 0;
    let mut width = None;
    for (row, record) in reader.records().enumerate() {
        let record = match record {
            Ok(record) => record,
            Err(error) => return import.faults.push((row + 1, error.to_string())),
        };
        let line = record
            .position()
            .map_or(0, |position| position.line() as usize);
        if record.iter().all(str::is_empty) {
            continue;
        }
        let is_a_length = |field: &str| {
            field
                .parse::<u8>()
                .is_ok_and(|length| (8..32).contains(&length))
        };
        let has_lengths = record
            .get(column)
            .is_some_and(|address| address.ends_with(".0"))
            && record.get(column + 1).is_some_and(is_a_length);
        // A row that was cut off may end in the middle of its address.
        if record.len() < *width.get_or_insert(record.len()) {
            import
                .faults
                .push((line, "the row has fewer columns than the first".into()));
        } else if let Some(named) = record.iter().position(is_address_field) {
            column = named;
        } else if record
            .iter()
            .filter(|field| field.parse::<Range>().is_ok())
            .count()
            > 1
        {
            import.faults.push((
                line,
                "the row has several addresses; write one range a line".into(),
            ))
        } else if has_lengths && !record.get(column).unwrap_or_default().contains('/') {
            import.faults.push((
                line,
                "the prefix length may be in a column of its own; write it like 192.0.2.0/24"
                    .into(),
            ));
        } else {
            import.add_written(line, record.get(column).unwrap_or_default(), "");
        }
    }
}

/// `FIRST LAST PREFIX-LENGTH ...`, where octets may be padded with zeros.
pub fn dshield_range(line: &str) -> Option<Range> {
    let mut columns = line.split_whitespace();
    let range = Range::new(
        registered_addr(columns.next()?)?,
        registered_addr(columns.next()?)?,
    )?;
    (range.prefix_length()? == columns.next()?.parse::<u32>().ok()?).then_some(range)
}

pub fn read_dshield(text: &str, import: &mut Import) {
    for (line, whole) in
        lines(text).filter(|(_, whole)| !whole.split_whitespace().take(2).eq(["Start", "End"]))
    {
        match dshield_range(whole) {
            Some(range) => import.add(line, range, ""),
            None => import.faults.push((
                line,
                format!("{whole:?} is not a first address, a last address and their prefix length"),
            )),
        }
    }
}

/// An address, a tab, and on how many lists it is.
pub fn ipsum_entry(line: &str) -> Option<(Range, u8)> {
    let (address, count) = line.split_once('\t')?;
    Some((
        address.parse::<crate::base::range::Addr>().ok()?.into(),
        count.parse().ok()?,
    ))
}

pub fn read_ipsum(text: &str, import: &mut Import) {
    for (line, whole) in lines(text) {
        match ipsum_entry(whole) {
            Some((range, count)) => import.add(
                line,
                range,
                &format!("on {}", crate::base::text::count(count, "list")),
            ),
            None => import
                .faults
                .push((line, format!("{whole:?} is not an address and a count"))),
        }
    }
}
