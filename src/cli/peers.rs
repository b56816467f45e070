//! `trapline peers`

use anyhow::Result;

use super::context::Context;
use crate::base::{clock, text};
use crate::store::Store;
use crate::work::peers::appraisal;

pub fn run(context: &mut Context) -> Result<()> {
    let config = context.settings()?.config;
    let store = Store::open(&config.state_dir)?;
    let out = &mut context.out;
    for peer in store.snapshot(|store| appraisal::of_all(store, &config, clock::now()))? {
        let health = &peer.health;
        out.row(
            &peer,
            format_args!(
                "{}@{}, weight {}",
                health.zone, health.server, health.weight
            ),
        )?;
        out.line(format_args!(
            "  state      {}; {}",
            text::count(health.ranges, "range"),
            health.state()
        ))?;
        out.line(format_args!(
            "  trap hits  listed beforehand, in 30 days: {}",
            peer.foreseen()
        ))?;
        out.line(format_args!(
            "  wanted     it lists {} of {}",
            peer.record.wanted_senders_listed,
            text::count(peer.record.wanted_senders, "sender")
        ))?;
        out.line(format_args!(
            "  suggested  weight {}: {}",
            peer.suggested_weight, peer.reason
        ))?;
    }
    out.if_nothing("no peer is configured; see [[work.peers]]");
    Ok(())
}
