//! The front page, and the answer for one address. It reads only the store.
//!
//! Everything shown goes through [`Public`].

use axum::Json;
use axum::extract::{Query, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use maud::{Markup, html};
use serde::Deserialize;

use super::public::Public;
use super::site::{Failure, Shared};
use super::{charts, layout, verdict};
use crate::base::clock::{DAY, Time, show_day};
use crate::base::range::Range;
use crate::base::text;
use crate::mail::request::targets;
use crate::policy::live::Live;
use crate::store::Store;
use crate::work::explain::{self, Explanation};

const CHART_DAYS: i64 = 30;

#[derive(Deserialize)]
pub struct Asked {
    ip: Option<String>,
    format: Option<String>,
}

pub async fn page(
    State(site): Shared,
    Query(asked): Query<Asked>,
    headers: HeaderMap,
) -> Result<Response, Failure> {
    let settings = site.live.settings();
    let live = site.live.clone();
    let accepted = headers
        .get(header::ACCEPT)
        .and_then(|value| value.to_str().ok())
        .unwrap_or_default();
    let wants_json =
        asked.format.as_deref() == Some("json") || accepted.starts_with("application/json");
    let config = &settings.config;
    let typed = asked.ip.unwrap_or_default();
    let render = |title: &str, content| layout::page(config, "./", title, &content);
    let named = named_in(&typed);
    let Some(&first) = named.first() else {
        const PROBLEM: &str = "That is not an IP address. Write it like 192.0.2.7 or 2001:db8::7, or paste the bounce.";
        return Ok(match typed.is_empty() {
            _ if wants_json => (
                StatusCode::BAD_REQUEST,
                Json(serde_json::json!({"error": PROBLEM})),
            )
                .into_response(),
            true => render(
                "Look up an address",
                welcome(&site.db.read(activity).await?),
            )
            .into_response(),
            false => (
                StatusCode::BAD_REQUEST,
                render(
                    "Not an address",
                    html! { (search(&typed)) p.problem role="alert" { (PROBLEM) } },
                ),
            )
                .into_response(),
        });
    };
    let explain = move |store: &Store, now| explain_one(store, &live, first, &named, now);
    let (asked, explanation) = site.db.read(explain).await?;
    let public = Public::new(&explanation, config);
    Ok(if wants_json {
        Json(public).into_response()
    } else {
        let content = html! { (verdict::answer(asked, &public, config)) h2 { "Look up another" } (search("")) };
        render(&asked.to_string(), content).into_response()
    })
}

fn search(typed: &str) -> Markup {
    html! {
        form.row action="./" method="get" role="search" {
            label for="ip" { "IP address, range or bounce" }
            input #ip name="ip" value=(text::excerpt(typed, 100)) placeholder="192.0.2.7" required autocapitalize="none" spellcheck="false";
            button { "Look up" }
        }
    }
}

pub fn activity(store: &Store, now: i64) -> anyhow::Result<Vec<charts::Day>> {
    let day = |day: i64| {
        let events = store.counts_on(day, "event")?;
        let sum = |names: &[&str]| names.iter().filter_map(|name| events.get(*name)).sum();
        Ok(charts::Day {
            date: show_day(day * DAY),
            counts: [
                store.counts_on(day, "hit")?.values().sum(),
                sum(&["listed", "added"]),
                sum(&["delisted", "freed", "removed"]),
            ],
        })
    };
    (now / DAY - CHART_DAYS + 1..=now / DAY).map(day).collect()
}

fn welcome(days: &[charts::Day]) -> Markup {
    html! {
        h1 { "Was your mail refused?" }
        p { "Paste the bounce, or the IP address in it, to see whether this list blocks it, why, and what to do." }
        (search(""))
        h2 { "The last " (days.len()) " days" }
        (charts::activity(days))
    }
}

/// The addresses and ranges in what was typed or pasted, single addresses first.
fn named_in(typed: &str) -> Vec<Range> {
    const MOST_TRIED: usize = 10;
    let bare = text::trim(typed)
        .trim_matches(['[', ']'])
        .trim_start_matches("IPv6:");
    // A bounce names the recipient's server first, and the blocked client after the reply's code.
    let reply = [" said: ", "554 ", "550 "]
        .iter()
        .find_map(|mark| Some(targets::find(typed.split_once(mark)?.1)));
    let in_text = || {
        reply
            .filter(|named| !named.is_empty())
            .unwrap_or_else(|| targets::find(typed))
    };
    let mut named = bare.parse().map_or_else(|_| in_text(), |range| vec![range]);
    named.retain(|range| !range.is_implausible());
    named.sort_by_key(|range| range.span() > 0);
    named.truncate(MOST_TRIED);
    named
}

/// A bounce names relays too, so the first that is listed is the one meant.
fn explain_one(
    store: &Store,
    live: &Live,
    first: Range,
    named: &[Range],
    now: Time,
) -> anyhow::Result<(Range, Explanation)> {
    for range in named {
        if let Some(addr) = explain::listed_within(store, live, *range, now)? {
            return Ok((*range, Explanation::gather(store, live, addr, now)?));
        }
    }
    Ok((first, Explanation::gather(store, live, first.first, now)?))
}
