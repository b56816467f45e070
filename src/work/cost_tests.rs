//! What monitoring, `traps`, `why` and learning ask of the store must not grow with it.

use std::sync::Arc;

use anyhow::Result;

use super::listing::{hits, protection};
use super::{health, reload, traps, why};
use crate::base::clock::Time;
use crate::base::digest;
use crate::base::range::{Addr, range};
use crate::mail::envelope::Envelope;
use crate::policy::config::Config;
use crate::policy::hit::Hit;
use crate::policy::live::Live;
use crate::policy::settings::Settings;
use crate::policy::wanted::WantedMessage;
use crate::store::Store;

const NOW: Time = 1_800_000_000;
const LIST_SERVER: Addr = Addr::v4(0xcb00_7109);

fn teach(store: &Store, live: &Live, source: Addr, number: u32) -> Result<()> {
    let message = WantedMessage {
        digest: digest::of([format!("{source} {number}")]),
        source,
        received: NOW,
        domain: None,
        has_passed: false,
    };
    protection::teach(store, &live.settings().config.listing, &message, NOW).map(drop)
}

/// It has so many listed sources, protected senders, and messages from one list server.
fn node_with(count: u32) -> (Store, Arc<Live>) {
    let config = "state_dir = 's'\nlisting.never_list = []\nintake.traps = ['@d.test']
        zone = { domain = 'drbl.test', nameservers = ['n.test'], contact = 'c@drbl.test' }";
    let file = "t".as_ref();
    let settings = Settings::with_rules(Config::parse(config, file).unwrap(), file).unwrap();
    let store = Store::in_memory();
    let live = reload::load(settings, &store).unwrap();
    let config = &live.settings().config;
    let fill = |store: &Store| {
        for number in 0..count {
            let hit = Hit {
                digest: digest::of([number.to_string()]),
                received: NOW,
                source: Some(Addr::v4(0x0b00_0000 + number)),
                dismissal: None,
                excuse: None,
                envelope: Envelope {
                    sender: None,
                    recipients: vec![format!("{number}@d.test")],
                },
                head: Vec::new(),
            };
            hits::record(store, &config.listing, &live.never(), &hit, NOW)?;
            teach(store, &live, Addr::v4(0x0c00_0000 + number), number)?;
            teach(store, &live, LIST_SERVER, number)?;
        }
        Ok(())
    };
    store.transact(NOW, fill).unwrap();
    traps::count_all(&store, config).unwrap();
    (store, live)
}

#[test]
fn a_larger_store_takes_no_more_steps() {
    type Work = fn(&Store, &Live) -> Result<()>;
    let works: [(&str, Work); _] = [
        ("why", |store, live| {
            why::about_range(store, live, range("11.0.0.0/28"), None, false).map(drop)
        }),
        ("warnings", |store, live| {
            health::unfounded_listings(store, &live.never()).map(drop)
        }),
        ("totals", |store, _| {
            store.listing_count(NOW)?;
            store.wanted_totals().map(drop)
        }),
        ("traps", |store, live| {
            traps::count_all(store, &live.settings().config)?;
            traps::records(store, &live.settings().config, NOW).map(drop)
        }),
        ("one more message", |store, live| {
            store.transact(NOW, |store| teach(store, live, LIST_SERVER, u32::MAX))
        }),
    ];
    // Each source and each sender is an event, so both have just begun a new block of events.
    let mut nodes = [4096, 8192].map(node_with);
    for (name, work) in works {
        let [small, large] = nodes
            .each_mut()
            .map(|(store, live)| store.steps_of(|store| work(store, live).unwrap()));
        assert!(
            small > 0 && large < small + 1000,
            "{name}: {small} steps grew to {large}"
        );
    }
}
