//! Pictures, as inline SVG. Sizes are percentages and all text is HTML, so they fit any screen.

use maud::{Markup, html};

use super::public::Vote;
use crate::base::weight::Weight;

pub struct Day {
    pub date: String,
    /// Hits, listings and delistings.
    pub counts: [i64; 3],
}

pub fn percent(share: f64) -> String {
    format!("{:.2}%", share * 100.0)
}

/// One bar made of the votes, with a line at the threshold.
pub fn votes(votes: &[Vote], sum: Weight, threshold: Weight) -> Markup {
    let scale = sum.max(threshold).as_f64() * 1.08;
    let starts = votes.iter().scan(0.0, |start, vote| {
        Some(std::mem::replace(start, *start + vote.weight.as_f64()))
    });
    let line = percent(threshold.as_f64() / scale);
    let summary = format!("The votes weigh {sum}, and the threshold is {threshold}.");
    html! {
        figure {
            svg.votes role="img" aria-label=(summary) {
                rect.track y="24" width="100%" height="28" {}
                @for ((number, vote), start) in votes.iter().enumerate().zip(starts) {
                    rect class={ "vote c" (number % 4) } x=(percent(start / scale)) y="24" width=(percent(vote.weight.as_f64() / scale)) height="28" {
                        title { (vote.zone) }
                    }
                }
                line x1=(line) x2=(line) y1="18" y2="58" {}
                text x=(line) y="13" text-anchor=(if threshold.as_f64() > scale / 2.0 { "end" } else { "start" }) { "threshold " (threshold) }
            }
            table {
                tr { th { "Zone" } th.number { "Weight" } }
                @for (number, vote) in votes.iter().enumerate() {
                    tr { td { span class={ "key c" (number % 4) } {} (vote.zone) } td.number { (vote.weight) } }
                }
                tr.total { td { "Sum" } td.number { (sum) } }
            }
        }
    }
}

/// Three rows of bars, each to its own scale, since hits outnumber delistings a thousand to one.
pub fn activity(days: &[Day]) -> Markup {
    let slot = 1.0 / days.len() as f64;
    html! {
        @for (series, name) in ["Trap hits", "Listings", "Delistings"].iter().enumerate() {
            @let counts = || days.iter().map(|day| day.counts[series]);
            @let total = counts().sum::<i64>();
            @let most = counts().max().unwrap_or(0);
            figure {
                figcaption { strong { (name) } " " (total) " in all, at most " (most) " a day" }
                svg.bars role="img" aria-label={ (name) " for each day" } {
                    @for (index, day) in days.iter().enumerate().filter(|(_, day)| day.counts[series] > 0) {
                        @let height = (day.counts[series] as f64 / most as f64).max(0.03);
                        rect class={ "c" (series) } x=(percent((index as f64 + 0.1) * slot)) width=(percent(0.8 * slot)) y=(percent(1.0 - height)) height=(percent(height)) {
                            title { (day.date) ": " (day.counts[series]) }
                        }
                    }
                }
            }
        }
        p.axis { @for day in [days.first(), days.last()].into_iter().flatten() { span { (day.date) } } }
    }
}
