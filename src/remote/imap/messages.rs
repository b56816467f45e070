//! Opens a folder for reading, and fetches its messages' flags and headers.

use std::collections::{BTreeMap, HashMap};

use super::session::{Failure, Session, quoted};
use crate::base::clock::Time;
use crate::mail::folders::decode_name;
use crate::mail::folders::{Filing, FolderNames};
use crate::mail::mailbox::Entry;
use crate::mail::marks::Marks;

const MAX_MESSAGES: usize = 1_000_000;

/// What EXAMINE says about a folder (RFC 3501 6.3.2).
#[derive(Default)]
pub struct Examined {
    pub uid_validity: u32,
    pub messages: usize,
    next_uid: Option<u64>,
    highest_mod_seq: Option<u64>,
}

impl Examined {
    /// Only a mod-sequence rises with every change to a flag (RFC 7162 3.1). An expunge need not
    /// raise it, but shows in the other two numbers.
    pub fn stamp(&self) -> Option<String> {
        let mod_seq = self.highest_mod_seq.filter(|number| *number > 0)?;
        Some(format!("{mod_seq} {} {}", self.next_uid?, self.messages))
    }
}

pub fn examine(session: &mut Session, folder: &str) -> Result<Examined, Failure> {
    // A user chooses the name, and must not get a command of his own into our session.
    if folder.contains(['\r', '\n', '\0']) {
        return Err(Failure::Refused("a name with a line break".into()));
    }
    let option = if session.offers("CONDSTORE") {
        " (CONDSTORE)"
    } else {
        ""
    };
    let mut found = Examined::default();
    let (mut uid_validity, mut messages) = (None, None);
    session.run(&format!("EXAMINE {}{option}", quoted(folder)), |response| {
        let number = |code| response.code(code)?.parse::<u64>().ok();
        if response.has_word(2, "EXISTS") {
            messages = response.word(1).parse().ok().or(messages);
        }
        uid_validity = number("UIDVALIDITY").or(uid_validity);
        found.next_uid = number("UIDNEXT").or(found.next_uid);
        found.highest_mod_seq = number("HIGHESTMODSEQ").or(found.highest_mod_seq);
        Ok(())
    })?;
    let lacking = || "the server gives no UIDVALIDITY, or no number of messages".to_owned();
    found.uid_validity = uid_validity.ok_or_else(lacking)? as u32;
    found.messages = messages.ok_or_else(lacking)?;
    Ok(found)
}

/// The messages of the open folder, by rising UID.
pub fn entries(
    session: &mut Session,
    examined: &Examined,
    filing: Filing,
    names: &FolderNames,
) -> Result<Vec<Entry>, Failure> {
    if examined.messages == 0 {
        return Ok(Vec::new());
    }
    let labels = if session.offers("X-GM-EXT-1") {
        " X-GM-LABELS"
    } else {
        ""
    };
    let command = format!("UID FETCH 1:* (UID FLAGS INTERNALDATE{labels})");
    let mut found = BTreeMap::<u32, (Option<Vec<Flag>>, Filing, Option<Time>)>::new();
    let mut expunged = 0;
    session.run(&command, |response| {
        expunged += usize::from(response.has_word(2, "EXPUNGE"));
        let Some((uid, fetch)) = response
            .as_fetch()?
            .and_then(|fetch| Some((fetch.uid?, fetch)))
        else {
            return Ok(());
        };
        if found.len() >= MAX_MESSAGES {
            return Err(format!("it has over {MAX_MESSAGES} messages"));
        }
        // One message's data may come in several responses.
        let (flags, filed, stored) = found.entry(uid).or_insert((None, filing, None));
        if let Some(listed) = fetch.flags {
            *flags = Some(listed.iter().filter_map(|name| Flag::named(name)).collect());
        }
        if let Some(labels) = fetch.gmail_labels.filter(|_| filing == Filing::Kept) {
            *filed = filing_by_labels(&labels, names);
        }
        *stored = fetch.date.as_deref().and_then(internal_date).or(*stored);
        Ok(())
    })?;
    let entry = |(uid, (flags, filing, stored)): (u32, (Option<Vec<Flag>>, _, _))| {
        Some(Entry {
            id: uid.to_string(),
            handle: uid.to_string(),
            marks: marks(&flags?, filing),
            stored,
        })
    };
    let entries: Vec<_> = found.into_iter().filter_map(entry).collect();
    // Those that are missing would count as deleted.
    if entries.len() + expunged < examined.messages {
        let (listed, all) = (entries.len(), examined.messages);
        return Err(format!("the server listed only {listed} of its {all} messages").into());
    }
    Ok(entries)
}

/// Adds the headers that come to `heads`, even if the command then fails.
pub fn fetch_heads(
    session: &mut Session,
    uids: &[u32],
    heads: &mut HashMap<u32, Vec<u8>>,
) -> Result<(), Failure> {
    let runs = uids.chunk_by(|one, next| one.checked_add(1) == Some(*next));
    let runs = runs.map(|run| match run {
        [first, .., last] => format!("{first}:{last}"),
        _ => run[0].to_string(),
    });
    let set = runs.collect::<Vec<_>>().join(",");
    session.run(
        &format!("UID FETCH {set} (UID BODY.PEEK[HEADER])"),
        |response| {
            let fetch = response.as_fetch()?.unwrap_or_default();
            heads.extend(fetch.uid.filter(|uid| uids.contains(uid)).zip(fetch.head));
            Ok(())
        },
    )
}

#[derive(Clone, Copy, PartialEq)]
enum Flag {
    Seen,
    Answered,
    Discarded,
    Junk,
    NotJunk,
}

impl Flag {
    /// RFC 9051 2.3.2, and the keywords that mail readers used before it.
    fn named(name: &str) -> Option<Self> {
        match name.to_ascii_lowercase().trim_start_matches('$') {
            "\\seen" => Some(Self::Seen),
            "\\answered" => Some(Self::Answered),
            "\\deleted" | "\\draft" => Some(Self::Discarded),
            "junk" | "phishing" => Some(Self::Junk),
            "notjunk" | "nonjunk" => Some(Self::NotJunk),
            _ => None,
        }
    }
}

fn marks(flags: &[Flag], folder: Filing) -> Marks {
    let has = |flag| flags.contains(&flag);
    Marks {
        filing: match folder {
            _ if has(Flag::Discarded) => Filing::Elsewhere,
            Filing::Kept if has(Flag::Junk) => Filing::Junk,
            filing => filing,
        },
        is_read: has(Flag::Seen) || has(Flag::Answered),
        is_vouched_for: has(Flag::Answered) || has(Flag::NotJunk),
    }
}

/// Gmail shows a message in the folder of each of its labels, and in All Mail.
pub fn filing_by_labels(labels: &[String], names: &FolderNames) -> Filing {
    let filing = |label: &String| match label.as_str() {
        "\\Spam" | "\\Junk" => Filing::Junk,
        "\\Sent" => Filing::Sent,
        "\\Draft" | "\\Drafts" | "\\Trash" => Filing::Elsewhere,
        _ => names.filing(&decode_name(label).split('/').collect::<Vec<_>>()),
    };
    labels.iter().map(filing).fold(Filing::Kept, Filing::and)
}

/// `date-time` in RFC 3501 9
pub fn internal_date(text: &str) -> Option<Time> {
    let time = jiff::Timestamp::strptime("%d-%b-%Y %H:%M:%S %z", text.trim());
    Some(time.ok()?.as_second())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_date_may_have_a_padded_day_and_any_zone() {
        assert_eq!(internal_date(" 2-Jan-1970 01:00:00 +0100"), Some(86_400));
        assert_eq!(internal_date("02-JAN-1970 00:00:00 -0030"), Some(88_200));
        assert_eq!(internal_date("-"), None);
    }
}
