//! Postfix's access(5) and cidr_table(5) files, and Sendmail's access map.

use super::{Import, first_word, prefix};
use crate::range::Range;
use crate::text::{self, strip_prefix_any_case};

/// Whether an action refuses mail for good; `None` if it is no action that we know.
fn rejects(action: &str) -> Option<bool> {
    let action = action.trim_start_matches('"').to_ascii_uppercase();
    let word = action.split(|c: char| c.is_whitespace() || c == ':').next().unwrap_or_default();
    match word {
        "REJECT" | "DISCARD" => Some(true),
        "ERROR" => Some(!action["ERROR".len()..].trim_start_matches([':', '"']).starts_with('4')),
        _ if word.len() == 3 && word.starts_with(['4', '5']) && word.parse::<u16>().is_ok() => {
            Some(word.starts_with('5'))
        }
        "OK" | "RELAY" | "PERMIT" | "DUNNO" | "SKIP" | "HOLD" | "WARN" | "INFO" | "FILTER" | "PREPEND"
        | "REDIRECT" | "BCC" | "QUARANTINE" => Some(false),
        _ => ["DEFER", "PERMIT_", "REJECT_", "CHECK_"]
            .iter()
            .any(|start| word.starts_with(start))
            .then_some(false),
    }
}

pub fn is_action(text: &str) -> bool {
    // In a zone file, a number here is a TTL.
    rejects(text).is_some() && !super::zone_file::is_record(text)
}

/// Whether a key is about something other than a client address: a host, a sender, or `<>`.
fn is_name(key: &str) -> bool {
    let is_plain = |c: char| c.is_alphanumeric() || c.is_ascii_graphic();
    key.chars().all(is_plain) && (key.contains(char::is_alphabetic) || key.contains(['@', '<']))
}

pub fn read(text: &str, import: &mut Import) {
    let mut has_networks = false;
    for (line, raw) in (1..).zip(text.lines()) {
        let (key, action) = first_word(text::trim(raw));
        let address = strip_prefix_any_case(key, "Connect:").unwrap_or(key);
        let address = strip_prefix_any_case(address.trim_start_matches('['), "IPv6:")
            .unwrap_or(address)
            .replace(['[', ']'], "");
        let is_numeric = address.bytes().all(|byte| byte.is_ascii_digit() || b"./".contains(&byte))
            || (address.contains(':')
                && address.bytes().all(|byte| byte.is_ascii_hexdigit() || b":./".contains(&byte)));
        let range = if address.contains('/') {
            address.parse::<Range>().ok()
        } else {
            prefix(address.trim_end_matches('.'))
        };
        let verdict = rejects(action);
        let continues = raw.starts_with([' ', '\t']) && verdict.is_none();
        match (range, verdict) {
            _ if key.is_empty() || key.starts_with('#') || continues => {}
            _ if key.starts_with(['!', '/']) || key.eq_ignore_ascii_case("if") => {
                import.faults.push((
                    line,
                    "negations, patterns and if blocks cannot be imported; write the ranges out".into(),
                ));
            }
            _ if (!is_numeric && is_name(&address)) || address.is_empty() => import.skipped += 1,
            (None, _) => import.faults.push((line, format!("{key:?} is not an address or network"))),
            (Some(_), None) => import.faults.push((
                line,
                format!("{action:?} is not a known action; write REJECT to list, or OK to except"),
            )),
            (Some(range), Some(true)) => import.add(line, range, action),
            (Some(range), Some(false)) => import.exclusions.push((range, line)),
        }
        has_networks |= range.is_some() && address.contains('/');
    }
    import.apply_exclusions(has_networks);
}
