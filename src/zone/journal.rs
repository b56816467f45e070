//! A zone's recent changes, for incremental transfers (RFC 1995). A secondary that is further behind
//! gets the whole zone.
//!
//! They are also appended to a file, so that they outlast a restart. That file is only a cache: it is
//! never synced, and it is dropped unless it ends at the zone's serial.

use std::collections::{HashMap, VecDeque};
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Write};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::base::range::Range;
use crate::store::state_dir;

/// Steps and their segments together.
const CAPACITY: usize = 50_000;

/// A range with its TXT record.
pub type TextSegment = (Range, String);

#[derive(Default, Serialize, Deserialize)]
pub struct Difference {
    pub removed: Vec<TextSegment>,
    pub added: Vec<TextSegment>,
}

#[derive(Serialize, Deserialize)]
struct SerialStep {
    from: u32,
    to: u32,
    difference: Difference,
}

impl SerialStep {
    fn weight(&self) -> usize {
        1 + self.difference.removed.len() + self.difference.added.len()
    }
}

#[derive(Default)]
pub struct Journal {
    steps: VecDeque<SerialStep>,
    weight: usize,
    path: PathBuf,
    /// `None` until the file is known to hold these steps.
    file: Option<File>,
    weight_in_file: usize,
}

impl Journal {
    /// Takes up the file's steps, if they lead to `serial`.
    pub fn open(path: PathBuf, serial: u32) -> Self {
        let mut journal = Self::default();
        let lines = File::open(&path)
            .into_iter()
            .flat_map(|file| BufReader::new(file).lines());
        for step in lines.map_while(|line| serde_json::from_str(&line.ok()?).ok()) {
            journal.push(step);
        }
        if journal.steps.back().is_none_or(|last| last.to != serial) {
            journal = Self::default();
        }
        Self { path, ..journal }
    }

    fn push(&mut self, step: SerialStep) {
        if self.steps.back().is_some_and(|last| last.to != step.from) {
            self.steps.clear();
            self.weight = 0;
        }
        self.weight += step.weight();
        self.steps.push_back(step);
        while self.weight > CAPACITY
            && let Some(oldest) = self.steps.pop_front()
        {
            self.weight -= oldest.weight();
        }
    }

    pub fn record(&mut self, from: u32, to: u32, difference: Difference) {
        self.push(SerialStep {
            from,
            to,
            difference,
        });
        if self.save_last_step().is_err() {
            self.file = None;
        }
    }

    fn save_last_step(&mut self) -> io::Result<()> {
        let mut unsaved = self.steps.len().saturating_sub(1);
        if self.file.is_none() || self.weight_in_file > 4 * CAPACITY {
            state_dir::touch(&self.path).map_err(io::Error::other)?;
            self.file = Some(File::create(&self.path)?);
            self.weight_in_file = 0;
            unsaved = 0;
        }
        let Some(file) = &self.file else {
            return Ok(());
        };
        let mut lines = BufWriter::new(file);
        for step in self.steps.range(unsaved..) {
            serde_json::to_writer(&mut lines, step)?;
            lines.write_all(b"\n")?;
            self.weight_in_file += step.weight();
        }
        lines.flush()
    }

    /// The net change between two serials (RFC 1995 6), if the journal reaches back that far.
    pub fn between(&self, from: u32, to: u32) -> Option<Difference> {
        let start = self.steps.iter().rposition(|step| step.from == from)?;
        let end = self
            .steps
            .iter()
            .rposition(|step| step.to == to)
            .filter(|end| *end >= start)?;
        let mut balance = HashMap::<&TextSegment, i32>::new();
        for SerialStep { difference, .. } in self.steps.range(start..=end) {
            difference
                .removed
                .iter()
                .for_each(|segment| *balance.entry(segment).or_default() -= 1);
            difference
                .added
                .iter()
                .for_each(|segment| *balance.entry(segment).or_default() += 1);
        }
        let with_sign = |sign| {
            balance
                .iter()
                .filter(|(_, count)| count.signum() == sign)
                .map(|(segment, _)| (*segment).clone())
                .collect()
        };
        Some(Difference {
            removed: with_sign(-1),
            added: with_sign(1),
        })
    }
}
