//! The vote zone's recent changes, for incremental transfers (RFC 1995). It is kept in memory: a
//! secondary that is further behind gets the whole zone.

use std::collections::{HashMap, VecDeque};

use super::votes::{Delta, Segment};

/// Steps and their segments together.
const CAPACITY: usize = 50_000;

struct SerialStep {
    from: u32,
    to: u32,
    delta: Delta,
}

#[derive(Default)]
pub struct Journal {
    steps: VecDeque<SerialStep>,
    weight: usize,
}

impl Journal {
    pub fn record(&mut self, from: u32, to: u32, delta: Delta) {
        self.weight += delta.weight();
        self.steps.push_back(SerialStep { from, to, delta });
        while self.weight > CAPACITY {
            self.weight -= self
                .steps
                .pop_front()
                .map_or(self.weight, |oldest| oldest.delta.weight());
        }
    }

    /// The net change between two serials (RFC 1995 6), if the journal reaches back that far.
    pub fn between(&self, from: u32, to: u32) -> Option<Delta> {
        let start = self.steps.iter().position(|step| step.from == from)?;
        let end = self
            .steps
            .iter()
            .rposition(|step| step.to == to)
            .filter(|end| *end >= start)?;
        let mut balance = HashMap::<&Segment, i32>::new();
        for SerialStep { delta, .. } in self.steps.range(start..=end) {
            delta
                .removed
                .iter()
                .for_each(|segment| *balance.entry(segment).or_default() -= 1);
            delta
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
        Some(Delta {
            removed: with_sign(-1),
            added: with_sign(1),
        })
    }
}
