//! The robot's letters, from templates. No text of the requester's goes into any of them.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use minijinja::{Environment, UndefinedBehavior};
use serde_json::{Value, json};

use super::action::{Action, Removal};
use super::letter::{Letter, MAX_SENDERS, Notice, Remark, Sender, TOKEN_MARK};
use super::rules::MAX_CASES;
use crate::base::names::Mailbox;
use crate::base::range::Range;
use crate::base::text;
use crate::mail::request::statement::{Statement, Verb};
use crate::policy::config::Config;
use crate::policy::electorate::Ballot;

const TEMPLATES: [(&str, &str); 6] = [
    ("digest.txt", include_str!("../../../templates/digest.txt")),
    (
        "unclear.txt",
        include_str!("../../../templates/unclear.txt"),
    ),
    (
        "declaration.txt",
        include_str!("../../../templates/declaration.txt"),
    ),
    (
        "challenge.txt",
        include_str!("../../../templates/challenge.txt"),
    ),
    ("notice.txt", include_str!("../../../templates/notice.txt")),
    ("answer.txt", include_str!("../../../templates/answer.txt")),
];

#[derive(Clone)]
pub struct Wording {
    templates: Environment<'static>,
    /// For a letter on which the operator's template fails.
    fallback: Option<Environment<'static>>,
}

impl Wording {
    /// A file in `folder` replaces the built-in template of its name.
    pub fn load(folder: Option<&Path>) -> Result<Self> {
        ensure!(
            folder.is_none_or(Path::is_dir),
            "there is no folder {}",
            folder.unwrap_or(Path::new("")).display()
        );
        let mut templates = Environment::new();
        templates.set_undefined_behavior(UndefinedBehavior::Strict);
        templates.set_trim_blocks(true);
        for (name, built_in) in TEMPLATES {
            let file = folder
                .map(|folder| folder.join(name))
                .filter(|file| file.exists());
            let source = file.map_or(Ok(built_in.into()), |file| {
                text::read_file(&file, text::MAX_RULE_FILE)
            })?;
            ensure!(
                !source.contains(char::REPLACEMENT_CHARACTER),
                "{name} is not UTF-8; save it as UTF-8"
            );
            templates.add_template_owned(name, source)?;
        }
        Ok(Self {
            templates,
            fallback: None,
        })
    }

    /// Call this once the templates have been tried out, since it hides their faults.
    pub fn fall_back_on_built_in(&mut self) -> Result<()> {
        self.fallback = Some(Self::load(None)?.templates);
        Ok(())
    }
}

/// "administrative", or "administrative or technical".
pub fn roles(config: &Config) -> String {
    let roles = config
        .delist
        .iter()
        .flat_map(|delist| delist.roles())
        .map(|role| format!("{role:?}").to_lowercase());
    roles.collect::<Vec<_>>().join(" or ")
}

fn template_for(action: &Action) -> &'static str {
    match action {
        Action::Delist(_) => "challenge.txt",
        Action::Declare { .. } => "declaration.txt",
    }
}

fn render(
    templates: &Environment,
    name: &str,
    recipient: &Mailbox,
    values: &Value,
) -> Result<Letter> {
    let written = templates
        .get_template(name)?
        .render(values)
        .map_err(|error| anyhow::anyhow!("{error}"))?;
    let parts = text::strip_prefix_any_case(written.trim_start(), "Subject:")
        .and_then(|rest| rest.split_once('\n'));
    let (subject, body) = parts.with_context(|| {
        format!("{name} has to start with a Subject: line, followed by the text")
    })?;
    let letter = Letter {
        recipient: recipient.clone(),
        subject: subject.trim().into(),
        body: format!("{}\n", body.trim()),
        in_reply_to: None,
        challenge: None,
    };
    values["token"]
        .as_str()
        .map_or(Ok(()), |token| check_challenge(name, &letter, token))?;
    Ok(letter)
}

fn check_challenge(name: &str, letter: &Letter, token: &str) -> Result<()> {
    ensure!(
        letter.subject.contains(token),
        "{name}: the subject has to contain {{{{ token }}}}"
    );
    let first_line = letter.body.lines().next().unwrap_or_default().trim();
    ensure!(
        !first_line.eq_ignore_ascii_case("confirm"),
        "{name}: with this first line, a robot that echoes the letter would confirm it"
    );
    Ok(())
}

/// Writes letters from the templates and the config in force.
pub struct Letters<'a> {
    pub wording: &'a Wording,
    pub config: &'a Config,
}

impl Letters<'_> {
    /// Writes every kind of letter once, so that a bad template fails now and not on a request.
    pub fn try_out(&self) -> Result<()> {
        let range = Range::ALL_V4;
        let someone = &self.config.zone.contact;
        let expires = Some(String::new());
        let senders = vec![Sender {
            address: range.first,
            day: String::new(),
            messages: 2,
        }];
        let delist = Action::Delist(Removal {
            listed: range,
            scope: range,
        });
        let declare = Action::Declare {
            object: range,
            statements: vec![Statement {
                verb: Verb::Deny,
                range,
            }],
        };
        for (action, reason) in [
            (&delist, None),
            (&delist, Some("a reason")),
            (&declare, None),
        ] {
            self.challenge(someone, 0, action, reason, &senders)?;
        }
        self.unclear(someone, range, TOKEN_MARK, None)?;

        let voters = vec![Ballot {
            zone: someone.domain(),
            voter: String::new(),
            weight: Default::default(),
            contact: Some(someone.clone()),
        }];
        for outcome in [
            Notice::Delisted {
                remaining: vec![range],
                voters: voters.clone(),
            },
            Notice::Waiting { reason: "" },
            Notice::SpamCameFromIt,
            Notice::Denied,
            Notice::Declared,
        ] {
            self.notice(someone, range, &outcome)?;
        }
        let remarks = [
            Remark::NoAddress,
            Remark::NotListed { address: range },
            Remark::ListedByOthers {
                address: range.first,
                voters,
            },
            Remark::NotAdministrator {
                range,
                expires: expires.clone(),
            },
            Remark::SpamCameFromIt {
                range,
                own: range,
                expires,
                senders,
            },
            Remark::Waiting { range, reason: "" },
            Remark::BadToken,
            Remark::Kept,
            Remark::BadDeclaration { limit: 0 },
        ];
        self.digest(someone, &[String::new()])?;
        self.answer(someone, None, &remarks).map(drop)
    }

    fn write(&self, template: &str, recipient: &Mailbox, mut values: Value) -> Result<Letter> {
        values["domain"] = json!(self.config.zone.domain);
        values["roles"] = roles(self.config).into();
        let write_from = |templates| render(templates, template, recipient, &values);
        match (write_from(&self.wording.templates), &self.wording.fallback) {
            (Err(error), Some(built_in)) => {
                tracing::warn!(
                    "delist.templates: {error:#}; the built-in {template} is used for this letter"
                );
                write_from(built_in)
            }
            (written, _) => written,
        }
    }

    pub fn challenge(
        &self,
        contact: &Mailbox,
        id: i64,
        action: &Action,
        for_operator: Option<&str>,
        senders: &[Sender],
    ) -> Result<Letter> {
        let valid_for = self
            .config
            .delist
            .as_ref()
            .map(|delist| delist.token_lifetime.to_string());
        let link = self
            .config
            .web_url()
            .map(|url| format!("{url}confirm/{TOKEN_MARK}"));
        let mut values = json!({"range": action.range(), "token": TOKEN_MARK, "valid_for": valid_for, "link": link});
        match action {
            Action::Delist(_) => {
                values["for_operator"] = json!(for_operator);
                values["senders"] = json!(senders[..senders.len().min(MAX_SENDERS)]);
                values["more_senders"] = json!(senders.len() > MAX_SENDERS);
            }
            Action::Declare { statements, .. } => values["statements"] = json!(statements),
        }
        Ok(Letter {
            challenge: Some(id),
            ..self.write(template_for(action), contact, values)?
        })
    }

    /// For a reply that has a live token but no plain consent.
    pub fn unclear(
        &self,
        recipient: &Mailbox,
        range: Range,
        token: &str,
        in_reply_to: Option<String>,
    ) -> Result<Letter> {
        let link = self
            .config
            .web_url()
            .map(|url| format!("{url}confirm/{token}"));
        let values = json!({"range": range, "token": token, "link": link});
        Ok(Letter {
            in_reply_to,
            ..self.write("unclear.txt", recipient, values)?
        })
    }

    /// All that we may have written with this token, and that a reply may therefore be a copy of.
    pub fn written_about(&self, action: &Action, token: &str) -> String {
        let someone = &self.config.zone.contact;
        let letters = [
            self.challenge(someone, 0, action, None, &[]),
            self.challenge(someone, 0, action, Some("a reason"), &[]),
            self.unclear(someone, action.range(), token, None),
        ];
        let text = |letter: Letter| {
            format!("{}\n{}", letter.subject, letter.body).replace(TOKEN_MARK, token)
        };
        letters.into_iter().flatten().map(text).collect()
    }

    pub fn digest(&self, operator: &Mailbox, items: &[String]) -> Result<Letter> {
        self.write("digest.txt", operator, json!({"items": items}))
    }

    pub fn notice(&self, recipient: &Mailbox, range: Range, notice: &Notice) -> Result<Letter> {
        let mut values = json!(notice);
        values["range"] = json!(range);
        self.write("notice.txt", recipient, values)
    }

    pub fn answer(
        &self,
        recipient: &Mailbox,
        in_reply_to: Option<String>,
        remarks: &[Remark],
    ) -> Result<Letter> {
        Ok(Letter {
            in_reply_to,
            ..self.write(
                "answer.txt",
                recipient,
                json!({"remarks": remarks, "limit": MAX_CASES}),
            )?
        })
    }
}
