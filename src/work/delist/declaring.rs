//! A message that declares which addresses may send mail, in place of asking for a delisting.

use anyhow::Result;

use super::challenge;
use super::inquiry::Inquiry;
use super::progress::{Progress, is_first_time};
use crate::base::names::Mailbox;
use crate::base::range::Addr;
use crate::mail::request::statement::{Garbled, MAX_STATEMENTS, Statement};
use crate::policy::delist::action::Action;
use crate::policy::delist::letter::Remark;
use crate::policy::delist::rules::Holder;
use crate::store::Store;

const MAX_CUSTOMERS: usize = 16;

/// With `may_wait`, a registry that cannot tell is asked again later.
pub async fn request(
    inquiry: &Inquiry,
    id: i64,
    writer: &Mailbox,
    written: &[Result<Statement, Garbled>],
    may_wait: bool,
) -> Result<Progress> {
    let refuse = |why: &str| {
        tracing::info!("declaration from {writer} refused: {why}");
        Ok(Progress::Settled(vec![Remark::BadDeclaration {
            limit: MAX_STATEMENTS,
        }]))
    };
    let statements: Vec<_> = written.iter().flatten().copied().collect();
    let Some(widest) = statements
        .iter()
        .map(|statement| statement.range)
        .max_by_key(|range| range.span())
    else {
        return refuse("it cannot be read");
    };
    if statements.len() < written.len() || statements.len() > MAX_STATEMENTS {
        return refuse("a line cannot be read, or there are too many");
    }
    let area = widest.first.network(if widest.is_v4() { 16 } else { 32 });
    let mut holder = inquiry.rationed_holder(widest.first, area).await?;
    // Customers may hold the start of the range, so look past a few of them.
    for _ in 0..MAX_CUSTOMERS {
        match holder {
            Holder::Registered { range, .. } if range.last < widest.last => {
                holder = inquiry
                    .rationed_holder(Addr(range.last.0 + 1), area)
                    .await?
            }
            _ => break,
        }
    }
    let object = match (holder.held_by(writer), holder.doubt()) {
        (Some(object), _)
            if statements
                .iter()
                .all(|statement| object.covers(statement.range)) =>
        {
            object
        }
        (None, Some(doubt)) if may_wait => return Ok(Progress::Retry(doubt.clone())),
        _ => return refuse("the writer is not an administrative contact for all of it"),
    };
    let settings = inquiry.live.settings();
    let contact = writer.clone();
    let action = Action::Declare { object, statements };
    let send = move |store: &Store, now| {
        Ok(is_first_time(store, id, &action, now)?
            && challenge::send(store, &settings, &action, &contact, None, now)?)
    };
    let sent = inquiry.db.write(send).await?;
    tracing::info!(
        "declaration from {writer} about {object}: {}",
        if sent {
            "challenge sent"
        } else {
            "no challenge: today's limit is reached"
        }
    );
    Ok(Progress::Settled(Vec::new()))
}
