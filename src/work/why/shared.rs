//! What every form of `why` prints in the same way.

use anyhow::Result;
use serde_json::{Value, json};

use super::rows::to_first_of;
use crate::base::clock::{Time, show};
use crate::base::range::Range;
use crate::base::range_set::RangeSet;
use crate::policy::live::Live;
use crate::store::Store;
use crate::store::hits::StoredHit;
use crate::store::ledger::events::Event;
use crate::work::reload;

/// Of listings and of holes.
pub const MOST_SHOWN: usize = 20;

pub struct Answer {
    verdict: Vec<String>,
    object: Value,
    sections: Vec<(&'static str, Vec<String>)>,
}

impl Answer {
    pub fn new(verdict: Vec<String>, object: Value) -> Self {
        Self {
            verdict,
            object,
            sections: Vec::new(),
        }
    }

    pub fn add_section(&mut self, title: &'static str, lines: impl IntoIterator<Item = String>) {
        self.sections.push((title, lines.into_iter().collect()));
    }

    pub fn warn_of_unread_edits(&mut self, store: &Store, live: &Live) -> Result<()> {
        let warning = reload::unread_edits(store, &live.settings())?;
        self.verdict
            .extend(warning.map(|warning| format!("Warning: {warning}.")));
        Ok(())
    }

    pub fn add_hits(&mut self, hits: &[StoredHit]) {
        self.object["hits"] = hits.iter().map(hit_object).collect();
        self.add_section("Latest hits", hits.iter().map(hit_line));
    }

    pub fn add_events(&mut self, store: &Store, range: Range, until: Time) -> Result<()> {
        let events = store.events_overlapping(range, until, 30)?;
        self.object["events"] = events.iter().map(event_object).collect();
        self.add_section("History", events.iter().map(event_line));
        Ok(())
    }

    pub fn add_header(&mut self, store: &Store, hit: Option<i64>) -> Result<()> {
        let head = hit.map(|id| store.hit_head(id)).transpose()?;
        let lines = head.iter().flat_map(|head| head.lines());
        self.add_section(
            "Header of the latest hit",
            lines.map(|line| line.replace('\t', "    ")),
        );
        self.object["headers"] = json!(head);
        Ok(())
    }

    pub fn reason(&self) -> String {
        self.verdict.join(" ")
    }

    pub fn verdict(&self) -> &[String] {
        &self.verdict
    }

    /// Those that have lines, each with its title.
    pub fn sections(&self) -> impl Iterator<Item = &(&'static str, Vec<String>)> {
        self.sections.iter().filter(|(_, lines)| !lines.is_empty())
    }

    pub fn object(&self) -> Value {
        let mut object = self.object.clone();
        object["reason"] = self.reason().into();
        object
    }
}

/// "Part of 192.0.2.0/24 is listed", where `verb` is "is" or "was".
pub fn how_much(range: Range, listed: &RangeSet, verb: &str) -> String {
    if listed.is_empty() {
        format!("{range} {verb} not listed")
    } else if listed.covers(range) {
        format!("{range} {verb} listed")
    } else {
        format!("Part of {range} {verb} listed")
    }
}

/// " (EXAMPLE-NET)", or nothing.
pub fn in_brackets(note: &str) -> String {
    match note {
        "" => String::new(),
        note => format!(" ({note})"),
    }
}

fn hit_line(hit: &StoredHit) -> String {
    let trap = to_first_of(&hit.recipients);
    format!(
        "{}  from {}{trap}; {}: {} (hit {})",
        show(hit.received),
        hit.source,
        hit.decision.outcome,
        hit.decision.reason,
        hit.id
    )
}

fn hit_object(hit: &StoredHit) -> serde_json::Value {
    json!({"received": show(hit.received), "source": hit.source, "sender": hit.sender, "recipients": hit.recipients,
        "outcome": hit.decision.outcome.to_string(), "reason": hit.decision.reason})
}

fn event_line(event: &Event) -> String {
    format!(
        "{}  {} {}: {}",
        show(event.at),
        event.change,
        event.range,
        event.cause
    )
}

fn event_object(event: &Event) -> serde_json::Value {
    json!({"at": show(event.at), "change": event.change.to_string(), "range": event.range, "cause": event.cause})
}
