//! Recognises mail that an innocent server may have sent to a trap, by its header and sender.
//!
//! A spammer can forge every one of these marks, so an excuse only buys patience. What spam often
//! has anyway is no excuse by itself: a null sender, List-Unsubscribe, `Precedence: bulk`.

mod phrases;

use super::envelope::Envelope;
use super::head::Head;
use crate::base::names::Domain;

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumString)]
#[strum(serialize_all = "kebab-case")]
pub enum Excuse {
    Bounce,
    AutoReply,
    /// A filter's request that the supposed sender prove to be a person.
    Challenge,
    SignUp,
    AbuseReport,
    MailingList,
    Forward,
}

impl Excuse {
    pub fn description(self) -> &'static str {
        match self {
            Excuse::Bounce => "a bounce",
            Excuse::AutoReply => "an automatic reply",
            Excuse::Challenge => "a spam filter's challenge",
            Excuse::SignUp => "a request to confirm a sign-up",
            Excuse::AbuseReport => "an abuse report",
            Excuse::MailingList => "mail from a mailing list",
            Excuse::Forward => "forwarded mail",
        }
    }

    /// Whether it answers mail that bore the trap's address as a forged sender.
    pub fn is_backscatter(self) -> bool {
        matches!(self, Excuse::Bounce | Excuse::AutoReply | Excuse::Challenge)
    }
}

/// `own_server` is the name of our relay that took the message in.
pub fn find(head: &Head, envelope: &Envelope, own_server: Option<&Domain>) -> Option<Excuse> {
    let marks = Marks {
        head,
        sender: envelope.sender.as_deref().map(str::to_lowercase),
        from: head.decoded("From").to_lowercase(),
        subject: head.decoded("Subject").to_lowercase(),
    };
    let kinds = [
        (Excuse::AbuseReport, marks.is_abuse_report()),
        (Excuse::Bounce, marks.is_bounce()),
        (Excuse::SignUp, marks.is_sign_up()),
        (Excuse::Challenge, marks.is_challenge()),
        (Excuse::AutoReply, marks.is_auto_reply()),
        (Excuse::MailingList, marks.is_from_a_list()),
        (
            Excuse::Forward,
            marks.is_forwarded() && !is_our_own_rewriting(envelope, own_server),
        ),
    ];
    kinds
        .into_iter()
        .find(|(_, fits)| *fits)
        .map(|(excuse, _)| excuse)
}

/// Some set-ups rewrite every sender, even for local delivery. That must not excuse all mail.
fn is_our_own_rewriting(envelope: &Envelope, own_server: Option<&Domain>) -> bool {
    let domain_of = |address: &str| address.rsplit_once('@')?.1.parse::<Domain>().ok();
    let Some(rewriter) = envelope.sender.as_deref().and_then(domain_of) else {
        return false;
    };
    let mut ours = envelope
        .recipients
        .iter()
        .filter_map(|recipient| domain_of(recipient))
        .chain(own_server.cloned());
    ours.any(|own| own.is_within(&rewriter) || rewriter.is_within(&own))
}

/// All text is in lower case.
struct Marks<'a> {
    head: &'a Head<'a>,
    sender: Option<String>,
    from: String,
    subject: String,
}

impl Marks<'_> {
    fn has_any(&self, fields: &[&str]) -> bool {
        fields.iter().any(|name| self.head.get(name).is_some())
    }

    fn field_has(&self, name: &str, words: &[&str]) -> bool {
        self.head
            .all(name)
            .any(|value| has_any_of(&value.to_ascii_lowercase(), words))
    }

    /// The local parts of the sender and of From. Some servers write one without a domain.
    fn writers(&self) -> impl Iterator<Item = &str> {
        let from = self
            .from
            .rsplit_once('<')
            .map_or(self.from.as_str(), |(_, address)| address);
        let addresses = self.sender.as_deref().into_iter().chain([from]);
        addresses.filter_map(|address| {
            address
                .trim_start_matches(['"', ' '])
                .split(['@', '>', ' ', '"'])
                .next()
        })
    }

    fn is_written_by(&self, names: &[&str]) -> bool {
        self.writers()
            .any(|writer| names.contains(&writer.replace(['-', '_', '.'], "").as_str()))
    }

    fn has_null_sender(&self) -> bool {
        self.sender.as_deref() == Some("")
    }

    fn has_daemons_name(&self) -> bool {
        has_any_of(&self.from, phrases::MAIL_SYSTEMS)
    }

    fn is_abuse_report(&self) -> bool {
        // RFC 5965 2
        self.field_has("Content-Type", &["feedback-report"])
            || self.has_any(&["X-ARF", "X-XARF", "X-Apple-Unsubscribe"])
            || has_any_of(&self.subject, phrases::COMPLAINTS)
    }

    fn is_bounce(&self) -> bool {
        let is_postmasters = self.is_written_by(&["postmaster"]) || self.has_daemons_name();
        // A saved message may have lost its sender.
        let may_have_null_sender = self.sender.as_deref().is_none_or(str::is_empty);
        let is_a_programs =
            is_postmasters || may_have_null_sender || self.is_written_by(phrases::ROBOTS);
        self.head.is_delivery_report()
            || self.has_any(phrases::BOUNCE_FIELDS)
            || self.is_written_by(&["mailerdaemon", "maildaemon", "mdaemon"])
            || (is_postmasters
                && (self.has_null_sender() || has_any_of(&self.subject, phrases::TROUBLE)))
            || (is_a_programs && has_any_of(&self.subject, phrases::BOUNCES))
            || starts_with_any(&self.subject, phrases::BOUNCE_OPENINGS)
            || has_any_of(&self.subject, phrases::PLAIN_BOUNCES)
    }

    fn is_sign_up(&self) -> bool {
        let is_list_robots = self
            .writers()
            .any(|writer| has_any_of(writer, &["-confirm", "-request", "confirm-"]));
        has_any_of(&self.subject, phrases::SIGN_UPS)
            || (is_list_robots && self.subject.contains("confirm"))
    }

    fn is_challenge(&self) -> bool {
        self.has_any(phrases::CHALLENGE_FIELDS)
            || self.field_has("X-Delivery-Agent", &["tmda"])
            || has_any_of(&self.subject, phrases::CHALLENGES)
    }

    fn is_auto_reply(&self) -> bool {
        let answers_something =
            self.has_any(&["In-Reply-To", "X-MS-Exchange-Inbox-Rules-Loop", "X-Loop"]);
        self.head.is_automatic()
            || self.has_any(phrases::AUTO_REPLY_FIELDS)
            || starts_with_any(&self.subject, phrases::AUTO_REPLIES)
            || (self.has_null_sender() && answers_something)
    }

    fn is_from_a_list(&self) -> bool {
        let takes_posts = self
            .head
            .get("List-Post")
            .is_some_and(|value| value.contains(':'));
        // Advertising has a List-Id too, but offers nothing besides leaving (RFC 2369 3).
        let is_advertising = self.has_any(&["List-Unsubscribe"])
            && !self.has_any(&["List-Help", "List-Archive", "List-Subscribe"])
            && !self.field_has("Precedence", &["list"]);
        takes_posts
            || self.has_any(phrases::LIST_FIELDS)
            || (self.has_any(&["List-Id"]) && !is_advertising)
    }

    /// The Sender Rewriting Scheme, and Microsoft's and Gmail's forms of it.
    fn is_forwarded(&self) -> bool {
        self.sender.as_deref().is_some_and(|sender| {
            let tagged = sender
                .strip_prefix("srs0")
                .or_else(|| sender.strip_prefix("srs1"));
            tagged.is_some_and(|rest| rest.starts_with(['=', '+', '-']))
                || has_any_of(sender, &["+srs=", "+caf_="])
        })
    }
}

fn has_any_of(text: &str, phrases: &[&str]) -> bool {
    phrases.iter().any(|phrase| text.contains(phrase))
}

/// Tags in brackets and the like may stand in front.
fn starts_with_any(subject: &str, phrases: &[&str]) -> bool {
    let untagged = subject
        .strip_prefix('[')
        .and_then(|rest| rest.split_once(']'))
        .map_or(subject, |(_, rest)| rest);
    let starts =
        [subject, untagged].map(|text| text.trim_start_matches(|c: char| !c.is_alphanumeric()));
    starts
        .iter()
        .any(|start| phrases.iter().any(|phrase| start.starts_with(phrase)))
}

#[cfg(test)]
mod tests;
