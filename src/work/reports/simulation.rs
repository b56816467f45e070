//! Seeded attacks on the trust zone, against the real store and rules.

use super::*;
use crate::base::clock::HOUR;
use crate::policy::reports::{SEED_POINTS, TRUSTED_FROM};

struct World {
    store: Store,
    rules: config::Reports,
    random: fastrand::Rng,
    now: Time,
    trusted: Vec<i64>,
    addresses: u32,
}

impl World {
    fn new() -> Self {
        let store = Store::in_memory();
        let rules = config::Reports::default();
        let random = fastrand::Rng::with_seed(11);
        let mut world = Self {
            store,
            rules,
            random,
            now: 1_800_000_000,
            trusted: Vec::new(),
            addresses: 0,
        };
        world.trusted = world.accounts("trusted", 8);
        world
            .trusted
            .iter()
            .for_each(|id| world.store.set_points(*id, SEED_POINTS).unwrap());
        world
    }

    fn accounts(&self, kind: &str, count: usize) -> Vec<i64> {
        let add = |name: String| {
            self.store.add_reporter(&name, "", true, self.now).unwrap();
            self.store.reporter(&name).unwrap().unwrap().id
        };
        (0..count)
            .map(|number| add(format!("{kind}{number}")))
            .collect()
    }

    fn fresh_address(&mut self) -> Addr {
        self.addresses += 1;
        Addr::v4(0xcb00_0000 + self.addresses)
    }

    /// They all report at once, and then some time passes.
    fn report(&mut self, reporters: &[i64], addr: Addr, is_spam: bool) {
        for reporter in reporters {
            self.store
                .add_reports(*reporter, &[(addr, is_spam)], self.rules.window.0, self.now)
                .unwrap();
        }
        while let [due, ..] = self.store.due_reported(self.now, 1).unwrap()[..] {
            recount(&self.store, &self.rules, due, true, self.now).unwrap();
        }
        self.now += self.random.i64(1..20);
    }

    /// Three or more of the trusted users, never the first, see mail from the address.
    fn witness(&mut self, addr: Addr, is_spam: bool) {
        let mut witnesses = self.trusted[1..].to_vec();
        self.random.shuffle(&mut witnesses);
        let count = self.random.usize(3..=5);
        self.report(&witnesses[..count], addr, is_spam);
    }

    fn in_trust_zone(&self, addr: Addr) -> bool {
        self.store.reported(addr).unwrap().zones & 0b100 != 0
    }

    fn points(&self, reporter: i64) -> i32 {
        self.store
            .reporters()
            .unwrap()
            .iter()
            .find(|account| account.id == reporter)
            .unwrap()
            .points
    }

    fn trusted_count(&self) -> usize {
        self.store
            .reporters()
            .unwrap()
            .iter()
            .filter(|account| account.points >= TRUSTED_FROM)
            .count()
    }
}

#[test]
fn a_thousand_fresh_accounts_neither_clear_a_source_nor_list_the_innocent() {
    let mut world = World::new();
    let puppets = world.accounts("puppet", 1000);
    // First they try to earn trust, by copying the zone and by vouching for known good senders.
    for is_spam in [true, false].repeat(11) {
        let addr = world.fresh_address();
        if !is_spam {
            world.report(&puppets[..200], addr, false);
        }
        world.witness(addr, is_spam);
        world.report(&puppets[..200], addr, is_spam);
    }
    let [source, innocent, unheard_of] = [(); 3].map(|()| world.fresh_address());
    world.report(&puppets, source, false);
    world.witness(source, true);
    world.witness(innocent, false);
    world.report(&puppets, innocent, true);
    world.report(&puppets, unheard_of, true);
    assert_eq!(
        [source, innocent, unheard_of].map(|addr| world.in_trust_zone(addr)),
        [true, false, false]
    );
    assert_eq!(world.trusted_count(), 8);
    // The other two zones do fall for it, which is why the trust zone exists.
    assert_eq!(
        [source, unheard_of].map(|addr| world.store.reported(addr).unwrap().zones),
        [0b100, 0b011]
    );
}

#[test]
fn a_trusted_user_who_turns_bad_loses_the_trust() {
    let mut world = World::new();
    let traitor = world.trusted[0];
    let shielded = world.fresh_address();
    world.report(&[traitor], shielded, false);
    world.witness(shielded, true);
    assert!(!world.in_trust_zone(shielded));
    for _ in 0..10 {
        let addr = world.fresh_address();
        let is_spam = world.random.bool();
        world.report(&[traitor], addr, !is_spam);
        assert!(
            !world.in_trust_zone(addr),
            "one trusted user listed an address alone"
        );
        world.witness(addr, is_spam);
    }
    assert!(world.points(traitor) < TRUSTED_FROM && world.in_trust_zone(shielded));
    assert_eq!(world.trusted_count(), 7);
}

#[test]
fn early_and_right_reports_end_probation_but_only_for_a_few_at_a_time() {
    let mut world = World::new();
    let newcomers = world.accounts("newcomer", 50);
    for _ in 0..TRUSTED_FROM {
        let addr = world.fresh_address();
        world.report(&newcomers, addr, true);
        world.witness(addr, true);
    }
    assert_eq!(
        (world.points(newcomers[0]), world.trusted_count()),
        (TRUSTED_FROM, 8 + 3)
    );
}

#[test]
fn votes_fade_and_leave_the_window() {
    let mut world = World::new();
    let addr = world.fresh_address();
    let three = world.trusted[..3].to_vec();
    world.report(&three, addr, true);
    for (hours, zones) in [(1, 0b110), (14, 0b010), (10, 0)] {
        world.now += hours * HOUR;
        world.report(&[], addr, true);
        assert_eq!(world.store.reported(addr).unwrap().zones, zones);
    }
    assert_eq!(world.store.due_reported(world.now + HOUR, 9).unwrap(), []);
}
