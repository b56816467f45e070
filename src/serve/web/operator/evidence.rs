//! Trap mail and wanted mail. Senders wrote much of this, and maud keeps it text.

use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::response::{Html, IntoResponse, Response};
use maud::html;
use serde::Deserialize;

use super::{cell, page, table};
use crate::base::{clock, text};
use crate::serve::web::site::{Failure, Shared};
use crate::store::Store;
use crate::store::hit_log::HitFilter;

use crate::work::{overruled, traps};

const MOST_SHOWN: usize = 200;

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Asked {
    range: String,
    trap: String,
    id: i64,
    before: Option<i64>,
}

impl Asked {
    fn filter(&self) -> Result<HitFilter, String> {
        fn given(text: &str) -> Option<&str> {
            Some(text.trim()).filter(|text| !text.is_empty())
        }
        Ok(HitFilter {
            range: given(&self.range).map(str::parse).transpose()?,
            trap: given(&self.trap).map(str::parse).transpose()?,
            since: None,
            before: self.before,
        })
    }
}

fn hits_link(filters: &[(&str, &str)]) -> String {
    let mut link = reqwest::Url::parse("http://localhost/").expect("a valid URL");
    link.query_pairs_mut().extend_pairs(filters);
    format!("hits?{}", link.query().unwrap_or_default())
}

pub async fn hits(State(site): Shared, Query(asked): Query<Asked>) -> Result<Response, Failure> {
    let form = html! {
        form.row action="hits" {
            input name="range" value=(asked.range) aria-label="Address or range" placeholder="Address or range";
            input name="trap" value=(asked.trap) aria-label="Trap" placeholder="Trap";
            button { "Filter" }
        }
    };
    let filter = match asked.filter() {
        Ok(filter) => filter,
        Err(why) => {
            let content = html! { (form) p.problem role="alert" { (why) } };
            return Ok((StatusCode::BAD_REQUEST, page(&site, "Hits", content)).into_response());
        }
    };
    let range = filter.range;
    let read = move |store: &Store, _| store.latest_hits(&filter, MOST_SHOWN + 1);
    let mut hits = site.db.read(read).await?;
    let has_older = hits.len() > MOST_SHOWN;
    hits.truncate(MOST_SHOWN);
    let rows = hits.iter().map(|hit| {
        [
            html! { a href={ "hit?id=" (hit.id) } { (clock::show(hit.received).replace('T', " ").replace('-', "\u{2011}")) } },
            html! { @if let Some(source) = hit.source { (source) } },
            cell(hit.outcome),
            cell(text::excerpt(&hit.recipients.join(", "), 60)),
            cell(text::printable(&hit.reason)),
        ]
    });
    let columns = [
        ("Received", ""),
        ("Source", ""),
        ("Outcome", "time"),
        ("Trap", ""),
        ("Reason", "prose"),
    ];
    let content = html! {
        (form)
        (table(columns, rows, "No such hit is kept."))
        @if let Some(last) = hits.last().filter(|_| has_older) {
            p { a href=(hits_link(&[("range", &asked.range), ("trap", &asked.trap), ("before", &last.id.to_string())])) { "Older hits" } }
        }
        @if let Some(range) = range {
            p { "A neighbour's hit can block an address too. " a href={ "why?q=" (range) } { "See how " (range) " stands" } "." }
        }
    };
    Ok(page(&site, "Hits", content).into_response())
}

pub async fn hit(
    State(site): Shared,
    Query(Asked { id, .. }): Query<Asked>,
) -> Result<Response, Failure> {
    let read = move |store: &Store, _| Ok((store.logged_hit(id)?, store.hit_head(id)?));
    let (Some(hit), head) = site.db.read(read).await? else {
        return Ok((
            StatusCode::NOT_FOUND,
            page(&site, "No such hit is kept", html! {}),
        )
            .into_response());
    };
    let content = html! {
        dl {
            dt { "Received" } dd { (clock::show(hit.received)) }
            @if let Some(source) = hit.source { dt { "Source" } dd { a href=(hits_link(&[("range", &source.to_string())])) { (source) } } }
            dt { "Sender" } dd { (text::printable(hit.sender.as_deref().unwrap_or_default())) }
            dt { "Trap" } dd { (text::printable(&hit.recipients.join(", "))) }
            dt { "Outcome" } dd { (hit.outcome) ": " (text::printable(&hit.reason)) }
        }
        h2 { "Header" }
        pre { @for line in head.lines() { (text::printable(&line.replace('\t', "    "))) "\n" } }
    };
    Ok(page(&site, &format!("Hit {id}"), content).into_response())
}

pub async fn traps(State(site): Shared) -> Result<Html<String>, Failure> {
    let settings = site.live.settings();
    let kept_for = settings.config.listing.evidence_kept_for();
    let counted = traps::count_all_by(&site.db, settings.clone()).await;
    let read = move |store: &Store, now| {
        let config = &settings.config;
        Ok((
            traps::records(store, config, now)?,
            traps::doubt(store, config, counted)?,
        ))
    };
    let (records, doubt) = site.db.read(read).await?;
    let rows = records.iter().map(|record| {
        [
            html! { @if record.trap.contains('@') { a href=(hits_link(&[("trap", &record.trap)])) { (record.trap) } } @else { (record.trap) } },
            cell(record.hits),
            cell(record.last_hit.as_deref().unwrap_or("idle")),
            cell(record.listings),
            cell(&record.state_in_words),
            cell(record.warning.as_deref().unwrap_or_default()),
        ]
    });
    let columns = [
        ("Trap", ""),
        ("Hits", ""),
        ("Last hit", "time"),
        ("Listings", ""),
        ("State", ""),
        ("Warning", "prose problem"),
    ];
    let content = html! {
        @if let Some(doubt) = doubt { p.problem { "Warning: " (doubt) } }
        p { "Hits are kept for " (kept_for) "." }
        (table(columns, rows, "There are no traps yet."))
    };
    Ok(page(&site, "Traps", content))
}

pub async fn holes(State(site): Shared) -> Result<Html<String>, Failure> {
    let live = site.live.clone();
    let read = move |store: &Store, now| {
        let mut holes = Vec::new();
        store.each_protected_sender(|sender| {
            let overruled = overruled::by_wanted_mail(store, &live, sender.host, now)?;
            if !overruled.is_empty() {
                holes.push((sender, overruled));
            }
            Ok(holes.len() < MOST_SHOWN)
        })?;
        Ok((holes, store.wanted_totals()?.protected))
    };
    let (holes, protected) = site.db.read(read).await?;
    let rows = holes.iter().map(|(sender, overruled)| {
        [
            html! { a href={ "why?q=" (sender.host) } { (sender.host) } },
            cell(sender.credit.messages),
            cell(clock::show_day(sender.credit.latest)),
            cell(text::join(overruled)),
        ]
    });
    let columns = [
        ("Sender", ""),
        ("Wanted messages", ""),
        ("The last on", "time"),
        ("Would be listed by", "prose"),
    ];
    let content = html! {
        p { "Wanted mail protects " (text::count(protected, "sender")) ". This page shows those that would otherwise be listed: up to " (MOST_SHOWN) ", the busiest first." }
        (table(columns, rows, "No listing, peer or hit of their own speaks against any of them."))
        p.soft { "\"Widening\" means that its range has hits enough to be listed whole, which time or the kind of range could still have prevented. Search for a range to see holes of every kind." }
    };
    Ok(page(&site, "Holes", content))
}
