//! Examines one trap message: whom it came from, when, and whether it is any evidence at all.

use super::listing::{Decision, Outcome};
use super::settings::Settings;
use crate::base::clock::Time;
use crate::base::digest::{self, Digest};
use crate::base::range::Addr;
use crate::base::text;
use crate::mail::envelope::Envelope;
use crate::mail::head::Head;
use crate::mail::source;

/// Fields that mail stores add or change, so that copies of one message differ in them.
const STORE_FIELDS: [&str; 11] = [
    "Status",
    "X-Status",
    "X-Keywords",
    "X-UID",
    "X-IMAP",
    "X-IMAPbase",
    "Content-Length",
    "Lines",
    "Return-Path",
    "Delivered-To",
    "X-Original-To",
];

#[derive(Clone, Debug)]
pub struct Hit {
    /// The same for every copy of the message, however it reached us.
    pub digest: Digest,
    pub received: Time,
    pub source: Option<Addr>,
    /// Why the message lists nobody, if it says so itself.
    pub dismissal: Option<Decision>,
    pub envelope: Envelope,
    pub head: Vec<u8>,
}

impl Hit {
    /// `envelope` is given for a message that is being delivered just now.
    pub fn examine(
        message: &[u8],
        envelope: Option<Envelope>,
        settings: &Settings,
        now: Time,
    ) -> Self {
        let head = Head::parse(message);
        if head.fields.is_empty() {
            return Self {
                envelope: envelope.unwrap_or_default(),
                ..Self::unreadable("it has no mail header", message, now)
            };
        }
        let trace = source::trace(head.all("Received"), &settings.trust);
        // The last line that the walk read is the last that our own relays wrote.
        let received_fields = head
            .fields
            .iter()
            .enumerate()
            .filter(|(_, field)| field.name.eq_ignore_ascii_case("Received"));
        let border = received_fields.take(trace.hops.len()).last();
        let written = border.and_then(|(_, field)| source::date(&field.value));
        let date = written.or(envelope.is_some().then_some(now));
        let border = border.map_or(0, |(position, _)| position);
        let envelope = envelope.unwrap_or_else(|| recorded_envelope(&head, border));

        let excusable =
            envelope.sender.as_deref() == Some("") && !settings.config.intake.list_bounces;
        let dismissal =
            if !envelope.recipients.is_empty()
                && envelope
                    .recipients
                    .iter()
                    .all(|to| settings.config.is_published_address(to))
            {
                Some(Outcome::NotTrapMail.because("it was sent to an address that we publish"))
            } else if trace.source().is_none() {
                Some(Outcome::NoSource.because(trace.to_string()))
            } else if excusable && head.is_delivery_report() {
                Some(Outcome::Bounce.because(
                "it is a bounce: a delivery report with a null sender (see intake.list_bounces)",
            ))
            } else if excusable && head.is_automatic() {
                Some(Outcome::AutoReply.because(
                    "it is an automatic reply with a null sender (see intake.list_bounces)",
                ))
            } else {
                date.is_none()
                    .then(|| Outcome::Undated.because("our relay's Received line has no date"))
            };
        Self {
            // A dismissed copy gets another digest, so that the trap's own copy of the same
            // message is not taken for a duplicate of it.
            digest: identify(
                &head,
                border,
                written,
                trace.source().filter(|_| dismissal.is_none()),
            ),
            received: date.unwrap_or(now).min(now),
            source: trace.source(),
            dismissal,
            envelope,
            head: head.bytes.to_vec(),
        }
    }

    pub fn unreadable(reason: &str, identity: &[u8], now: Time) -> Self {
        let dismissal = Some(Outcome::Unreadable.because(text::excerpt(reason, 500)));
        Self {
            digest: digest::of([identity]),
            received: now,
            source: None,
            dismissal,
            envelope: Envelope::default(),
            head: Vec::new(),
        }
    }
}

/// The envelope as our own servers noted it. Only fields above `border` are theirs.
fn recorded_envelope(head: &Head, border: usize) -> Envelope {
    let mut recipients = Vec::new();
    for field in head.fields.iter().take(border + 1) {
        let named = match field.name.to_ascii_lowercase().as_str() {
            "x-original-to" | "delivered-to" | "envelope-to" => {
                Some(field.value.trim().trim_matches(['<', '>']).to_owned())
            }
            "received" => source::recipient(&field.value),
            _ => None,
        };
        recipients.extend(
            named
                .map(|address| text::excerpt(&address, 320))
                .filter(|address| !recipients.contains(address)),
        );
    }
    Envelope {
        sender: head.return_path(),
        recipients,
    }
}

/// Hashes the header from our border relay's line down. That line has a queue id and a time, and
/// what is above it depends on the way that this copy took.
fn identify(head: &Head, border: usize, date: Option<Time>, source: Option<Addr>) -> Digest {
    let lasting = head.fields[border..].iter().filter(|field| {
        !STORE_FIELDS
            .iter()
            .any(|name| name.eq_ignore_ascii_case(field.name))
    });
    let mut text = format!("{source:?}");
    for field in lasting {
        text.push('\n');
        text.push_str(field.name);
        text.extend(field.value.split_ascii_whitespace());
    }
    // With the date in front, new digests go to the end of their index, which saves a page write.
    let mut digest = digest::of([text]);
    digest[..4].copy_from_slice(&(date.unwrap_or(0) as u32).to_be_bytes());
    digest
}
