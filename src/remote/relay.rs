//! Hands a letter to the SMTP relay, one command at a time, so that a refusal can be told by what
//! was refused.

use std::time::Duration;

use lettre::transport::smtp::authentication::{Credentials, DEFAULT_MECHANISMS};
use lettre::transport::smtp::client::{AsyncSmtpConnection, TlsParameters};
use lettre::transport::smtp::commands::{Data, Mail, Rcpt};
use lettre::transport::smtp::extension::{ClientId, Extension, MailBodyParameter, MailParameter};
use lettre::transport::smtp::{self};
use percent_encoding::percent_decode_str;
use tokio::time::timeout;

use crate::base::names::Domain;
use crate::policy::config::Relay;

/// For a session, up to the relay's reply to the message.
const TIMEOUT: Duration = Duration::from_secs(30);
const QUIT_TIMEOUT: Duration = Duration::from_secs(1);

pub enum Undelivered {
    /// Trying again is of no use.
    NoSuchRecipient(String),
    /// It may pass, or the operator can mend it.
    ForNow(String),
}

impl From<smtp::Error> for Undelivered {
    fn from(error: smtp::Error) -> Self {
        Self::ForNow(error.to_string())
    }
}

/// Greets the relay, starts TLS and logs in, as its URL asks.
pub async fn connect(
    Relay(url): &Relay,
    own_name: &Domain,
) -> Result<AsyncSmtpConnection, smtp::Error> {
    let host = url.host_str().unwrap_or_default();
    let is_wrapped = url.scheme() == "smtps";
    let needs_tls = url.query() == Some("tls=required");
    let usual_port = if is_wrapped {
        smtp::SUBMISSIONS_PORT
    } else if url.query().is_some() {
        smtp::SUBMISSION_PORT
    } else {
        smtp::SMTP_PORT
    };
    let hello = ClientId::Domain(own_name.to_string());
    let tls = || TlsParameters::new(host.into());
    let server = (host, url.port().unwrap_or(usual_port));
    let mut session = AsyncSmtpConnection::connect_tokio1(
        server,
        Some(TIMEOUT),
        &hello,
        is_wrapped.then(tls).transpose()?,
        None,
    )
    .await?;
    // RFC 3207 4
    if needs_tls || (url.query().is_some() && session.can_starttls()) {
        session.starttls(tls()?, &hello).await?;
    }
    if let Some(password) = url.password() {
        let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        session
            .auth(
                DEFAULT_MECHANISMS,
                &Credentials::new(decoded(url.username()), decoded(password)),
            )
            .await?;
    }
    Ok(session)
}

/// Sends with a null sender (RFC 3834 3.3).
pub async fn send(
    relay: &Relay,
    own_name: &Domain,
    recipient: lettre::Address,
    message: &[u8],
) -> Result<(), Undelivered> {
    let hand_over = async {
        let mut session = connect(relay, own_name).await?;
        // RFC 6152 3
        let is_8_bit = !message.is_ascii()
            && session
                .server_info()
                .supports_feature(Extension::EightBitMime);
        let parameters = Vec::from_iter(
            is_8_bit.then_some(MailParameter::Body(MailBodyParameter::EightBitMime)),
        );
        session.command(Mail::new(None, parameters)).await?;
        session
            .command(Rcpt::new(recipient, Vec::new()))
            .await
            .map_err(refusal_of_recipient)?;
        session.command(Data).await?;
        session.message(message).await?;
        Ok::<_, Undelivered>(session)
    };
    let too_slow = |_| {
        Undelivered::ForNow(format!(
            "the relay did not finish within {} s",
            TIMEOUT.as_secs()
        ))
    };
    let mut session = timeout(TIMEOUT, hand_over).await.map_err(too_slow)??;
    // The relay has the letter now, whatever it does next (RFC 5321 6.1).
    timeout(QUIT_TIMEOUT, session.quit()).await.ok();
    Ok(())
}

/// Relays also put off their verdict on the client and the sender until RCPT, so only a plain word
/// about the recipient is final (RFC 3463 3.2).
fn refusal_of_recipient(error: smtp::Error) -> Undelivered {
    const NO_SUCH: &[&str] = &[
        "5.1.1",
        "5.1.2",
        "5.1.3",
        "5.1.6",
        "no such",
        "user unknown",
        "unknown user",
        "does not exist",
    ];
    let text = error.to_string();
    let says = |mark: &&str| text.to_lowercase().contains(mark);
    match error.status().map(u16::from) {
        Some(550 | 551 | 553) if NO_SUCH.iter().any(says) && !says(&"sender") => {
            Undelivered::NoSuchRecipient(text)
        }
        _ => Undelivered::ForNow(text),
    }
}
