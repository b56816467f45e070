//! The web listener: the public pages, the report endpoint, and monitoring.

mod charts;
mod layout;
mod lookup;
mod monitoring;
mod policy;
mod removal;
mod report;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use axum::Router;
use axum::extract::{DefaultBodyLimit, Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use governor::Quota;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;

use crate::connections::{self, Seats};
use crate::limiter::Limiter;
use crate::node::Node;
use crate::range::{Addr, Range};
use crate::range_set::RangeSet;
use crate::reports::accounts::Accounts;

const MAX_CONNECTIONS: usize = 256;
/// hyper may read up to twice this before it refuses.
const MAX_HEADER: usize = 32 << 10;
const MAX_BODY: usize = 256 << 10;
/// For a request's header, and again for its body and answer.
const PATIENCE: Duration = Duration::from_secs(15);

struct Site {
    node: Arc<Node>,
    accounts: Accounts,
    visits: Limiter<Range>,
    forms: Limiter<Range>,
}

type Shared = State<Arc<Site>>;

/// Who is asking, as far as a proxy of ours says.
#[derive(Clone, Copy)]
struct Client(Addr);

/// The cause goes to the log, and the visitor is told to come back.
struct Failure(anyhow::Error);

impl<E: Into<anyhow::Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self(error.into())
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        tracing::error!("web: {:#}", self.0);
        (StatusCode::SERVICE_UNAVAILABLE, "The node cannot do this just now. Try again later.\n")
            .into_response()
    }
}

fn too_many(what: &str) -> Response {
    (StatusCode::TOO_MANY_REQUESTS, [(header::RETRY_AFTER, "60")], format!("{what}; try again later\n"))
        .into_response()
}

pub fn serve(node: Arc<Node>, listener: TcpListener) -> Result<impl Future<Output = ()>> {
    let accounts = Accounts::new(&node.settings().config.reports.clone().unwrap_or_default())?;
    let site = Arc::new(Site {
        node,
        accounts,
        visits: Limiter::new(Quota::per_minute, 1200),
        forms: Limiter::new(Quota::per_hour, 60),
    });
    let pages = Router::new()
        .route("/", get(lookup::page))
        .route("/policy", get(policy::policy))
        .route("/peering", get(policy::peering))
        .route("/reported", get(report::listings))
        .route("/remove", post(removal::request))
        .route("/confirm/{token}", get(removal::show).post(removal::confirm))
        .layer(middleware::from_fn_with_state(site.clone(), limit_visits));
    let router = pages
        .route(
            "/style.css",
            get(async || {
                (
                    [(header::CONTENT_TYPE, "text/css"), (header::CACHE_CONTROL, "max-age=3600")],
                    include_str!("style.css"),
                )
            }),
        )
        .route("/report", get(report::one).post(report::batch))
        .route("/metrics", get(monitoring::metrics))
        .route("/healthz", get(monitoring::health))
        .fallback(async || (StatusCode::NOT_FOUND, "There is no such page.\n"))
        .layer(DefaultBodyLimit::max(MAX_BODY))
        .layer(middleware::from_fn(protect))
        .with_state(site.clone());
    Ok(async move {
        tokio::join!(accept(&site, listener, router), forget_quiet_clients(&site));
    })
}

async fn forget_quiet_clients(site: &Site) {
    loop {
        tokio::time::sleep(Duration::from_secs(60)).await;
        site.accounts.forget_quiet_clients();
        site.visits.forget_quiet_keys();
        site.forms.forget_quiet_keys();
    }
}

async fn accept(site: &Site, listener: TcpListener, router: Router) {
    let seats = Seats::new(MAX_CONNECTIONS);
    loop {
        let (stream, peer) = connections::accept("web", || listener.accept()).await;
        let (node, peer, router) =
            (site.node.clone(), Addr::from(peer.ip()), TowerToHyperService::new(router.clone()));
        let seat = seats.take(peer);
        site.node.in_hand.spawn(async move {
            let service = service_fn(|mut request: hyper::Request<hyper::body::Incoming>| {
                let client = client_behind(peer, request.headers(), &node.settings().config.web.proxies);
                request.extensions_mut().insert(client);
                seat.made_progress();
                router.call(request)
            });
            let mut http = http1::Builder::new();
            http.timer(TokioTimer::new()).header_read_timeout(PATIENCE).max_buf_size(MAX_HEADER);
            let mut connection = std::pin::pin!(http.serve_connection(TokioIo::new(stream), service));
            tokio::select! {
                _ = connection.as_mut() => {}
                () = seat.lost() => {}
                () = node.stop.cancelled() => {
                    connection.as_mut().graceful_shutdown();
                    tokio::time::timeout(Duration::from_secs(2), connection).await.ok();
                }
            }
        });
    }
}

/// Only the last entry is our proxy's; a visitor can write the others. One that cannot be read
/// becomes an address that no access list holds.
fn client_behind(peer: Addr, headers: &header::HeaderMap, proxies: &RangeSet) -> Client {
    let forwarded = headers.get_all("x-forwarded-for").iter().next_back().filter(|_| proxies.contains(peer));
    let last = |value: &HeaderValue| value.to_str().ok()?.rsplit(',').next()?.parse().ok();
    Client(forwarded.map_or(peer, |value| last(value).unwrap_or(Addr::v4(0))))
}

async fn limit_visits(
    State(site): Shared,
    axum::Extension(Client(client)): axum::Extension<Client>,
    request: Request,
    next: Next,
) -> Response {
    if site.visits.allows(&client.host(), 1) {
        next.run(request).await
    } else {
        too_many("too many requests")
    }
}

async fn protect(request: Request, next: Next) -> Response {
    let mut response = tokio::time::timeout(PATIENCE, next.run(request))
        .await
        .unwrap_or_else(|_| StatusCode::REQUEST_TIMEOUT.into_response());
    for (name, value) in [
        (
            header::CONTENT_SECURITY_POLICY,
            "default-src 'none'; style-src 'self'; img-src data:; form-action 'self'; frame-ancestors 'none'; base-uri 'none'",
        ),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        // A confirmation link's token must not travel on.
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}
