//! `trapline status`

use anyhow::Result;

use super::context::Context;
use crate::base::text;
use crate::serve::parts::Parts;

pub async fn run(context: &mut Context) -> Result<()> {
    let parts = Parts::for_command(context.settings()?)?;
    let health = parts.health_check().run().await?;
    let out = &mut context.out;
    let counts = |counts: &std::collections::BTreeMap<String, i64>| match counts.is_empty() {
        true => "none yet".into(),
        false => text::join(counts.iter().map(|(name, count)| format!("{count} {name}"))),
    };
    out.object(&health)?;
    out.line(format_args!(
        "daemon     {}",
        if health.running {
            "running"
        } else {
            "not running"
        }
    ))?;
    out.line(format_args!(
        "vote zone  {}, serial {}",
        text::count(health.listings, "listing"),
        health.serial
    ))?;
    out.line(format_args!("trap mail  {}", counts(&health.hits)))?;
    let wanted = health.wanted;
    out.line(format_args!(
        "wanted     {} in 90 days; {} protected, {} outnumbered by hits",
        text::count(wanted.messages, "message"),
        text::count(wanted.protected, "sender"),
        wanted.outnumbered
    ))?;
    out.line(format_args!("changes    {}", counts(&health.changes)))?;
    out.line(format_args!(
        "waiting    {} for DNS, {} for a registry",
        health.waiting_for_dns, health.waiting_for_registry
    ))?;
    out.line(format_args!(
        "delisting  {} for the operator, {} to send",
        text::count(health.waiting_for_operator, "request"),
        text::count(health.unsent_mail, "letter")
    ))?;
    if !health.reports.is_empty() {
        out.line(format_args!("reports    {}", counts(&health.reports)))?;
    }
    out.line(format_args!(
        "work zone  threshold {}, our own weight {}, {}",
        health.threshold,
        health.own_weight,
        text::count(health.peers.len(), "peer")
    ))?;
    for peer in &health.peers {
        let copy = match (peer.serial, &peer.confirmed) {
            (Some(serial), Some(confirmed)) if peer.counts => {
                format!(
                    "{}, serial {serial}, current at {confirmed}",
                    text::count(peer.ranges, "range")
                )
            }
            (Some(_), _) => "no votes: its copy has expired".into(),
            _ => "no votes: there is no copy".into(),
        };
        out.line(format_args!(
            "  {}@{}, weight {}: {copy}",
            peer.zone, peer.server, peer.weight
        ))?;
    }
    for term in &health.unfollowed_spf {
        out.line(format_args!("note: {term}"))?;
    }
    health
        .warnings
        .iter()
        .try_for_each(|warning| out.line(format_args!("warning: {warning}")))
}
