//! Sends the queued letters, to a relay or into a folder.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use lettre::address::Envelope;
use lettre::message::header::{ContentType, HeaderName, HeaderValue};
use lettre::transport::smtp::extension::ClientId;
use lettre::{AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};

use super::challenge::LETTER_LIFETIME;
use crate::base::clock::{self, MINUTE, Time};
use crate::base::tasks::Tasks;
use crate::base::{digest, text};
use crate::mail::request::token::Token;
use crate::policy::config::{Config, Delist};
use crate::policy::delist::letter::{Letter, TOKEN_MARK};
use crate::policy::live::Live;
use crate::store::Store;
use crate::store::db::Db;
use crate::store::outbox::Queued;
use crate::work::queue::Queue;

/// For a whole SMTP session.
pub const TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Clone)]
pub struct Postman {
    pub db: Db,
    pub live: Arc<Live>,
    pub tasks: Tasks,
}

impl Queue for Postman {
    type Job = Queued;
    type Key = i64;

    fn due(&self, store: &Store, now: Time, limit: u32) -> Result<Vec<(i64, Queued)>> {
        Ok(store
            .due_letters(now, limit)?
            .into_iter()
            .map(|queued| (queued.id, queued))
            .collect())
    }

    fn concurrency(&self) -> u32 {
        let config = &self.live.settings().config;
        if config.delist.is_some() || config.operator.is_some() {
            4
        } else {
            0
        }
    }

    async fn work(&self, queued: Queued) -> Result<()> {
        // A stopping node waits for this task, or the letter could go out again after the restart.
        if self.tasks.stop.is_cancelled() {
            Ok(())
        } else {
            self.tasks
                .in_hand
                .spawn(self.clone().deliver(queued))
                .await?
        }
    }
}

impl Postman {
    async fn deliver(
        self,
        Queued {
            id,
            created,
            attempts,
            mut letter,
        }: Queued,
    ) -> Result<()> {
        let settings = self.live.settings();
        // The operator's digest goes out even where nobody can delist by mail.
        let delist = &settings
            .config
            .delist
            .clone()
            .unwrap_or_else(|| Delist::sending_from(&settings.config.zone.contact));
        if let Some(challenge) = letter.challenge {
            let token = Token::new()?;
            let lifetime = delist.token_lifetime.0;
            let hash = token.hash();
            if !self
                .db
                .write(move |store, now| store.arm_challenge(challenge, hash, now + lifetime))
                .await?
            {
                return self.db.write(move |store, _| store.delete_letter(id)).await;
            }
            letter.subject = letter.subject.replace(TOKEN_MARK, token.as_str());
            letter.body = letter.body.replace(TOKEN_MARK, token.as_str());
        }
        let recipient = &letter.recipient;
        match send(&settings.config, delist, &letter).await {
            Ok(()) => tracing::info!("mail sent to {recipient}"),
            Err(error) if is_final(&error) || clock::now() - created > LETTER_LIFETIME => {
                tracing::error!("mail to {recipient} given up: {error}")
            }
            Err(error) => {
                let wait = clock::back_off(attempts, 1, 5 * MINUTE);
                let problem = text::excerpt(&error.to_string(), 300);
                tracing::warn!(
                    "mail to {recipient} put off for {}: {problem}",
                    clock::show_length(wait)
                );
                return self
                    .db
                    .write(move |store, now| store.put_off_letter(id, now + wait, &problem))
                    .await;
            }
        }
        self.db.write(move |store, _| store.delete_letter(id)).await
    }
}

/// Only a bad recipient is final. Other refusals, such as a wrong password or "relaying denied"
/// (RFC 3463 3.8), are about the set-up, which the operator can mend.
fn is_final(error: &anyhow::Error) -> bool {
    let status = error
        .downcast_ref::<lettre::transport::smtp::Error>()
        .and_then(|error| error.status())
        .map(u16::from);
    let about_policy = ["5.7.", "relay"]
        .iter()
        .any(|mark| error.to_string().to_lowercase().contains(mark));
    error.is::<lettre::address::AddressError>()
        || (matches!(status, Some(550 | 551 | 553)) && !about_policy)
}

pub fn transport(config: &Config, delist: &Delist) -> Result<AsyncSmtpTransport<Tokio1Executor>> {
    let relay = delist.relay.clone().unwrap_or_default();
    Ok(
        AsyncSmtpTransport::<Tokio1Executor>::from_url(relay.0.as_str())?
            .hello_name(ClientId::Domain(config.zone.domain.to_string()))
            .build(),
    )
}

async fn send(config: &Config, delist: &Delist, letter: &Letter) -> Result<()> {
    let unique = data_encoding::HEXLOWER.encode(&digest::random()?);
    let header =
        |name, value: &str| HeaderValue::new(HeaderName::new_from_ascii_str(name), value.into());
    let recipient: lettre::Address = letter.recipient.parse()?;
    let mut builder = Message::builder()
        .from(delist.address.parse::<lettre::Address>()?.into())
        .to(recipient.clone().into())
        .subject(&letter.subject)
        .message_id(Some(format!("<{unique}@{}>", config.zone.domain)))
        .header(lettre::message::header::MIME_VERSION_1_0)
        .header(ContentType::TEXT_PLAIN)
        // RFC 3834 3.1.7 and 3.3: with the mark and a null sender, no sane robot answers.
        .raw_header(header("Auto-Submitted", "auto-replied"))
        .raw_header(header("X-Auto-Response-Suppress", "All"))
        .envelope(Envelope::new(None, vec![recipient])?);
    if let Some(id) = &letter.in_reply_to {
        builder = builder.in_reply_to(id.clone()).references(id.clone());
    }
    let message = builder.body(letter.body.clone())?;
    if let Some(folder) = &delist.outbox {
        let contents = [b"Return-Path: <>\r\n", &message.formatted()[..]].concat();
        let name = format!("{}-{unique}.eml", jiff::Timestamp::now().as_microsecond());
        let saved = tokio::task::block_in_place(|| save(folder, &name, &contents));
        return saved
            .map_err(|error| anyhow::anyhow!("cannot write to {}: {error}", folder.display()));
    }
    let sent = tokio::time::timeout(TIMEOUT, transport(config, delist)?.send(message)).await;
    sent.map_err(|_| anyhow::anyhow!("the relay did not finish within {} s", TIMEOUT.as_secs()))?
        .map(drop)
        .map_err(Into::into)
}

/// The file appears whole or not at all.
fn save(folder: &Path, name: &str, contents: &[u8]) -> std::io::Result<()> {
    fs::create_dir_all(folder)?;
    let draft = folder.join(format!(".{name}.draft"));
    let write = || {
        let mut file = File::create(&draft)?;
        file.write_all(contents)?;
        file.sync_all()?;
        fs::rename(&draft, folder.join(name))?;
        File::open(folder)?.sync_all()
    };
    write().inspect_err(|_| _ = fs::remove_file(&draft))
}
