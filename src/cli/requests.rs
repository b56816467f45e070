//! `trapline requests`

use anyhow::{Context as _, Result};
use serde_json::json;

use super::context::Context;
use crate::base::clock;
use crate::store::Store;
use crate::work::delist::challenge;
use crate::work::reload;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Option<RequestCommand>,
}

#[derive(clap::Subcommand)]
enum RequestCommand {
    /// Show the waiting requests (the default)
    List,
    /// Delist the request's range
    Approve { id: i64 },
    /// Keep the listing
    Deny { id: i64 },
}

pub fn run(arguments: Arguments, context: &mut Context) -> Result<()> {
    let settings = context.settings()?;
    let store = Store::open(&settings.config.state_dir)?;
    let now = clock::now();
    let (id, approved) = match arguments.action {
        None | Some(RequestCommand::List) => return list(&store, context),
        Some(RequestCommand::Approve { id }) => (id, true),
        Some(RequestCommand::Deny { id }) => (id, false),
    };
    let live = reload::load(settings, &store)?;
    let (notice, request) = store.transact(now, |store| {
        let request = store
            .requests()?
            .into_iter()
            .find(|request| request.id == id);
        let request = request.with_context(|| {
            format!("no request {id} is waiting; `trapline requests` shows those that are")
        })?;
        challenge::decide(store, &live, &request, approved, now).map(|notice| (notice, request))
    })?;
    let range = request.removal.scope;
    let told = request.reply_to.is_some();
    let line = format!(
        "{range} {}; {} {}",
        if approved {
            "is delisted"
        } else {
            "stays listed"
        },
        request.requester,
        if told {
            "will be told"
        } else {
            "is not told, because nothing vouched for the address"
        }
    );
    let obstacles = notice.obstacles();
    context.out.row(json!({"id": id, "range": range, "approved": approved, "requester_told": told, "still_blocked_by": obstacles}), line)?;
    obstacles.iter().try_for_each(|obstacle| {
        context.out.line(format_args!(
            "addresses in it are still blocked by {obstacle}"
        ))
    })
}

fn list(store: &Store, context: &mut Context) -> Result<()> {
    let requests = store.requests()?;
    for request in requests {
        let id = request.id;
        let range = request.removal.scope;
        let received = clock::show(request.received);
        let proof = if request.confirmed {
            "a confirmed administrator"
        } else {
            "unconfirmed"
        };
        context.out.row(
            json!({"id": id, "received": received, "range": range, "listing": request.removal.listed,
                "requester": request.requester, "confirmed": request.confirmed, "reason": request.reason}),
            format_args!(
                "{id}  {received}  {range}  from {} ({proof}): {}",
                request.requester, request.reason
            ),
        )?;
    }
    context.out.if_nothing("no request is waiting");
    Ok(())
}
