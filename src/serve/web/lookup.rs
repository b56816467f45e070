//! The front page, and the answer for one address. It reads only the store.
//!
//! Everything shown goes through [`Public`].

use axum::Json;
use axum::extract::{Query, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use maud::{Markup, html};
use serde::Deserialize;

use super::public::{Public, SpamFrom, Vote};
use super::site::{Failure, Shared};
use super::{charts, layout};
use crate::base::clock::{DAY, show_day};
use crate::base::range::Addr;
use crate::base::text;
use crate::policy::catalog::{Kind, TEST_ENTRY};
use crate::policy::config::Config;
use crate::policy::delist::wording;
use crate::store::Store;
use crate::work::explain::Explanation;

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
    let render = |title: &str, content| {
        layout::page(config, "./", title, &html! { (search(&typed)) (content) })
    };
    // People paste it with the brackets that the bounce had.
    let Ok(addr) = text::trim(&typed)
        .trim_matches(['[', ']'])
        .trim_start_matches("IPv6:")
        .parse::<Addr>()
    else {
        const PROBLEM: &str = "That is not an IP address. Write it like 192.0.2.7 or 2001:db8::7.";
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
                    html! { p.problem role="alert" { (PROBLEM) } },
                ),
            )
                .into_response(),
        });
    };
    let public = Public::new(
        &site
            .db
            .read(move |store, now| Explanation::gather(store, &live, addr, now))
            .await?,
        config,
    );
    Ok(if wants_json {
        Json(public).into_response()
    } else {
        render(&addr.to_string(), answer(&public, config)).into_response()
    })
}

fn search(typed: &str) -> Markup {
    html! {
        form.row action="./" method="get" role="search" {
            label for="ip" { "IP address" }
            input #ip name="ip" value=(text::excerpt(typed, 100)) placeholder="192.0.2.7" required autocapitalize="none" spellcheck="false";
            button { "Look up" }
        }
    }
}

fn activity(store: &Store, now: i64) -> anyhow::Result<Vec<charts::Day>> {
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
        p { "Enter the address from the bounce to see whether this list blocks it, why, and how to get off." }
        h2 { "The last " (days.len()) " days" }
        (charts::activity(days))
    }
}

fn answer(public: &Public, config: &Config) -> Markup {
    let own_zone = |vote: &&Vote| Kind::served(config).any(|kind| kind.name(config) == vote.zone);
    let others: Vec<_> = public.votes.iter().filter(|vote| !own_zone(vote)).collect();
    html! {
        h1.verdict.listed[public.listed] { (public.ip) @if public.listed { " is listed" } @else { " is not listed" } }
        @if let Some(listing) = &public.listing {
            dl {
                dt { "Range" } dd { (listing.range) }
                dt { "Why" } dd {
                    @match listing.spam_from {
                        Some(SpamFrom::ThisAddress) => "This address sent mail to a spamtrap.",
                        Some(SpamFrom::Neighbour) => "A neighbour in the same range sent mail to a spamtrap. This address did not.",
                        None => "The operator listed the range by hand.",
                    }
                }
                dt { "Since" } dd { (listing.since) }
                dt { "Until" } dd { @if let Some(until) = &listing.until { (until) ", unless more spam comes" } @else { "the operator removes it" } }
            }
        } @else if public.ip == TEST_ENTRY {
            p { "It is the test entry, which every blocklist has." }
        } @else if public.listed {
            p { "We have no spamtrap evidence against it, but the zones below together outweigh our threshold." }
        } @else {
            p { "This list does not block it. If a listing has just ended, caches can take a few minutes to follow." }
        }
        @if !public.votes.is_empty() {
            h2 { "Votes against it" }
            (charts::votes(&public.votes, public.sum, public.threshold))
        }
        @if let Some(tallies) = &public.reports {
            h2 { "Reports from spam filters" }
            table {
                tr { th { "Count" } th.number { "Spam" } th.number { "Not spam" } th { "Listed" } }
                @for (name, count) in tallies.named() {
                    tr { td { (name) } td.number { (count.guilty) } td.number { (count.innocent) } td { @if count.listed { "yes" } @else { "no" } } }
                }
            }
        }
        @if public.listed && public.ip != TEST_ENTRY {
            h2 { "How to get off" }
            @if public.listing.is_some() { (removal(public, config)) }
            @if !others.is_empty() {
                p { "Only a zone's own operator can withdraw its vote. The zone's SOA record says whom to write to:" }
                pre { @for vote in others { "dig " (vote.zone) " SOA\n" } }
            }
            @if public.votes.iter().filter(own_zone).count() > usize::from(public.listing.is_some()) {
                p { "Votes that come from reports or from the dynamic-host check are explained in " a href="policy" { "our policy" } "." }
            }
        }
    }
}

fn removal(public: &Public, config: &Config) -> Markup {
    html! {
        @if config.delist.is_none() {
            p { "Stop the spam, and write to " (layout::mail_link(&public.removal_address)) "." }
        } @else {
            p {
                "Stop the spam first. Then an " (wording::roles(config)) " contact of the network, as its registry shows them (whois or RDAP), "
                "can take it off. If that is not you, send this page to your provider."
            }
            form.row action="remove" method="post" {
                input type="hidden" name="ip" value=(public.ip);
                label for="email" { "Your registered e-mail address" }
                input #email type="email" name="email" required autocomplete="email";
                button { "Send me a confirmation" }
            }
            p { "Or write to " (layout::mail_link(&public.removal_address)) " from that address, and name the IP address." }
        }
    }
}
