//! The vote zone's recent changes, for incremental transfers (RFC 1995). It is kept in memory: a
//! secondary that is further behind gets the whole zone.

use std::collections::{HashMap, VecDeque};

use super::votes::Segment;

/// Steps and their segments together.
const CAPACITY: usize = 50_000;

#[derive(Default)]
pub struct Delta {
    pub removed: Vec<Segment>,
    pub added: Vec<Segment>,
}

impl Delta {
    fn weight(&self) -> usize {
        1 + self.removed.len() + self.added.len()
    }
}

#[derive(Default)]
pub struct Journal {
    /// Each step with the serials before and after it.
    steps: VecDeque<(u32, u32, Delta)>,
    weight: usize,
}

impl Journal {
    pub fn record(&mut self, from: u32, to: u32, delta: Delta) {
        self.weight += delta.weight();
        self.steps.push_back((from, to, delta));
        while self.weight > CAPACITY {
            self.weight -= self.steps.pop_front().map_or(self.weight, |(_, _, oldest)| oldest.weight());
        }
    }

    /// The net change between two serials (RFC 1995 6), if the journal reaches back that far.
    pub fn between(&self, from: u32, to: u32) -> Option<Delta> {
        let start = self.steps.iter().position(|step| step.0 == from)?;
        let end = self.steps.iter().rposition(|step| step.1 == to).filter(|end| *end >= start)?;
        let mut balance = HashMap::<&Segment, i32>::new();
        for (_, _, delta) in self.steps.range(start..=end) {
            delta.removed.iter().for_each(|segment| *balance.entry(segment).or_default() -= 1);
            delta.added.iter().for_each(|segment| *balance.entry(segment).or_default() += 1);
        }
        let with_sign = |sign| {
            balance
                .iter()
                .filter(|(_, count)| count.signum() == sign)
                .map(|(segment, _)| (*segment).clone())
                .collect()
        };
        Some(Delta { removed: with_sign(-1), added: with_sign(1) })
    }
}
