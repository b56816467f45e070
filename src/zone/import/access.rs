//! Postfix's access(5) and cidr_table(5) files, and Sendmail's access map.

use super::{Import, first_word};
use crate::base::prefixes::prefix;
use crate::base::range::Range;
use crate::base::text::{self, strip_prefix_any_case};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Action {
    /// It refuses mail for good.
    Rejects,
    /// It defers, holds or marks mail.
    Hinders,
    Passes,
}

fn action(text: &str) -> Option<Action> {
    let text = text.trim_start_matches('"').to_ascii_uppercase();
    let word = text
        .split(|c: char| c.is_whitespace() || c == ':')
        .next()
        .unwrap_or_default();
    let by_code = |code: &str| {
        if code.starts_with('4') {
            Action::Hinders
        } else {
            Action::Rejects
        }
    };
    Some(match word {
        "REJECT" | "DISCARD" => Action::Rejects,
        "ERROR" => by_code(text["ERROR".len()..].trim_start_matches([':', '"'])),
        _ if word.len() == 3 && word.starts_with(['4', '5']) && word.parse::<u16>().is_ok() => {
            by_code(word)
        }
        "OK" | "RELAY" | "PERMIT" | "DUNNO" | "SKIP" => Action::Passes,
        _ if word.starts_with("PERMIT_") => Action::Passes,
        "HOLD" | "WARN" | "INFO" | "FILTER" | "PREPEND" | "REDIRECT" | "BCC" | "QUARANTINE" => {
            Action::Hinders
        }
        _ if ["DEFER", "REJECT_", "CHECK_"]
            .iter()
            .any(|start| word.starts_with(start)) =>
        {
            Action::Hinders
        }
        _ => return None,
    })
}

pub fn is_action(text: &str) -> bool {
    // In a zone file, a number here is a TTL.
    action(text).is_some() && !super::zone_file::is_record(text)
}

/// Whether a key is about something other than a client address: a host, a sender, or `<>`.
fn is_name(key: &str) -> bool {
    let is_plain = |c: char| c.is_alphanumeric() || c.is_ascii_graphic();
    key.chars().all(is_plain)
        && (key.contains(['@', '<'])
            || (key.contains(char::is_alphabetic) && !is_mistyped_address(key)))
}

/// `192.0.2.l0` and `2001:db8::g`, but not `1.163.com` or `From:192.0.2.1`.
pub fn is_mistyped_address(key: &str) -> bool {
    let has_digit = |text: &str| text.contains(|c: char| c.is_ascii_digit());
    if let Some((group, rest)) = key.split_once(':') {
        return group.len() <= 4 && has_digit(group) && rest.contains(':');
    }
    let (numbers, others): (Vec<_>, Vec<_>) = key
        .split('.')
        .partition(|label| label.parse::<u8>().is_ok());
    matches!((numbers.len(), &others[..]), (2 | 3, [odd]) if odd.len() == 1 || has_digit(odd))
}

/// With `hindering_lists`, whatever does not let mail pass is an entry; otherwise only a rejection is.
pub fn read(text: &str, hindering_lists: bool, import: &mut Import) {
    let mut has_networks = false;
    let mut lines = (1..).zip(text.lines()).peekable();
    while let Some((line, raw)) = lines.next() {
        let (key, mut written) = first_word(text::trim(raw));
        // A line that starts with white space continues the last one.
        let is_alone = written.is_empty() && !key.is_empty() && !key.starts_with('#');
        if let Some((_, next)) = lines.next_if(|(_, next)| {
            is_alone && next.starts_with([' ', '\t']) && action(text::trim(next)).is_some()
        }) {
            written = text::trim(next);
        }
        let address = strip_prefix_any_case(key, "Connect:").unwrap_or(key);
        let address = strip_prefix_any_case(address.trim_start_matches('['), "IPv6:")
            .unwrap_or(address)
            .replace(['[', ']'], "");
        let is_numeric = address
            .bytes()
            .all(|byte| byte.is_ascii_digit() || b"./".contains(&byte))
            || (address.contains(':')
                && address
                    .bytes()
                    .all(|byte| byte.is_ascii_hexdigit() || b":./".contains(&byte)));
        let range = if address.contains('/') {
            address.parse::<Range>().ok()
        } else {
            prefix(address.trim_end_matches('.'))
        };
        let verdict = action(written);
        let continues = raw.starts_with([' ', '\t']) && verdict.is_none();
        match (range, verdict) {
            _ if key.is_empty() || key.starts_with('#') || continues => {}
            _ if key.starts_with(['!', '/']) || key.eq_ignore_ascii_case("if") => {
                import.faults.push((
                    line,
                    "negations, patterns and if blocks cannot be imported; write the ranges out"
                        .into(),
                ));
            }
            _ if (!is_numeric && is_name(&address)) || address.is_empty() => {
                import.pass_over(super::NOT_ADDRESSES)
            }
            (None, _) => import
                .faults
                .push((line, format!("{key:?} is not an address or network"))),
            (Some(_), None) => import.faults.push((
                line,
                format!("{written:?} is not a known action; write REJECT to list, or OK to except"),
            )),
            (Some(range), Some(Action::Rejects)) => import.add(line, range, written),
            (Some(range), Some(Action::Hinders)) if hindering_lists => {
                import.add(line, range, written)
            }
            (Some(range), Some(_)) => import.exclusions.push((range, line)),
        }
        has_networks |= range.is_some() && address.contains('/');
    }
    import.apply_exclusions(has_networks);
}
