//! What two runs over the same mail add up to: one with ranges, and one with addresses alone.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::Serialize;

use super::past::{Nature, PastMessage};
use super::simulation::Run;
use crate::base::clock::{self, DAY, Time};
use crate::base::names::Domain;
use crate::base::range::{Addr, Range};

/// Of the judged messages that have a source.
#[derive(Clone, Copy, Default, Serialize)]
pub struct Score {
    pub judged: usize,
    pub blocked: usize,
    pub blocked_by_address_alone: usize,
}

impl Score {
    fn add(&mut self, is_blocked: bool, is_blocked_alone: bool) {
        self.judged += 1;
        self.blocked += usize::from(is_blocked);
        self.blocked_by_address_alone += usize::from(is_blocked_alone);
    }

    pub fn share(self, count: usize) -> f64 {
        count as f64 / self.judged.max(1) as f64
    }

    /// "23.1% (412 of 1783)"
    pub fn describe(self, count: usize) -> String {
        if self.judged == 0 {
            return "none to judge".into();
        }
        let percent = self.share(count) * 100.0;
        let decimals = if percent < 1.0 && count > 0 { 2 } else { 1 };
        format!("{percent:.decimals$}% ({count} of {})", self.judged)
    }
}

#[derive(Clone, Copy, Default)]
pub struct Period {
    pub start: Time,
    pub spam: Score,
    pub wanted: Score,
}

#[derive(Serialize)]
pub struct BlockedSender {
    pub source: Addr,
    pub reverse_name: Option<Domain>,
    /// Of its first blocked message.
    pub from: String,
    pub file: String,
    pub messages: usize,
    pub listed: Range,
    pub cause: String,
}

#[derive(Default, Serialize)]
pub struct Summary {
    pub spam: Score,
    pub wanted: Score,
    /// Messages before the judged time.
    pub only_taught: usize,
    pub without_source: usize,
    pub undated: usize,
    pub blocked_senders: Vec<BlockedSender>,
    /// Without gaps.
    #[serde(skip)]
    pub periods: Vec<Period>,
    #[serde(skip)]
    pub period_length: i64,
}

impl Summary {
    pub fn new(
        messages: &[PastMessage],
        judged_from: Time,
        with_ranges: &Run,
        alone: &Run,
    ) -> Self {
        let mut summary = Self::default();
        let mut senders = BTreeMap::<Addr, BlockedSender>::new();
        let mut times = messages
            .iter()
            .filter(|message| message.source.is_some())
            .filter_map(|message| message.at)
            .filter(|at| *at >= judged_from);
        let first = times.next();
        if let Some(first) = first {
            summary.lay_out_periods(
                first - first.rem_euclid(DAY),
                times.next_back().unwrap_or(first),
            );
        }
        for (place, message) in messages.iter().enumerate() {
            match (message.at, message.source) {
                (Some(at), _) if at < judged_from => summary.only_taught += 1,
                (_, None) => summary.without_source += 1,
                (None, _) => summary.undated += 1,
                (Some(at), Some(_)) => summary.score(
                    message,
                    at,
                    with_ranges.blocked[place],
                    alone.blocked[place],
                ),
            }
            if let (Some(cause), Some(source), Nature::Wanted { from }) = (
                with_ranges.causes.get(&place),
                message.source,
                &message.nature,
            ) {
                let first_of_sender = || BlockedSender {
                    source,
                    reverse_name: message.reverse_name.clone(),
                    from: from.clone(),
                    file: message.label.clone(),
                    messages: 0,
                    listed: cause.listed,
                    cause: describe_cause(
                        source,
                        cause.listed,
                        cause.spam.map(|spam| &messages[spam]),
                    ),
                };
                senders
                    .entry(source)
                    .or_insert_with(first_of_sender)
                    .messages += 1;
            }
        }
        summary.blocked_senders = senders.into_values().collect();
        summary
            .blocked_senders
            .sort_by_key(|sender| Reverse(sender.messages));
        summary
    }

    /// Days, or as many weeks as keep a chart readable.
    fn lay_out_periods(&mut self, start: Time, last: Time) {
        const MOST_PERIODS: i64 = 60;
        let days = (last - start) / DAY / MOST_PERIODS + 1;
        self.period_length = if days == 1 {
            DAY
        } else {
            (days + 6) / 7 * 7 * DAY
        };
        let starts = (start..=last).step_by(self.period_length as usize);
        self.periods = starts
            .map(|start| Period {
                start,
                ..Period::default()
            })
            .collect();
    }

    fn score(&mut self, message: &PastMessage, at: Time, is_blocked: bool, is_blocked_alone: bool) {
        let number = self.periods.partition_point(|period| period.start <= at) - 1;
        let period = &mut self.periods[number];
        let scores = if message.is_spam() {
            [&mut self.spam, &mut period.spam]
        } else {
            [&mut self.wanted, &mut period.wanted]
        };
        for score in scores {
            score.add(is_blocked, is_blocked_alone);
        }
    }
}

fn describe_cause(sender: Addr, listed: Range, spam: Option<&PastMessage>) -> String {
    let Some(PastMessage {
        label,
        at: Some(at),
        source: Some(source),
        ..
    }) = spam
    else {
        return format!("{listed} was listed for earlier spam");
    };
    let culprit = if *source == sender {
        "this very address".into()
    } else {
        format!("its neighbour {source}")
    };
    format!(
        "{listed} was listed for spam from {culprit} on {} ({label})",
        clock::show_day(*at)
    )
}
