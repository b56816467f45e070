//! Works off the inbox: challenges administrators, acts on confirmations, and answers the rest.

use std::sync::Arc;

use anyhow::Result;

use super::inquiry::{self, Case};
use super::message::Mail;
use super::rules::{Permission, Standing};
use super::token::Token;
use super::wording::{self, Remark};
use super::{Action, Removal, challenge, sender};
use crate::clock::{self, DAY, HOUR, MINUTE, Time};
use crate::names::Mailbox;
use crate::node::Node;
use crate::queue::Queue;
use crate::settings::Settings;
use crate::store::Store;
use crate::store::mail::{Incoming, Ration};

/// How long a registry that cannot tell is asked again, before the operator gets the request.
const PATIENCE: i64 = DAY;
/// How long an answer waits for DNS to vouch for its recipient.
const DNS_PATIENCE: i64 = HOUR;
/// Beyond this many waiting requests, new ones are settled at once, so that the inbox never fills up
/// with them and shuts out confirmations.
const MAX_PUT_OFF: i64 = 500;

pub struct Robot;

/// How far a request has got.
pub(super) enum Progress {
    /// Done, but for telling the writer this, if anything.
    Settled(Vec<Remark>),
    Retry(String),
}

impl Queue for Robot {
    type Job = Incoming;
    type Key = i64;

    fn due(&self, store: &Store, now: Time, limit: u32) -> Result<Vec<(i64, Incoming)>> {
        Ok(store.due_incoming(now, limit)?.into_iter().map(|incoming| (incoming.id, incoming)).collect())
    }

    fn concurrency(&self, node: &Node) -> u32 {
        if node.settings().config.delist.is_some() { 48 } else { 0 }
    }

    async fn work(&self, node: &Arc<Node>, incoming: Incoming) -> Result<()> {
        let id = incoming.id;
        let (message, put_off) =
            node.db.read(move |store, _| Ok((store.incoming_message(id)?, store.put_off_count()?))).await?;
        let has_room = incoming.attempts > 0 || put_off < MAX_PUT_OFF;
        let may_wait = |patience: i64| has_room && (clock::now() - incoming.received).abs() < patience;
        let mail = match incoming.form_target {
            Some(target) => Mail {
                from: incoming.sender.as_ref().and_then(|sender| sender.parse().ok()),
                targets: vec![target.into()],
                ..Mail::default()
            },
            None => tokio::task::block_in_place(|| Mail::read(&message, incoming.sender.as_deref())),
        };
        let progress = match (&mail.from, mail.automatic, &mail.token) {
            (Some(writer), None, Some(token)) => reply(node, id, writer, token, mail.confirms).await?,
            (Some(writer), None, None)
                if !mail.statements.is_empty() && node.settings().config.dynamic.is_some() =>
            {
                super::declaring::request(node, id, writer, &mail.statements, may_wait(PATIENCE)).await?
            }
            (Some(writer), None, None) => request(node, id, writer, &mail, may_wait(PATIENCE)).await?,
            (_, automatic, _) => {
                tracing::info!(
                    "request ignored: {}",
                    automatic.unwrap_or("its From is not one plain address")
                );
                Progress::Settled(Vec::new())
            }
        };
        let obstacle = match progress {
            Progress::Settled(remarks) => {
                answer(node, &incoming, &mail, &message, remarks).await?.filter(|_| may_wait(DNS_PATIENCE))
            }
            Progress::Retry(why) => Some(why),
        };
        let Some(why) = obstacle else {
            return node.db.write(move |store, _| store.delete_incoming(id)).await;
        };
        let wait = clock::back_off(incoming.attempts, 1, 15 * MINUTE);
        tracing::info!("request put off for {}: {why}", clock::show_length(wait));
        node.db.write(move |store, now| store.put_off_incoming(id, now + wait)).await
    }
}

/// A message with a token in its subject. It is never a new request, or a ticket system's
/// acknowledgement would draw the next challenge.
async fn reply(node: &Node, id: i64, writer: &Mailbox, token: &Token, confirms: bool) -> Result<Progress> {
    let (settings, hash, contact) = (node.settings(), token.hash(), writer.clone());
    let settle = move |store: &Store, now| {
        Ok(match store.challenge(hash, now)? {
            None => Some(Remark::BadToken),
            Some(challenge) if challenge.contact != contact => Some(Remark::WrongWriter),
            Some(_) if !confirms => Some(Remark::NoConfirmation),
            Some(challenge) => {
                challenge::confirm(store, &settings, &challenge, now)?;
                // With the confirmation, so that a crash cannot make it look like a replay.
                store.delete_incoming(id)?;
                None
            }
        })
    };
    let remark = node.db.write(settle).await?;
    tracing::info!("reply from {writer}: {}", remark.as_ref().map_or("confirmed", Into::into));
    Ok(Progress::Settled(Vec::from_iter(remark)))
}

async fn request(node: &Node, id: i64, writer: &Mailbox, mail: &Mail, may_wait: bool) -> Result<Progress> {
    let (live, targets) = (node.live.clone(), mail.targets.clone());
    let (cases, unlisted) =
        node.db.read(move |store, now| inquiry::cases(store, &live, &targets, now)).await?;
    let (mut remarks, mut retry, about_a_listing) = (Vec::new(), None, !cases.is_empty());
    for case in cases {
        match inquiry::standing(node, &case, writer).await? {
            Standing::Undecided(why) if may_wait => retry = Some(why),
            standing => {
                let (settings, contact, asked) = (node.settings(), writer.clone(), case.asked);
                let (decision, remark) = node
                    .db
                    .write(move |store, now| act(store, &settings, id, &case, standing, &contact, now))
                    .await?;
                tracing::info!("request from {writer} about {asked}: {decision}");
                remarks.extend(remark.filter(|remark| !remarks.contains(remark)));
            }
        }
    }
    // Beside a listed address, the others in a pasted bounce are relays, and need no word.
    remarks.extend(
        unlisted
            .iter()
            .map(|(asked, explanation)| Remark::about_unlisted(*asked, explanation))
            .filter(|remark| !(about_a_listing && matches!(remark, Remark::NotListed { .. }))),
    );
    if !about_a_listing {
        remarks.extend(remarks.is_empty().then_some(Remark::NoAddress));
        tracing::info!("request from {writer}: it names nothing that we list");
    }
    Ok(retry.map_or(Progress::Settled(remarks), Progress::Retry))
}

/// A request is tried again as a whole, so what it has already caused must not happen twice.
pub(super) fn is_first_time(store: &Store, id: i64, action: &Action, now: Time) -> Result<bool> {
    store.spend(
        &[Ration {
            key: format!("request {id} for {} in {:?}", action.range(), action.listing()),
            uses: 1,
            period: 2 * PATIENCE,
        }],
        now,
    )
}

/// Returns the decision for the log, and what to tell the writer.
fn act(
    store: &Store,
    settings: &Settings,
    id: i64,
    case: &Case,
    standing: Standing,
    writer: &Mailbox,
    now: Time,
) -> Result<(String, Option<Remark>)> {
    let (listed, expires) = (case.listing.range, case.listing.expires.map(clock::show_day));
    let for_operator = |reason: &'static str| {
        if store.listing(listed)?.is_some() {
            store.add_request(Removal { listed, scope: listed }, writer, false, reason, now)?;
        }
        Ok((format!("it waits for the operator: {reason}"), Some(Remark::Waiting { range: listed, reason })))
    };
    let removal = match standing {
        Standing::Administrator(scope) => Removal { listed, scope },
        Standing::Stranger => {
            return Ok((
                "not an administrative contact".into(),
                Some(Remark::NotAdministrator { range: listed, expires }),
            ));
        }
        Standing::ForOperator(reason) => return for_operator(reason),
        Standing::Undecided(_) => return for_operator("its contacts could not be had from the registry"),
    };
    let reason = match challenge::permission(store, settings, removal, now)? {
        None => {
            return Ok(("the listing has ended".into(), Some(Remark::NotListed { address: case.asked })));
        }
        Some(Permission::Refused) => {
            return Ok((
                "the spam came from the writer's own object".into(),
                Some(Remark::SpamCameFromIt { range: listed, own: removal.scope, expires }),
            ));
        }
        Some(Permission::ForOperator(reason)) => Some(reason),
        Some(Permission::Granted) => None,
    };
    let action = Action::Delist(removal);
    if !is_first_time(store, id, &action, now)? {
        return Ok(("already dealt with".into(), None));
    }
    // The operator sees it at once, and sees later whether the challenge was answered.
    reason.map(|reason| store.add_request(removal, writer, false, reason, now)).transpose()?;
    Ok(match challenge::send(store, settings, &action, writer, reason, now)? {
        true => (format!("challenge sent for {}", removal.scope), None),
        false => ("no challenge: today's limit is reached".into(), None),
    })
}

/// Posts the one answer, if it is safe to. Returns why that cannot be told yet, if so.
async fn answer(
    node: &Node,
    incoming: &Incoming,
    mail: &Mail,
    message: &[u8],
    remarks: Vec<Remark>,
) -> Result<Option<String>> {
    // To the envelope sender (RFC 3834 4). Nothing vouches for an address typed into a form.
    let recipient = incoming.sender.as_ref().map_or(mail.from.clone(), |sender| sender.parse().ok());
    let Some(recipient) = recipient.filter(|_| !remarks.is_empty() && incoming.form_target.is_none()) else {
        return Ok(None);
    };
    // RFC 3834 2. Such an address may still be a registered contact, so its request was dealt with.
    if recipient.starts_with("owner-") || recipient.local_part().ends_with("-request") {
        tracing::info!("no answer to {recipient}: it looks like a list's robot");
        return Ok(None);
    }
    match sender::is_genuine(node, message, &recipient, mail.from.as_ref()).await {
        Ok(true) => {}
        Err(why) => return Ok(Some(why)),
        Ok(false) => {
            tracing::info!("no answer to {recipient}: neither SPF nor DKIM vouches for the address");
            return Ok(None);
        }
    }
    let letter = wording::answer(&node.settings(), &recipient, mail.message_id.clone(), &remarks)?;
    let gist = data_encoding::HEXLOWER.encode(&crate::digest::of([&letter.body]));
    let rations = [
        Ration { key: format!("answer {gist} to {recipient}"), uses: 1, period: DAY },
        Ration { key: format!("answers to {recipient}"), uses: 5, period: DAY },
        Ration { key: format!("answers to {}", recipient.domain()), uses: 50, period: DAY },
        Ration { key: "answers".into(), uses: 200, period: HOUR },
    ];
    let post = move |store: &Store, now| {
        store.allow_reply(&letter.recipient)?;
        let allowed = store.spend(&rations, now)?;
        if allowed {
            store.count("request", "answered");
            store.post(&letter, now)?;
        }
        Ok(allowed)
    };
    if !node.db.write(post).await? {
        tracing::info!("no answer to {recipient}: the limit on answers is reached");
    }
    Ok(None)
}
