use super::Excuse::*;
use super::*;

fn excuse(sender: Option<&str>, fields: &str) -> Option<Excuse> {
    let envelope = Envelope {
        sender: sender.map(Into::into),
        recipients: vec!["trap@example.org".into()],
    };
    let message = format!("{fields}\n\n");
    find(
        &Head::parse(message.as_bytes()),
        &envelope,
        "mx.example.com".parse().ok().as_ref(),
    )
}

const PERSON: Option<&str> = Some("ann@example.net");

#[test]
fn mail_that_an_innocent_server_writes_is_recognised() {
    for (expected, sender, fields) in [
        (
            Bounce,
            Some(""),
            "From: Mail Delivery System <x@example.net>",
        ),
        (
            Bounce,
            Some("MAILER-DAEMON@example.net"),
            "Content-Type: multipart/mixed",
        ),
        (Bounce, None, "From: MAILER-DAEMON (Mail Delivery System)"),
        (
            Bounce,
            None,
            "Content-Type: multipart/report; report-type=delivery-status",
        ),
        (Bounce, Some("post_master@example.net"), "Subject: Error"),
        (
            Bounce,
            Some("no-reply@example.net"),
            "Subject: =?utf-8?B?6YWN5L+h44Ko44Op44O8?=",
        ),
        (Bounce, PERSON, "Subject: [ext] Unzustellbar: offer"),
        (AutoReply, PERSON, "Auto-Submitted: auto-replied (vacation)"),
        (
            AutoReply,
            PERSON,
            "Subject: =?iso-8859-1?Q?R=E9ponse_automatique?=: offer",
        ),
        (
            AutoReply,
            Some(""),
            "Subject: Re: offer\nIn-Reply-To: <1@example.org>",
        ),
        (
            Challenge,
            PERSON,
            "Subject: Your email requires verification verify#1",
        ),
        (SignUp, PERSON, "Subject: Shop: Please Confirm Subscription"),
        (
            SignUp,
            Some("talk-bounces@example.net"),
            "From: talk-request@example.net\nSubject: confirm 1a",
        ),
        (
            AbuseReport,
            PERSON,
            "Content-Type: multipart/report; report-type=feedback-report",
        ),
        (MailingList, PERSON, "List-Id: <talk.example.net>"),
        (
            MailingList,
            PERSON,
            "List-Post: <mailto:talk@example.net>\nList-Unsubscribe: <mailto:u@example.net>",
        ),
        (
            Forward,
            Some("SRS0=Ab=cd=a.example=ann@example.net"),
            "Subject: offer",
        ),
        (
            Forward,
            Some("bob+SRS=Ab=cd=a.example=ann@example.net"),
            "Subject: offer",
        ),
    ] {
        assert_eq!(excuse(sender, fields), Some(expected), "{fields}");
    }
}

#[test]
fn what_spam_usually_has_is_no_excuse() {
    for (sender, fields) in [
        (Some(""), "From: offers@example.net\nSubject: offer"),
        (None, "Subject: Your parcel could not be delivered"),
        (Some("postmaster@example.net"), "Subject: offer"),
        (PERSON, "Subject: Verify your account"),
        (PERSON, "Subject: Re: offer\nIn-Reply-To: <1@example.org>"),
        (PERSON, "Auto-Submitted: no\nX-Auto-Response-Suppress: All"),
        (
            PERSON,
            "List-Unsubscribe: <https://example.net/u>\nPrecedence: bulk",
        ),
        (
            PERSON,
            "List-Unsubscribe: <https://example.net/u>\nList-Id: <1.example.net>\nList-Post: NO",
        ),
        // Rewritten by our own servers.
        (
            Some("SRS0=Ab=cd=a.example=ann@example.org"),
            "Subject: offer",
        ),
        (
            Some("SRS0=Ab=cd=a.example=ann@example.com"),
            "Subject: offer",
        ),
    ] {
        assert_eq!(excuse(sender, fields), None, "{fields}");
    }
}
