//! Holds the counts that are kept to a recount, whatever happens and however far they lag.

use std::collections::{BTreeSet, HashMap, HashSet};

use anyhow::Result;

use super::counting;
use crate::base::clock::{DAY, Time};
use crate::base::digest;
use crate::base::range::Addr;
use crate::mail::envelope::Envelope;
use crate::mail::excuse::Excuse;
use crate::mail::trap::Trap;
use crate::policy::config::Config;
use crate::policy::hit::Hit;
use crate::policy::listing::Outcome;
use crate::policy::never::NeverList;
use crate::policy::registry::lookup::Lookup;
use crate::policy::registry::object::Object;
use crate::policy::wanted::WantedMessage;
use crate::store::Store;
use crate::store::hit_log::{HitFilter, LoggedHit};
use crate::store::trap_counts::TrapCounts;
use crate::work::listing::purge::{self, Selection};
use crate::work::listing::{domains, expiry, hits, manual, protection, widening};

const TRAPS: [&str; 4] = ["a@one.test", "b@one.test", "@one.test", "@two.test"];
const RECIPIENTS: [&str; 6] = [
    "a@one.test",
    "A+tag@one.test",
    "b@one.test",
    "abuse@one.test",
    "c@two.test",
    "d@elsewhere.test",
];

type Counts = HashMap<Option<Trap>, TrapCounts>;

fn recount(store: &Store, traps: &HashSet<Trap>) -> Result<Counts> {
    let hits = store.latest_hits(&HitFilter::default(), usize::MAX)?;
    let catches = |trap: &Trap, hit: &LoggedHit| hit.recipients.iter().any(|to| trap.catches(to));
    let mut all = Counts::new();
    for trap in traps.iter().map(Some).chain([None]) {
        let mut counts = TrapCounts::default();
        let (mut listings, mut wanted) = (BTreeSet::new(), BTreeSet::new());
        for hit in hits.iter().filter(|hit| match trap {
            Some(trap) => catches(trap, hit),
            None => !traps.iter().any(|trap| catches(trap, hit)),
        }) {
            counts.hits += 1;
            counts.last_hit = counts.last_hit.max(Some(hit.received));
            let Some(source) = hit.source else { continue };
            wanted.extend(store.wanted_sender(source)?.map(|sender| sender.host));
            if hit.outcome == Outcome::Listed {
                let alone = store.listing(source.host())?.map(|listing| listing.range);
                listings.extend(store.supporter(source)?.map(|one| one.listed).or(alone));
            }
        }
        (counts.listings, counts.wanted_senders) = (listings.len() as i64, wanted.len() as i64);
        all.insert(trap.cloned(), counts);
    }
    Ok(all)
}

fn some_source(random: &mut fastrand::Rng) -> Addr {
    let (network, host) = (random.u32(..3), random.u32(1..5));
    match random.bool() {
        true => Addr::v4(0x0b00_0000 | network << 8 | host),
        false => Addr(0x2a00 << 112 | u128::from(network) << 80 | u128::from(host) << 63 | 1),
    }
}

fn let_something_happen(
    store: &Store,
    config: &Config,
    random: &mut fastrand::Rng,
    now: Time,
) -> Result<()> {
    let (policy, never) = (&config.listing, &NeverList::default());
    let (source, digest) = (
        some_source(random),
        digest::of([random.u64(..).to_string()]),
    );
    let network = source.network(if source.is_v4() { 24 } else { 48 });
    match random.u8(..20) {
        0..11 => {
            let has_source = random.u8(..10) > 0;
            let recipients = (0..random.u8(..3)).filter_map(|_| random.choice(RECIPIENTS));
            let hit = Hit {
                envelope: Envelope {
                    sender: None,
                    recipients: recipients.map(Into::into).collect(),
                },
                digest,
                received: now,
                source: has_source.then_some(source),
                dismissal: None,
                excuse: (has_source && random.u8(..3) == 0).then_some(Excuse::Bounce),
                head: Vec::new(),
            };
            hits::record(store, policy, never, &hit, now).map(drop)
        }
        11..15 => {
            let lookup = Lookup::Range(Object::new(network));
            widening::apply(store, policy, never, source, &lookup, now)
        }
        15 => {
            let domain = format!("{}.test", random.u8(..3)).parse().unwrap();
            let message = WantedMessage {
                digest,
                source,
                received: now,
                domain: Some(Clone::clone(&domain)),
                has_passed: false,
            };
            protection::teach(store, policy, &message, now)?;
            let record = vec![source.host()].into();
            domains::note_record(store, policy, never, &domain, (&record, None), now)
        }
        16 | 17 => protection::forget(store, policy, source.host(), now),
        18 => manual::remove(store, source.host(), "", now).map(drop),
        _ => {
            let selection = Selection {
                trap: random.choice(TRAPS).and_then(|trap| trap.parse().ok()),
                from: now - DAY,
                until: now,
            };
            purge::run(store, policy, &selection, now).map(drop)
        }
    }
}

#[test]
fn the_kept_counts_equal_a_recount() {
    let config = "state_dir = 's'\nlisting.excuses_to_list = 2
        zone = { domain = 'd.test', nameservers = ['n.test'], contact = 'c@d.test' }";
    let config = Config::parse(config, "t".as_ref()).unwrap();
    let mut most = TrapCounts::default();
    for seed in 0..6 {
        let (store, mut random) = (Store::in_memory(), fastrand::Rng::with_seed(seed));
        let mut now = 1_800_000_000;
        let mut traps = HashSet::new();
        for step in 0..1500 {
            now += match random.u16(..400) {
                0 => 400 * DAY,
                1..20 => 3 * DAY,
                _ => 1,
            };
            if random.u8(..25) == 0 {
                let some = TRAPS.into_iter().filter(|_| random.bool());
                traps = some.map(|trap| trap.parse().unwrap()).collect();
            }
            let round = |store: &Store| {
                expiry::catch_up(store, &config.listing, now)?;
                while store.prune(&config, now)? {}
                let_something_happen(store, &config, &mut random, now)?;
                for _ in 0..random.u8(..4) {
                    counting::catch_up_some(store, Some(&traps).filter(|_| random.bool()))?;
                }
                Ok(())
            };
            store.transact(now, round).unwrap();
            if step % 30 != 0 {
                continue;
            }
            while counting::catch_up_some(&store, Some(&traps)).unwrap() {}
            assert!(!counting::is_behind(&store, &traps).unwrap());
            let kept = store.counted_traps().unwrap().into_iter();
            let kept: Counts = kept.map(|one| (one.trap, one.counts)).collect();
            assert_eq!(
                kept,
                recount(&store, &traps).unwrap(),
                "seed {seed}, step {step}"
            );
            store.assert_totals_equal_a_recount();
            for counts in kept.values() {
                most.listings = most.listings.max(counts.listings);
                most.wanted_senders = most.wanted_senders.max(counts.wanted_senders);
            }
        }
    }
    assert!(most.listings > 3 && most.wanted_senders > 3, "{most:?}");
}
