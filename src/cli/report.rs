//! `trapline report`

use std::io::Read;

use anyhow::{Context as _, Result, anyhow, ensure};
use serde_json::json;

use super::context::Context;
use super::password::{PASSWORD_VARIABLE, PasswordSource};
use super::source::TrustArguments;
use crate::base::text;
use crate::mail::head::{Head, MAX_HEAD};
use crate::mail::source;
use crate::policy::config::BaseUrl;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("verdict").required(true))]
pub struct Report {
    /// The message on standard input is spam
    #[arg(long, group = "verdict")]
    spam: bool,
    /// It is wanted mail
    #[arg(long, group = "verdict")]
    ham: bool,
    /// The node's web address [default: that in the config]
    #[arg(long)]
    url: Option<BaseUrl>,
    /// Your name at that node
    #[arg(long, alias = "username")]
    user: String,
    #[command(flatten)]
    password: PasswordSource,
    #[command(flatten)]
    trust: TrustArguments,
}

pub async fn run(arguments: Report, context: &mut Context) -> Result<()> {
    let password = arguments
        .password
        .read()?
        .with_context(|| format!("give --password-file, or set {PASSWORD_VARIABLE}"))?;
    let url = match arguments.url {
        Some(url) => url.0,
        None => crate::policy::config::Config::load(&context.config_file())
            .ok()
            .and_then(|config| config.web_url())
            .context("give the node's address with --url")?,
    };
    let mut input = std::io::stdin().lock();
    let mut start = Vec::new();
    input
        .by_ref()
        .take(MAX_HEAD as u64)
        .read_to_end(&mut start)?;
    // The filter that feeds us must not get a broken pipe.
    std::io::copy(&mut input, &mut std::io::sink())?;
    let trace = source::trace(
        Head::parse(&start).all("Received"),
        &arguments.trust.resolve(context)?,
    );
    let Some(addr) = trace.source() else {
        return context.out.row(
            json!({"source": null, "reported": false, "reason": trace.to_string()}),
            format_args!("not reported: {trace}"),
        );
    };
    let request = crate::remote::registry::transport::client(&url)?
        .post(url.join("report")?)
        .basic_auth(&arguments.user, Some(password));
    let sent = request
        .header("content-type", "application/json")
        .body(json!([{"ip": addr, "spam": arguments.spam}]).to_string())
        .send()
        .await;
    let mut response = sent.map_err(|error| {
        anyhow!(
            "cannot reach {url}: {}",
            anyhow::Error::new(error).root_cause()
        )
    })?;
    let status = response.status();
    let said = response.chunk().await?.unwrap_or_default();
    ensure!(
        status.is_success(),
        "{url} answered {status}: {}",
        text::excerpt(String::from_utf8_lossy(&said).trim(), 200)
    );
    context.out.row(
        json!({"source": addr, "reported": true, "spam": arguments.spam}),
        format_args!(
            "reported {addr} as {}",
            if arguments.spam { "spam" } else { "ham" }
        ),
    )
}
