//! Reads a message sent to the delisting address.

use mail_parser::{MessageParser, MessagePart, MimeHeaders, PartType};

use super::targets;
use super::token::Token;
use crate::dynamic::declarations::{self, Statement};
use crate::intake::head::Head;
use crate::names::{Mailbox, is_dot_atom};
use crate::range::Range;
use crate::text;

/// Of a message with more, only the header is read.
const MAX_PARTS: usize = 200;
/// Messages attached to messages.
const MAX_DEPTH: u32 = 3;

#[derive(Default)]
pub struct Mail {
    /// The one address in From, which proves nothing.
    pub from: Option<Mailbox>,
    /// Only if it is well formed, since it goes into a header of our answer (RFC 3834 3.1.6).
    pub message_id: Option<String>,
    /// Why no person seems to have written it.
    pub automatic: Option<&'static str>,
    pub token: Option<Token>,
    /// Whether the first line that is not quoted is `confirm`.
    pub confirms: bool,
    pub targets: Vec<Range>,
    pub statements: Vec<Result<Statement, ()>>,
}

impl Mail {
    pub fn read(message: &[u8], sender: Option<&str>) -> Self {
        let head = Head::parse(message);
        let flat = flattened(message);
        let Some(parsed) = MessageParser::default().parse(&flat) else { return Self::default() };
        // Not from the flattened copy, where a word in them may have been changed.
        let Some(fields) = MessageParser::default().parse_headers(head.bytes) else { return Self::default() };
        let subject = fields.subject().unwrap_or_default();
        let mut writers = fields
            .from()
            .into_iter()
            .flat_map(|from| from.iter())
            .map(|writer| writer.address()?.parse().ok());
        let mut all_text = format!("{subject}\n");
        collect_text(&parsed.parts, MAX_DEPTH, &mut all_text);
        // "Allow 192.0.2.7" as a subject is how people ask to be delisted.
        let declaring_subject =
            Some(subject).filter(|subject| text::strip_prefix_any_case(subject.trim(), "allow").is_none());
        let own_lines = parsed.text_bodies().next().map(own_lines).unwrap_or_default();
        Self {
            from: writers
                .next()
                .flatten()
                .filter(|_| writers.next().is_none() && head.all("From").count() == 1),
            message_id: fields
                .message_id()
                .filter(|id| id.len() < 250 && id.split('@').map(is_dot_atom).eq([true, true]))
                .map(|id| format!("<{id}>")),
            automatic: automatic(&head, sender),
            token: Token::find(subject),
            statements: declarations::statements(
                declaring_subject.into_iter().chain(own_lines.iter().map(String::as_str)),
            ),
            confirms: own_lines.first().is_some_and(|line| {
                line.trim_matches(['"', '\u{201c}', '\u{201d}', '.', '!']).eq_ignore_ascii_case("confirm")
            }),
            targets: targets::find(&all_text),
        }
    }
}

/// The message with its attached messages disguised as plain attachments. mail-parser would follow
/// them to any depth, through encodings too, until the stack overflows; `collect_text` counts.
fn flattened(message: &[u8]) -> Vec<u8> {
    let head = Head::parse(message);
    let lower = head.message.to_ascii_lowercase();
    let places = |word: &'static str| memchr::memmem::find_iter(&lower, word);
    let mut flat =
        if places("content-type").count() > MAX_PARTS { head.bytes } else { head.message }.to_vec();
    // In a digest, a part is a message without saying so (RFC 2046 5.1.5).
    for place in places("message").chain(places("digest")) {
        flat.get_mut(place).into_iter().for_each(|initial| *initial = b'x');
    }
    flat
}

/// RFC 3834 2
fn automatic(head: &Head, sender: Option<&str>) -> Option<&'static str> {
    let local_part = sender.and_then(|sender| sender.split('@').next()).map(str::to_ascii_lowercase);
    let is_bulk = |value: &str| ["bulk", "junk", "list"].iter().any(|word| value.eq_ignore_ascii_case(word));
    match local_part.as_deref() {
        Some("" | "mailer-daemon") => Some("it has a null sender"),
        _ if head.is_automatic() || head.is_delivery_report() => Some("it is marked as automatic"),
        _ if head.all("Precedence").any(is_bulk) || head.get("List-Id").is_some() => {
            Some("it is bulk or list mail")
        }
        Some(name) if name.starts_with("owner-") || name.ends_with("-request") => {
            Some("it comes from a list's robot")
        }
        _ => None,
    }
}

/// All text, with that of attached bounces, whose subject or diagnostic may alone have the address.
fn collect_text(parts: &[MessagePart], depth: u32, text: &mut String) {
    for part in parts {
        let kind = part.content_type().map(|kind| (kind.ctype(), kind.subtype().unwrap_or_default()));
        match (&part.body, kind) {
            (PartType::Text(plain), _) => text.push_str(plain),
            (PartType::Html(html), _) => text.push_str(&as_text(html)),
            (_, Some(("xessage", "rfc822" | "global"))) => {
                let flat = flattened(part.contents());
                if let Some(attached) = MessageParser::default().parse(&flat).filter(|_| depth > 0) {
                    text.extend([attached.subject().unwrap_or_default(), "\n"]);
                    collect_text(&attached.parts, depth - 1, text);
                }
            }
            (_, Some(("xessage", _))) => text.push_str(&text::decode_loosely(part.contents())),
            _ => {}
        }
        text.push('\n');
    }
}

/// mail-parser ends a line only at `<br>` and `</p>`, which would run table cells together.
fn as_text(html: &str) -> String {
    let pieces = html.split('<').enumerate().map(|(number, piece)| {
        let tag = piece
            .trim_start_matches('/')
            .split(|c: char| !c.is_ascii_alphanumeric())
            .next()
            .unwrap_or_default();
        let is_block = ["div", "p", "td", "th", "tr", "li", "pre", "blockquote"]
            .iter()
            .any(|name| tag.eq_ignore_ascii_case(name));
        [
            if number == 0 {
                ""
            } else if is_block {
                "<br><"
            } else {
                "<"
            },
            piece,
        ]
    });
    mail_parser::decoders::html::html_to_text(&pieces.flatten().collect::<String>())
}

fn own_lines(body: &MessagePart) -> Vec<String> {
    let plain = match &body.body {
        PartType::Text(plain) => plain.to_string(),
        PartType::Html(html) => as_text(&without_blockquotes(html)),
        _ => String::new(),
    };
    let lines: Vec<_> = plain.lines().map(text::trim).filter(|line| !line.is_empty()).collect();
    let is_quoted = |index: usize| lines.get(index).is_some_and(|line| line.starts_with('>'));
    // "On 3 March, they wrote:" belongs to the quotation below it, and may be wrapped once.
    let introduces =
        |index: usize| lines.get(index).is_some_and(|line| line.ends_with(':')) && is_quoted(index + 1);
    let is_wrapped = |index: usize| {
        lines[index].contains(|c: char| c.is_ascii_digit())
            && lines[index].contains(['@', '<'])
            && introduces(index + 1)
    };
    let own = lines
        .iter()
        .enumerate()
        .filter(|(index, _)| !(is_quoted(*index) || introduces(*index) || is_wrapped(*index)));
    own.map(|(_, line)| line.to_string()).collect()
}

/// Leaves one quoted line in the place of each quotation.
fn without_blockquotes(html: &str) -> String {
    let (mut kept, mut depth) = (String::new(), 0usize);
    for (number, piece) in html.split('<').enumerate() {
        if number > 0 && text::strip_prefix_any_case(piece, "blockquote").is_some() {
            kept.push_str(if depth == 0 { "<br>&gt;<br>" } else { "" });
            depth += 1;
        } else if number > 0 && text::strip_prefix_any_case(piece, "/blockquote").is_some() {
            depth = depth.saturating_sub(1);
        }
        if depth == 0 {
            kept.extend([if number > 0 { "<" } else { "" }, piece]);
        }
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(fields: &str, body: &str) -> Mail {
        Mail::read(
            format!("From: Ops <NOC@example.net>\n{fields}\n\n{body}").as_bytes(),
            Some("noc@example.net"),
        )
    }

    #[test]
    fn only_a_first_unquoted_confirm_confirms() {
        let (plain, html) = ("Subject: x", "Content-Type: text/html");
        for (fields, body, expected) in [
            (plain, "\n  CONFIRM \nthanks", true),
            (plain, "On 3 March 2026, <delist@example.org>\nwrote:\n\n> text\n\n\"Confirm\".", true),
            (plain, "confirm?", false),
            (plain, "On Monday, trapline wrote:\n> reply with\n> confirm\n\nConfirm", true),
            (html, "<div>confirm<div>thanks</div></div><blockquote>x</blockquote>", true),
            (
                html,
                "<div>They wrote:</div><blockquote>a<blockquote>b</blockquote>c</blockquote><p>confirm&nbsp;</p>",
                true,
            ),
            (plain, "> confirm\n", false),
            (plain, "Ticket 12 was opened:\n\nconfirm", false),
            (plain, "confirmed that we got this", false),
            (html, "<BLOCKQUOTE type=cite>confirm</BLOCKQUOTE>", false),
        ] {
            assert_eq!(read(fields, body).confirms, expected, "{body}");
        }
    }

    #[test]
    fn the_address_is_found_in_any_encoding() {
        let attached = "--b\nContent-Type: message/delivery-status\n\nDiagnostic-Code: smtp; 554 [203.0.113.9] blocked\n--b--";
        for (fields, body) in [
            ("Subject: =?koi8-r?B?1cLF0snUxSAyMDMuMC4xMTMuOQ==?=", ""),
            (
                "Content-Type: text/plain; charset=utf-16\nContent-Transfer-Encoding: base64",
                "//4yADAAMwAuADAALgAxADEAMwAuADkA",
            ),
            ("Content-Transfer-Encoding: quoted-printable", "203.0.=\n113=2E9"),
            ("Content-Type: text/html", "<table><td>1</td><td><b>203.0.</b>113&#46;9</td><td>2</td></table>"),
            ("Content-Type: multipart/mixed; boundary=b", attached),
        ] {
            assert_eq!(text::join(read(fields, body).targets), "203.0.113.9", "{fields}");
        }
    }

    #[test]
    fn a_doubtful_from_or_message_id_is_dropped() {
        assert_eq!(read("Message-ID: <a.b@example.net>", "").from.as_deref(), Some("noc@example.net"));
        assert_eq!(read("From: other@example.net", "").from, None);
        assert_eq!(read("Message-ID: <a\n Bcc: x@example.net>", "").message_id, None);
    }

    #[test]
    fn deep_nesting_is_not_followed_but_the_subject_still_counts() {
        let layers = [
            "Content-Type: message/rfc822\n\n",
            "Content-Type: multipart/digest; boundary=b\n\n--b\n\n",
            "Content-Type: multipart/mixed; boundary=b\n\n--b\n",
        ];
        for layer in layers {
            let nested = format!("{}\n198.51.100.1", layer.repeat(20_000));
            assert_eq!(
                text::join(read("Subject: 203.0.113.9\nContent-Type: message/rfc822", &nested).targets),
                "203.0.113.9"
            );
            let fields =
                "Subject: 203.0.113.9\nContent-Type: Message / RFC822\nContent-Transfer-Encoding: base64";
            assert_eq!(
                text::join(read(fields, &data_encoding::BASE64_MIME.encode(nested.as_bytes())).targets),
                "203.0.113.9"
            );
        }
        assert_eq!(
            text::join(read("Content-Type: message/rfc822", "Subject: bounce\n\n198.51.100.1").targets),
            "198.51.100.1"
        );
    }
}
