//! What every page has around it. maud escapes all values, so visitors' text stays text.

use axum::http::header;
use axum::response::{Html, IntoResponse};
use maud::{DOCTYPE, Markup, html};

use crate::policy::config::Config;

pub const STYLE: &str = include_str!("style.css");

/// Links are relative, so that a proxy can put the pages under any path. `root` leads to the top.
pub fn page(config: &Config, root: &str, title: &str, content: &Markup) -> Html<String> {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta name="color-scheme" content="light dark";
                title { (title) " - " (config.zone.domain) }
                link rel="stylesheet" href={ (root) "style.css" };
                link rel="icon" href="data:,";
            }
            body {
                header {
                    a.name href=(root) { (config.zone.domain) }
                    nav {
                        a href=(root) { "Look up" }
                        a href={ (root) "policy" } { "Policy" }
                        a href={ (root) "peering" } { "Peering" }
                        @if config.reports.is_some() { a href={ (root) "reported" } { "Reports" } }
                    }
                }
                main { (content) }
                footer { "A node of the Distributed Realtime Black List. Removal is always free of charge." }
            }
        }
    };
    Html(page.into_string())
}

/// A page that is a heading and a paragraph.
pub fn message(config: &Config, root: &str, title: &str, text: &str) -> Html<String> {
    page(config, root, title, &html! { h1 { (title) } p { (text) } })
}

pub fn mail_link(address: &str) -> Markup {
    html! { a href={ "mailto:" (address) } { (address) } }
}

pub async fn style() -> impl IntoResponse {
    let headers = [
        (header::CONTENT_TYPE, "text/css"),
        (header::CACHE_CONTROL, "max-age=3600"),
    ];
    (headers, STYLE)
}
