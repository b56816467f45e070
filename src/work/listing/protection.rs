//! The protection that wanted mail gives its sender: a hole in the zones, and hits that list nothing.

use std::sync::Arc;

use anyhow::Result;

use super::{narrowing, withdrawal};
use crate::base::clock::{DAY, Time};
use crate::base::range::{Addr, Range};
use crate::base::text;
use crate::policy::config;
use crate::policy::cut::Cut;
use crate::policy::listing::Outcome;
use crate::policy::settings::Settings;
use crate::policy::wanted::{Credit, HITS_COUNT_FOR, Hits, WantedMessage};
use crate::store::Store;
use crate::store::db::Db;
use crate::store::ledger::events::Change;
use crate::store::name_checks::CheckReason;
use crate::store::wanted::WantedSender;

/// The sender's credit, if it still protects. `unstored` are hits that the store does not have yet.
pub fn credit_that_protects(
    store: &Store,
    policy: &config::ListingPolicy,
    addr: Addr,
    unstored: Hits,
    now: Time,
) -> Result<Option<Credit>> {
    let Some(WantedSender { host, credit, .. }) = store.wanted_sender(addr)? else {
        return Ok(None);
    };
    Ok(protects(store, policy, host, credit, unstored, now)?.then_some(credit))
}

/// It counts no further than it must, since a list server can have thousands of hits.
fn protects(
    store: &Store,
    policy: &config::ListingPolicy,
    host: Range,
    credit: Credit,
    unstored: Hits,
    now: Time,
) -> Result<bool> {
    let all = store.hit_count(host, now - HITS_COUNT_FOR, credit.hits_to_lose())?;
    let at_most = all.saturating_add(unstored.plain + unstored.excused);
    if credit.protects(at_most, now) {
        return Ok(true);
    }
    let stored = count_hits(
        store,
        host,
        credit.hits_to_lose().max(policy.excuses_to_list),
        now,
    )?;
    let hits = Hits {
        plain: stored.plain + unstored.plain,
        excused: stored.excused + unstored.excused,
    };
    Ok(credit.protects(hits.that_count(policy.excuses_to_list), now))
}

/// How many hits count against a sender's wanted mail.
pub fn hits_against(
    store: &Store,
    policy: &config::ListingPolicy,
    host: Range,
    now: Time,
) -> Result<u32> {
    Ok(count_hits(store, host, u32::MAX, now)?.that_count(policy.excuses_to_list))
}

fn count_hits(store: &Store, host: Range, limit: u32, now: Time) -> Result<Hits> {
    let after = now - HITS_COUNT_FOR;
    Ok(Hits {
        plain: store.plain_evidence_count(host, after, limit)?,
        excused: store.excused_hit_count(host, after, limit)?,
    })
}

/// Call this once a hit is stored, with whether its source was found to be protected.
pub fn after_hit(
    store: &Store,
    policy: &config::ListingPolicy,
    addr: Addr,
    is_protected: bool,
    now: Time,
) -> Result<()> {
    match store.wanted_sender(addr)? {
        Some(sender)
            if store.holds_protected(sender.host)? != is_protected
                || (now - sender.counted).abs() > DAY =>
        {
            review(store, policy, sender.host, now)
        }
        _ => Ok(()),
    }
}

/// Credits a message that the operator calls wanted. Returns whether it was new.
pub fn teach(
    store: &Store,
    policy: &config::ListingPolicy,
    message: &WantedMessage,
    now: Time,
) -> Result<bool> {
    if !store.add_taught_message(message)? {
        return Ok(false);
    }
    if !add_credit(store, message, now)? {
        review(store, policy, message.source.host(), now)?;
    }
    Ok(true)
}

/// Counts one more wanted message for a sender that is protected already, without counting all its
/// mail again. That happens once a day, as old mail drops out. Returns false if it is to happen now.
fn add_credit(store: &Store, message: &WantedMessage, now: Time) -> Result<bool> {
    let Some(sender) = store.wanted_sender(message.source)? else {
        return Ok(false);
    };
    let is_stale = sender.due <= now || (now - sender.counted).abs() > DAY;
    if is_stale || !store.holds_protected(sender.host)? {
        return Ok(false);
    }
    let credit = Credit {
        messages: sender.credit.messages + 1,
        latest: sender.credit.latest.max(message.received),
        ..sender.credit
    };
    store.put_wanted_sender(&WantedSender {
        credit,
        due: credit.ends(),
        ..sender
    })?;
    Ok(true)
}

/// Call this once a wanted message is stored that was not known, and then [`review_hurried`].
pub fn note_new_message(store: &Store, message: &WantedMessage, now: Time) -> Result<()> {
    if !add_credit(store, message, now)? {
        store.hurry_wanted_sender(message.source.host())?;
    }
    Ok(())
}

/// The same, for a message in Junk. It can only count against wanted mail.
pub fn note_junk(store: &Store, message: &WantedMessage) -> Result<()> {
    match store.wanted_sender(message.source)? {
        Some(sender) => store.hurry_wanted_sender(sender.host),
        None => Ok(()),
    }
}

/// Reviews the senders whose mail has changed.
pub async fn review_hurried(db: &Db, settings: Arc<Settings>) -> Result<()> {
    db.write_in_slices(move |store, now| review_due(store, &settings.config.listing, 0, now))
        .await
}

/// Counts a host's wanted mail and hits afresh, and gives or takes its protection.
pub fn review(store: &Store, policy: &config::ListingPolicy, host: Range, now: Time) -> Result<()> {
    let was_protected = store.holds_protected(host)?;
    let Some(credit) = store.count_credit(host, now)? else {
        let ends = store
            .wanted_sender(host.first)?
            .map(|sender| sender.credit.ends());
        store.delete_wanted_sender(host)?;
        let (cause, end) = match ends.filter(|ends| *ends <= now) {
            _ if !was_protected => return Ok(()),
            Some(ends) => ("its last wanted mail is 90 days old", ends),
            None => (
                "its wanted mail was moved to Junk, deleted or forgotten",
                now,
            ),
        };
        return unprotect(store, policy, host, cause, end, now);
    };
    let is_protected = protects(store, policy, host, credit, Hits::default(), now)?;
    // Hits grow old too, so an outnumbered sender may regain its protection.
    let due = if is_protected {
        credit.ends()
    } else {
        credit.ends().min(now + DAY)
    };
    store.put_wanted_sender(&WantedSender {
        host,
        credit,
        counted: now,
        due,
    })?;
    match (was_protected, is_protected) {
        (false, true) => {
            let cause = format!("it has sent {}", credit.describe());
            store
                .ledger(now)?
                .cut(&Cut::wanted(host), Change::Protected, &cause)?;
            withdrawal::withdraw_source(
                store,
                policy,
                host,
                "its source also sends wanted mail",
                now,
            )?;
            narrowing::around_protected(store, policy, host, now)
        }
        (true, false) => {
            let cause = if credit.is_mostly_junk() {
                format!(
                    "it has {} in Junk, against {}",
                    text::count(credit.junk, "message"),
                    credit.describe()
                )
            } else {
                let hits = text::count(hits_against(store, policy, host, now)?, "trap hit");
                format!("{hits} outnumber its {}", credit.describe())
            };
            unprotect(store, policy, host, &cause, now, now)
        }
        _ => Ok(()),
    }
}

/// A recent hit that the protection had excused is judged again.
fn unprotect(
    store: &Store,
    policy: &config::ListingPolicy,
    host: Range,
    cause: &str,
    end: Time,
    now: Time,
) -> Result<()> {
    let ledger = store.ledger(now)?.due_at(end);
    ledger.fill(&Cut::wanted(host), host, Change::Unprotected, cause)?;
    narrowing::after_protection(store, policy, host, now)?;
    if store.supporter(host.first)?.is_none()
        && let Some(hit) = store.weightiest_hit(host, now - policy.lifetime.0)?
        && matches!(
            hit.decision.outcome,
            Outcome::WantedSender | Outcome::Listed
        )
    {
        store.reopen_hit(hit.id, &format!("it is judged again, since {cause}"))?;
        store.queue_name_check(hit.source, CheckReason::Hit, now, 0)?;
    }
    Ok(())
}

/// Reviews a few of the senders that are due `by` a time, and returns whether there may be more.
pub fn review_due(
    store: &Store,
    policy: &config::ListingPolicy,
    by: Time,
    now: Time,
) -> Result<bool> {
    // One with much mail and many hits takes milliseconds.
    const BATCH: u32 = 20;
    let due = store.due_wanted_senders(by, BATCH)?;
    for sender in &due {
        review(store, policy, sender.host, now)?;
    }
    Ok(due.len() == BATCH as usize)
}

/// Takes back all that has been learned about a host. Mail that it sends later counts anew.
pub fn forget(store: &Store, policy: &config::ListingPolicy, host: Range, now: Time) -> Result<()> {
    store.forget_wanted_mail_from(host)?;
    review(store, policy, host, now)
}
