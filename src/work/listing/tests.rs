//! The life of listings, against a store in memory and with the time in hand.

use super::manual::{self, Order};
use super::purge::{self, Selection};
use super::{expiry, hits, widening};
use crate::base::clock::{DAY, Time};
use crate::base::range::{addr, range};

use crate::base::{digest, text};
use crate::mail::envelope::Envelope;
use crate::policy::config;
use crate::policy::hit::Hit;
use crate::policy::listing::*;
use crate::policy::never::NeverList;
use crate::policy::registry::lookup::Lookup;
use crate::policy::registry::object::Object;

use crate::store::Store;

const START: Time = 1_800_000_000;

struct World {
    store: Store,
    policy: config::ListingPolicy,
    now: Time,
}

impl World {
    fn new() -> Self {
        Self {
            store: Store::in_memory(),
            policy: config::ListingPolicy::default(),
            now: START,
        }
    }

    fn change<T>(&self, work: impl FnOnce(&Store) -> anyhow::Result<T>) -> T {
        self.store.transact(self.now, work).unwrap()
    }

    fn remove(&self, removed: &str) {
        self.change(|store| manual::remove(store, range(removed), "", self.now));
    }

    fn hit_at(&self, source: &str, trap: &str, received: Time) -> Outcome {
        let envelope = Envelope {
            sender: None,
            recipients: vec![trap.into()],
        };
        let digest = digest::of([source, trap, &received.to_string()]);
        let hit = Hit {
            digest,
            received,
            source: Some(addr(source)),
            dismissal: None,
            excuse: None,
            envelope,
            head: vec![],
        };
        self.change(|store| {
            hits::record(store, &self.policy, &NeverList::default(), &hit, self.now)
        })
        .decision
        .outcome
    }

    /// A hit now, and the registry's answer for it.
    fn spam(&self, source: &str, object: &str) {
        self.hit_at(source, "trap@example.org", self.now);
        self.answer(source, object);
    }

    fn answer(&self, source: &str, object: &str) {
        let lookup = Lookup::Range(Object::new(range(object)));
        let never = NeverList::default();
        self.change(|store| {
            widening::apply(store, &self.policy, &never, addr(source), &lookup, self.now)
        });
    }

    fn bad_spam(&self, source: &str, object: &str) {
        self.hit_at(source, "Bad+x@example.org", self.now);
        self.answer(source, object);
    }

    /// Withdraws what [`World::bad_spam`] sent.
    fn purge(&self) -> usize {
        let selection = Selection {
            trap: "bad@example.org".parse().ok(),
            from: 0,
            until: self.now,
        };
        self.change(|store| purge::run(store, &self.policy, &selection, self.now))
            .hits
    }

    fn add(&self, listed: &str, days: i64) {
        let order = Order {
            until: Some(self.now + days * DAY),
            ..Order::default()
        };
        self.change(|store| manual::add(store, &self.policy, range(listed), &order, self.now));
    }

    fn listing(&self, listed: &str) -> Listing {
        self.store.listing(range(listed)).unwrap().unwrap()
    }

    fn pass(&mut self, days: i64) {
        self.now += days * DAY;
        self.change(|store| expiry::catch_up(store, &self.policy, self.now));
    }

    /// The listings, each with the holes that the zone has in it.
    fn listed(&self) -> String {
        let survey = self
            .store
            .survey(&NeverList::default(), range("0.0.0.0/0"))
            .unwrap();
        let holes = survey.holes();
        text::join(
            survey
                .listings
                .iter()
                .map(|listing| match holes.cuts(listing.range) {
                    true => format!(
                        "{} less {}",
                        listing.range,
                        text::join(holes.overlapping(listing.range))
                    ),
                    false => listing.range.to_string(),
                }),
        )
    }
}

#[test]
fn a_listing_is_widened_renewed_ended_and_longer_the_second_time() {
    let mut world = World::new();
    world.hit_at("203.0.113.9", "trap@example.org", START);
    assert_eq!(world.listed(), "203.0.113.9");
    world.answer("203.0.113.9", "203.0.113.0/25");
    world.pass(6);
    world.spam("203.0.113.10", "203.0.113.0/25");
    world.pass(6);
    assert_eq!(world.listed(), "203.0.113.0/25");
    world.pass(1);
    assert_eq!(world.listed(), "");
    world.spam("203.0.113.9", "203.0.113.0/25");
    assert_eq!(
        world
            .store
            .listing(range("203.0.113.0/25"))
            .unwrap()
            .unwrap()
            .expires,
        Some(world.now + 14 * DAY)
    );
}

#[test]
fn only_separate_parts_of_the_object_itself_list_a_wide_one_whole() {
    let world = World::new();
    world.spam("203.0.1.1", "203.0.0.0/15");
    world.spam("203.0.1.2", "203.0.0.0/15");
    world.spam("203.0.2.1", "203.0.0.0/15");
    world.spam("203.0.3.1", "203.0.3.0/28");
    assert_eq!(world.listed(), "203.0.1.0/24, 203.0.2.0/24, 203.0.3.0/28");
    world.spam("203.1.0.1", "203.0.0.0/15");
    world.spam("203.1.9.1", "203.0.0.0/15");
    assert_eq!(world.listed(), "203.0.0.0/15, 203.0.3.0/28");
}

#[test]
fn mail_from_before_a_removal_does_not_list_again_but_later_mail_does() {
    let world = World::new();
    world.spam("203.0.113.9", "203.0.113.0/24");
    world.remove("203.0.113.0/24");
    assert_eq!(
        world.hit_at("203.0.113.7", "trap@example.org", START - 1),
        Outcome::BeforeDelisting
    );
    assert_eq!(
        world.hit_at("203.0.113.7", "trap@example.org", START),
        Outcome::Listed
    );
}

#[test]
fn a_hole_outlasts_the_neighbours_hits_but_not_its_own() {
    let world = World::new();
    world.spam("203.0.113.9", "203.0.113.0/24");
    world.remove("203.0.113.128/26");
    world.spam("203.0.113.10", "203.0.113.0/24");
    assert_eq!(world.listed(), "203.0.113.0/24 less 203.0.113.128/26");
    world.spam("203.0.113.129", "203.0.113.128/27");
    assert_eq!(
        world.listed(),
        "203.0.113.0/24 less 203.0.113.160/27, 203.0.113.128/27"
    );
}

#[test]
fn a_purge_keeps_what_other_traps_justify_with_its_holes_and_its_term() {
    let mut world = World::new();
    world.spam("203.0.113.10", "203.0.113.0/24");
    world.pass(7);
    world.spam("203.0.113.10", "203.0.113.0/24");
    world.pass(8);
    world.bad_spam("203.0.113.9", "203.0.113.0/24");
    world.bad_spam("198.51.100.1", "198.51.100.0/24");
    world.remove("203.0.113.128/26");
    world.bad_spam("203.0.113.129", "203.0.113.0/24");
    assert_eq!(world.listed(), "198.51.100.0/24, 203.0.113.0/24");
    assert_eq!(
        (world.purge(), world.listed()),
        (3, "203.0.113.0/24 less 203.0.113.128/26".into())
    );
    assert_eq!(
        world.listing("203.0.113.0/24").expires,
        Some(START + 21 * DAY)
    );
}

#[test]
fn a_purge_that_leaves_too_few_parts_of_a_wide_range_lists_only_those() {
    for is_by_hand in [false, true] {
        let mut world = World::new();
        world.spam("203.0.1.1", "203.0.0.0/15");
        world.spam("203.0.2.1", "203.0.0.0/15");
        world.bad_spam("203.0.3.1", "203.0.0.0/15");
        if is_by_hand {
            world.add("203.0.0.0/15", 1);
        }
        world.remove("203.0.1.128/26");
        world.purge();
        world.answer("203.0.2.1", "203.0.0.0/15");
        world.now += 1;
        world.spam("203.0.1.1", "203.0.0.0/15");
        world.pass(1);
        assert_eq!(
            world.listed(),
            "203.0.1.0/24 less 203.0.1.128/26, 203.0.2.0/24"
        );
    }
}

#[test]
fn widening_leaves_the_operators_listing_of_the_source() {
    let world = World::new();
    world.add("203.0.113.9", 3);
    let added = world.listing("203.0.113.9");
    world.spam("203.0.113.9", "203.0.113.0/24");
    assert_eq!(
        (world.listing("203.0.113.9"), world.listed()),
        (added, "203.0.113.0/24, 203.0.113.9".into())
    );
}

#[test]
fn a_purge_leaves_what_the_operator_listed() {
    let world = World::new();
    world.add("203.0.113.0/24", 3);
    let added = world.listing("203.0.113.0/24");
    world.bad_spam("203.0.113.9", "203.0.113.0/24");
    let renewed = world.listing("203.0.113.0/24");
    assert_eq!(
        (renewed.held_until, renewed.expires),
        (Some(START + 3 * DAY), Some(START + 7 * DAY))
    );
    world.purge();
    assert_eq!(world.listing("203.0.113.0/24"), added);
}

#[test]
fn the_brake_stops_widening_until_growth_slows() {
    let mut world = World::new();
    world.policy.brake = 2;
    for network in 1..=3 {
        world.spam(
            &format!("203.{network}.0.1"),
            &format!("203.{network}.0.0/16"),
        );
    }
    assert_eq!(world.listed(), "203.1.0.0/16, 203.2.0.0/16, 203.3.0.1");
    world.pass(1);
    world.answer("203.3.0.1", "203.3.0.0/16");
    assert_eq!(world.listed(), "203.1.0.0/16, 203.2.0.0/16, 203.3.0.0/16");
}

#[test]
fn a_purge_reaches_the_range_of_a_source_that_was_removed_first() {
    let world = World::new();
    world.bad_spam("203.0.113.9", "203.0.113.0/24");
    world.remove("203.0.113.9");
    world.purge();
    assert_eq!(world.listed(), "");
}

#[test]
fn a_timed_manual_listing_and_a_hit_do_not_cut_each_other_short() {
    let mut world = World::new();
    world.spam("203.0.113.9", "203.0.113.0/24");
    ["203.0.113.0/24", "203.0.113.0/24", "198.51.100.0/24"]
        .iter()
        .for_each(|listed| world.add(listed, 1));
    world.spam("198.51.100.1", "198.51.100.0/24");
    world.pass(1);
    assert_eq!(world.listed(), "198.51.100.0/24, 203.0.113.0/24");
    assert_eq!(
        ["198.51.100.0/24", "203.0.113.0/24"].map(|listed| world.listing(listed).origin),
        [Origin::Network; 2]
    );
}

#[test]
fn a_purge_that_is_cut_short_at_any_step_is_finished_by_running_it_again() {
    for steps in 0..8 {
        let mut world = World::new();
        for _ in 0..2 {
            world.bad_spam("192.0.2.1", "192.0.2.0/24");
            world.bad_spam("192.0.2.2", "192.0.2.0/24");
            world.bad_spam("198.51.100.1", "198.51.100.0/24");
            world.now += 1;
        }
        world.spam("203.0.113.1", "203.0.113.0/24");
        let selection = Selection {
            trap: "bad@example.org".parse().ok(),
            from: 0,
            until: world.now,
        };
        let mut plan = purge::Plan::new(&world.store, &selection, |_| Ok(false)).unwrap();
        for _ in 0..steps {
            world.change(|store| plan.step(store, &world.policy, world.now));
        }
        // Three early hits, then one step for each listing.
        assert_eq!(world.purge(), [6, 5, 4, 3, 1, 0, 0, 0][steps]);
        assert_eq!(world.listed(), "203.0.113.0/24");
    }
}

#[test]
fn a_purge_takes_several_steps_for_very_many_addresses_in_one_listing() {
    let world = World::new();
    for number in 1..=2500 {
        world.hit_at(
            &format!("2001:db8::{number:x}"),
            "bad@example.org",
            world.now,
        );
    }
    let selection = Selection {
        trap: None,
        from: 0,
        until: world.now,
    };
    let mut plan = purge::Plan::new(&world.store, &selection, |_| Ok(false)).unwrap();
    let mut step = || world.change(|store| plan.step(store, &world.policy, world.now));
    assert!(step());
    assert_eq!(world.store.listing_count(world.now).unwrap(), 1);
    assert!(!step());
    assert_eq!(world.store.listing_count(world.now).unwrap(), 0);
}
