//! The three ways of counting reports, and how trust is won and lost (docs/reports.md).

use std::ops::RangeInclusive;

use serde::Serialize;

use super::config;
use crate::base::clock::Time;

/// A reporter with fewer points is on probation.
pub const TRUSTED_FROM: i32 = 10;
/// What the operator's word is worth.
pub const SEED_POINTS: i32 = 20;
pub const POINTS: RangeInclusive<i32> = -10..=30;
/// Reporters on probation who can earn a point from one address. Without a cap, a spammer could
/// raise any number of accounts by reporting his own sources before he uses them.
const MOST_EARNERS: usize = 3;
/// Trusted users agree strongly when one side outweighs the other this many times.
const STRONG: f64 = 4.0;

/// All that one reporter has said about one address in the window.
#[derive(Clone, Debug)]
pub struct Testimony {
    pub reporter: i64,
    pub points: i32,
    pub spam: u32,
    pub ham: u32,
    pub oldest: Time,
    pub latest: Time,
    /// When it first said spam, if that was before any zone listed the address.
    pub early: Option<Time>,
    /// The point that it has already won or lost here.
    pub scored: i32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Count {
    pub guilty: f64,
    pub innocent: f64,
    pub listed: bool,
}

impl Count {
    fn add(&mut self, guilty: bool, weight: f64) {
        *if guilty {
            &mut self.guilty
        } else {
            &mut self.innocent
        } += weight;
    }
}

impl std::fmt::Display for Count {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let [guilty, innocent] =
            [self.guilty, self.innocent].map(|amount| (amount * 100.0).round() / 100.0);
        write!(
            f,
            "{guilty} guilty, {innocent} innocent: {}",
            if self.listed { "listed" } else { "not listed" }
        )
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Tallies {
    pub ratio: Count,
    pub users: Count,
    pub trust: Count,
}

impl Tallies {
    /// In the order of the zones' bits.
    pub fn named(&self) -> [(&'static str, Count); 3] {
        [
            ("ratio", self.ratio),
            ("users", self.users),
            ("trust", self.trust),
        ]
    }

    /// For the public: a faded weight in full would give away when a report came, and whose it was.
    pub fn blurred(mut self) -> Self {
        [&mut self.trust.guilty, &mut self.trust.innocent]
            .into_iter()
            .for_each(|weight| *weight = (*weight * 10.0).round() / 10.0);
        self
    }

    pub fn zones(&self) -> u8 {
        self.named()
            .iter()
            .enumerate()
            .map(|(bit, (_, count))| u8::from(count.listed) << bit)
            .sum()
    }
}

impl Testimony {
    /// A user's one vote. A tie lists less.
    fn is_guilty(&self) -> bool {
        self.spam > self.ham
    }

    /// Nothing on probation, then from 1 to 1.5, fading to nothing as the report leaves the window.
    fn weight(&self, rules: &config::Reports, now: Time) -> f64 {
        let trust = if self.points < TRUSTED_FROM {
            0.0
        } else {
            1.0 + f64::from(self.points - TRUSTED_FROM) / 40.0
        };
        trust * (1.0 - (now - self.latest) as f64 / rules.window.0 as f64).clamp(0.0, 1.0)
    }
}

pub fn tally(testimonies: &[Testimony], rules: &config::Reports, now: Time) -> Tallies {
    let mut tallies = Tallies::default();
    for testimony in testimonies {
        tallies.ratio.add(true, testimony.spam.into());
        tallies.ratio.add(false, testimony.ham.into());
        tallies.users.add(testimony.is_guilty(), 1.0);
        tallies
            .trust
            .add(testimony.is_guilty(), testimony.weight(rules, now));
    }
    let minimums = [
        rules.min_reports.into(),
        rules.min_users.into(),
        rules.min_trust.as_f64(),
    ];
    for (count, minimum) in [&mut tallies.ratio, &mut tallies.users, &mut tallies.trust]
        .into_iter()
        .zip(minimums)
    {
        count.listed =
            count.guilty >= minimum && count.guilty >= rules.margin.as_f64() * count.innocent;
    }
    tallies
}

/// Who wins or loses a point over this address now. Each is held against the other trusted users,
/// so that nobody's own vote shields them.
pub fn scores<'t>(
    testimonies: &'t [Testimony],
    trust: Count,
    rules: &config::Reports,
    now: Time,
) -> Vec<(&'t Testimony, i32)> {
    let mut by_time: Vec<_> = testimonies.iter().collect();
    by_time.sort_by_key(|testimony| (testimony.early, testimony.reporter));
    let on_probation = |testimony: &Testimony| testimony.points < TRUSTED_FROM;
    let mut earners = testimonies
        .iter()
        .filter(|testimony| testimony.scored > 0 && testimony.points <= TRUSTED_FROM)
        .count();
    let score = |testimony: &'t Testimony| {
        let guilty = testimony.is_guilty();
        let own_weight = testimony.weight(rules, now);
        let (with, against) = if guilty {
            (trust.guilty - own_weight, trust.innocent)
        } else {
            (trust.innocent - own_weight, trust.guilty)
        };
        let is_strong =
            |more: f64, less: f64| more >= rules.min_trust.as_f64() && more >= STRONG * less;
        let is_firm = u64::from(testimony.spam.max(testimony.ham))
            >= 9 * u64::from(testimony.spam.min(testimony.ham));
        if is_firm && is_strong(against, with) && testimony.scored >= 0 {
            return Some((testimony, -1));
        }
        // Only "spam" can earn: that an address is unlisted has been published all along.
        let earns = is_firm
            && guilty
            && testimony.early.is_some()
            && is_strong(with, against)
            && testimony.scored == 0;
        earners += usize::from(earns && on_probation(testimony));
        (earns && (!on_probation(testimony) || earners <= MOST_EARNERS)).then_some((testimony, 1))
    };
    by_time.into_iter().filter_map(score).collect()
}
