//! `trapline wanted PATH`: learns once from mail that the operator calls wanted.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use anyhow::Result;
use serde_json::json;
use tokio::task::block_in_place;

use crate::base::clock::Time;
use crate::base::digest::{self, Digest};
use crate::base::names::Domain;
use crate::base::range::{Addr, Range};
use crate::base::{clock, text};
use crate::cli::output::{Output, Progress};
use crate::mail::arrival::Arrival;
use crate::mail::folders::Filing;
use crate::mail::head::Head;
use crate::mail::mailbox::{BATCH, Entry, Stored};
use crate::mail::marks::Regard;
use crate::mail::source::Trust;
use crate::policy::wanted::{self, NoCredit, WantedMessage};
use crate::serve::handles::Handles;
use crate::store::Store;
use crate::work::listing::protection;

/// Of the messages that cannot be read. An encrypted store would otherwise fill the screen.
const MOST_NAMED: usize = 20;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::Display)]
#[strum(serialize_all = "kebab-case")]
enum Lesson {
    Learned,
    Duplicate,
    /// It lies in Junk, Trash, Sent or Drafts.
    NotKept,
    Tagged,
    NoSource,
    Undated,
    TooOld,
    Unreadable,
}

struct Taught {
    label: String,
    /// With `Lesson::NotKept`, a message in Junk.
    message: Option<WantedMessage>,
    lesson: Lesson,
    reason: String,
    /// For a sent message: a hash of it, when it was written, and to which domains.
    sent: Option<(i64, Time, Vec<Domain>)>,
}

pub fn needs_head(entry: &Entry) -> bool {
    entry.marks.filing != Filing::Elsewhere
}

fn examine(stored: Stored, trust: &Trust) -> Taught {
    const NOT_KEPT: &str = "it lies in Junk, Trash, Sent or Drafts, or is marked as deleted";
    let taught = |lesson, reason: &str, message| Taught {
        label: stored.label.clone(),
        message,
        lesson,
        reason: reason.into(),
        sent: None,
    };
    let start = match &stored.start {
        Ok(start) => start,
        Err(_) if stored.marks.filing != Filing::Kept => {
            return taught(Lesson::NotKept, NOT_KEPT, None);
        }
        Err(error) => return taught(Lesson::Unreadable, &error.to_string(), None),
    };
    let head = Head::parse(start);
    let message = || WantedMessage::of(&Arrival::of(&head, trust), clock::now());
    match stored.marks.regard(&head) {
        Regard::Elsewhere => taught(Lesson::NotKept, NOT_KEPT, None),
        Regard::Sent => {
            let written_to = wanted::written_to(&head, &Arrival::of(&head, trust), clock::now());
            let name = digest::fingerprint(&String::from_utf8_lossy(head.bytes));
            Taught {
                sent: written_to.map(|(written, domains)| (name, written, domains)),
                ..taught(Lesson::NotKept, NOT_KEPT, None)
            }
        }
        Regard::Junk => taught(Lesson::NotKept, NOT_KEPT, message().ok()),
        Regard::Tagged => {
            let reason =
                "a filter tagged it as spam, and nobody has answered it or marked it as no junk";
            taught(Lesson::Tagged, reason, None)
        }
        Regard::Wanted => match message() {
            Ok(message) => {
                let reason = format!("{} sent wanted mail", message.source);
                taught(Lesson::Learned, &reason, Some(message))
            }
            Err(no_credit) => {
                let lesson = match no_credit {
                    NoCredit::NoSource(_) => Lesson::NoSource,
                    NoCredit::Undated => Lesson::Undated,
                    NoCredit::TooOld => Lesson::TooOld,
                };
                taught(lesson, &no_credit.to_string(), None)
            }
        },
    }
}

/// `in_junk` has the messages that this command has found in Junk so far.
async fn teach(
    handles: &Handles,
    mut batch: Vec<Taught>,
    in_junk: &mut HashSet<Digest>,
) -> Result<Vec<Taught>> {
    for taught in &mut batch {
        match (taught.lesson, &taught.message) {
            (Lesson::NotKept, Some(message)) => _ = in_junk.insert(message.digest),
            (Lesson::Learned, Some(message)) if in_junk.contains(&message.digest) => {
                taught.lesson = Lesson::NotKept;
                taught.reason = "a copy of it lies in Junk".into();
            }
            _ => {}
        }
    }
    let batch = handles.db.write_each(batch, store_lesson).await?;
    protection::review_hurried(&handles.db, handles.live.settings()).await?;
    Ok(batch)
}

fn store_lesson(store: &Store, taught: &mut Taught, now: Time) -> Result<()> {
    if let Some((name, written, domains)) = &taught.sent {
        store.add_taught_sent_message(*name, *written, domains)?;
    }
    let Some(message) = &taught.message else {
        return Ok(());
    };
    if taught.lesson == Lesson::NotKept {
        store.add_taught_junk(message)?;
        protection::note_junk(store, message)
    } else if store.add_taught_message(message)? {
        protection::note_new_message(store, message, now)
    } else {
        taught.lesson = Lesson::Duplicate;
        taught.reason = "this message was seen before".into();
        Ok(())
    }
}

#[derive(Default)]
struct Tally {
    lessons: BTreeMap<Lesson, usize>,
    senders: BTreeSet<Range>,
    last_without_source: Option<String>,
}

impl Tally {
    fn count_of(&self, lesson: Lesson) -> usize {
        self.lessons.get(&lesson).copied().unwrap_or(0)
    }

    fn total(&self) -> usize {
        self.lessons.values().sum()
    }

    fn add(&mut self, taught: Taught, out: &mut Output) -> Result<()> {
        let Taught {
            label,
            message,
            lesson,
            reason,
            ..
        } = taught;
        let source = message
            .filter(|_| lesson != Lesson::NotKept)
            .map(|message| message.source);
        *self.lessons.entry(lesson).or_default() += 1;
        self.senders.extend(source.map(Addr::host));
        out.object(json!({"file": label, "source": source, "outcome": lesson.to_string(), "reason": reason}))?;
        match lesson {
            Lesson::Unreadable if self.count_of(lesson) <= MOST_NAMED => {
                out.line(format_args!("{label}: {lesson}: {reason}"))?
            }
            Lesson::NoSource => self.last_without_source = Some(format!("{label}: {reason}")),
            _ => {}
        }
        Ok(())
    }

    fn print(&self, protected: i64, out: &mut Output) -> Result<()> {
        let total = self.total();
        let outcomes: BTreeMap<_, _> = self
            .lessons
            .iter()
            .map(|(lesson, count)| (lesson.to_string(), count))
            .collect();
        let summary = json!({
            "messages": total,
            "outcomes": outcomes,
            "senders": self.senders.len(),
            "protected_senders": protected,
        });
        let counts = self
            .lessons
            .iter()
            .map(|(lesson, count)| format!("{count} {lesson}"));
        let counts = if total == 0 {
            "none found".into()
        } else {
            text::join(counts)
        };
        out.row(
            json!({"summary": summary}),
            format_args!("{}: {counts}", text::count(total, "message")),
        )?;
        out.line(format_args!(
            "they came from {}; {} protected in all",
            text::count(self.senders.len(), "address"),
            text::count(protected, "sender")
        ))?;
        let kept = total - self.count_of(Lesson::NotKept);
        match &self.last_without_source {
            Some(example) if self.count_of(Lesson::NoSource) * 2 > kept => {
                out.line(format_args!("most had no source, such as {example}"))
            }
            _ => Ok(()),
        }
    }
}

/// Returns the number of inputs that could not be read.
pub async fn run(
    handles: &Handles,
    mut messages: impl Iterator<Item = Stored>,
    out: &mut Output,
) -> Result<usize> {
    let trust = &handles.live.settings().trust;
    let mut progress = Progress::new();
    let mut tally = Tally::default();
    let mut in_junk = HashSet::new();
    loop {
        let some = messages.by_ref().take(BATCH);
        let batch: Vec<_> = block_in_place(|| some.map(|stored| examine(stored, trust)).collect());
        if batch.is_empty() {
            break;
        }
        for taught in teach(handles, batch, &mut in_junk).await? {
            tally.add(taught, out)?;
        }
        progress.show(format!("{} read", text::count(tally.total(), "message")));
    }
    drop(progress);
    let totals = handles.db.read(|store, _| store.wanted_totals()).await?;
    tally.print(totals.protected, out)?;
    Ok(tally.count_of(Lesson::Unreadable))
}
