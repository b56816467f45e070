//! The real code, on a store in memory and with the time in hand.

use std::sync::Arc;

use anyhow::Result;

use super::model::Answer;
use super::{PLACES, Place, START, Span, Step, object_around};
use crate::base::clock::Time;
use crate::base::digest;
use crate::base::range::{Addr, Range};
use crate::mail::envelope::Envelope;
use crate::policy::config::Config;
use crate::policy::cover::Cover;
use crate::policy::delist::action::Removal;
use crate::policy::hit::Hit;
use crate::policy::judge::NameCheck;
use crate::policy::live::Live;
use crate::policy::never::{NeverRule, parse_rule};
use crate::policy::registry::lookup::Lookup;
use crate::policy::registry::object::Object;
use crate::policy::settings::Settings;
use crate::policy::wanted::WantedMessage;
use crate::store::Store;
use crate::store::db::Observer;
use crate::store::name_checks::CheckReason;
use crate::work::explain::Explanation;
use crate::work::listing::manual::{self, Order};
use crate::work::listing::purge::{self, Selection};
use crate::work::listing::{expiry, hits, holes, protection, widening};
use crate::work::reload;
use crate::work::replay::simulation;
use crate::zone::publisher::Publisher;
use crate::zone::{Zones, votes};

const CONFIG: &str = "state_dir = '/nonexistent'
    zone = { domain = 'd.test', nameservers = ['n.test'], contact = 'c@d.test' }
    listing = { never_list = [], max_lifetime = '7d' }";
const NAME_RULE: &str = "rdns:*.big.example";

pub struct Node {
    store: Store,
    daemon: Daemon,
    is_v6: bool,
    now: Time,
    messages: u32,
}

/// What a restart loses.
struct Daemon {
    live: Arc<Live>,
    zones: Arc<Zones>,
    publisher: Publisher,
}

fn settings() -> Settings {
    let file = "trapline.toml".as_ref();
    Settings::with_rules(Config::parse(CONFIG, file).unwrap(), file).unwrap()
}

impl Daemon {
    fn start(store: &Store, now: Time) -> Self {
        let live = reload::load(settings(), store).unwrap();
        reload::catch_up(store, &live, now).unwrap();
        let zones = Arc::new(Zones::new(&live.settings().config));
        let mut publisher = Publisher::new(live.clone(), zones.clone());
        publisher.start(store).unwrap();
        Self {
            live,
            zones,
            publisher,
        }
    }
}

impl Node {
    pub fn new(is_v6: bool) -> Self {
        let store = Store::in_memory();
        store
            .add_never_rule(&parse_rule(NAME_RULE).unwrap())
            .unwrap();
        Self {
            daemon: Daemon::start(&store, START),
            store,
            is_v6,
            now: START,
            messages: 0,
        }
    }

    fn addr(&self, place: Place) -> Addr {
        match self.is_v6 {
            true => Addr(0x2001_0db8 << 96 | u128::from(place) << 64 | 1),
            false => Addr::v4(0xcb00_7100 + u32::from(place)),
        }
    }

    fn range(&self, (first, last): Span) -> Range {
        self.addr(first).host().joined_with(self.addr(last).host())
    }

    fn span(&self, range: Range) -> Span {
        let place = |addr: Addr| (addr.0 >> if self.is_v6 { 64 } else { 0 }) as Place;
        (place(range.first), place(range.last))
    }

    /// Takes a step, and then does what the daemon's timers and queues would.
    pub fn take(&mut self, step: Step, has_sparing_name: impl Fn(Place) -> bool) {
        self.messages += 1;
        if let Step::Pass(length) = step {
            self.now += length;
        }
        let name_of = |place| match has_sparing_name(place) {
            true => NameCheck::Spares("out.big.example".parse().unwrap()),
            false => NameCheck::Clear,
        };
        // Time passes as it does for a daemon that looks at the clock all the while.
        self.commit(|node| node.store.note_clock(node.now, &[]));
        if matches!(step, Step::Restart) {
            self.daemon = Daemon::start(&self.store, self.now);
        }
        self.commit(|node| node.act(step, name_of));
        self.commit(|node| node.tidy(name_of));
        self.store.assert_totals_equal_a_recount();
    }

    fn commit(&mut self, work: impl FnOnce(&Self) -> Result<()>) {
        self.store.transact(self.now, |_| work(self)).unwrap();
        self.daemon.publisher.observe(&self.store);
    }

    fn act(&self, step: Step, name_of: impl Fn(Place) -> NameCheck) -> Result<()> {
        let (store, now, live) = (&self.store, self.now, &self.daemon.live);
        let (policy, never) = (&live.settings().config.listing, &live.never());
        let digest = digest::of([self.messages.to_string()]);
        match step {
            Step::Hit {
                place,
                age,
                on_bad_trap,
            } => {
                let trap = if on_bad_trap {
                    "bad@d.test"
                } else {
                    "trap@d.test"
                };
                let hit = Hit {
                    digest,
                    received: now - age,
                    source: Some(self.addr(place)),
                    dismissal: None,
                    excuse: None,
                    envelope: Envelope {
                        sender: None,
                        recipients: vec![trap.into()],
                    },
                    head: Vec::new(),
                };
                hits::record_with(store, policy, never, &hit, &name_of(place).into(), now).map(drop)
            }
            Step::RegistryAnswer(place) => {
                let lookup = Lookup::Range(Object::new(self.range(object_around(place))));
                widening::apply(store, policy, never, self.addr(place), &lookup, now)
            }
            Step::Wanted(place) => {
                let message = WantedMessage {
                    digest,
                    source: self.addr(place),
                    received: now,
                    domain: None,
                    has_passed: false,
                };
                protection::teach(store, policy, &message, now).map(drop)
            }
            Step::Forget(place) => protection::forget(store, policy, self.addr(place).host(), now),
            Step::Add(span, length) => {
                let order = Order {
                    until: length.map(|length| now + length),
                    ..Order::default()
                };
                manual::add(store, policy, self.range(span), &order, now)
            }
            Step::Remove(span) => manual::remove(store, self.range(span), "", now).map(drop),
            Step::Delist { listed, scope } => {
                let removal = Removal {
                    listed: self.range(listed),
                    scope: self.range(scope),
                };
                holes::delist(store, removal, "", now)
            }
            Step::PurgeBadTrap => {
                let selection = Selection {
                    trap: "bad@d.test".parse().ok(),
                    from: 0,
                    until: now,
                };
                purge::run(store, policy, &selection, now).map(drop)
            }
            Step::ToggleRange(span) => self.toggle(&NeverRule::Range(self.range(span))),
            Step::ToggleNameRule => self.toggle(&parse_rule(NAME_RULE).unwrap()),
            Step::Rename(_) | Step::Restart | Step::Pass(_) => Ok(()),
        }
    }

    fn toggle(&self, rule: &NeverRule) -> Result<()> {
        if !self.store.remove_never_rule(rule)? {
            self.store.add_never_rule(rule)?;
        }
        let live = self.daemon.live.clone();
        reload::put_in_force(&self.store, live, Some(settings()), self.now)
    }

    fn tidy(&self, name_of: impl Fn(Place) -> NameCheck) -> Result<()> {
        let (store, now, live) = (&self.store, self.now, &self.daemon.live);
        let config = &live.settings().config;
        let policy = &config.listing;
        expiry::catch_up(store, policy, now)?;
        for check in store.due_name_checks(CheckReason::Hit, now, u32::MAX)? {
            let findings = name_of(self.span(check.addr.into()).0).into();
            hits::settle_waiting(store, policy, &live.never(), check.addr, &findings, 0, now)?;
        }
        while store.prune(config, now)? {}
        Ok(())
    }

    fn for_each_place<T>(&self, ask: impl Fn(Addr) -> T) -> Vec<T> {
        (0..PLACES).map(|place| ask(self.addr(place))).collect()
    }

    fn answer(&self, cover: Option<Cover>) -> Answer {
        match cover {
            None => Answer::Clear,
            Some(Cover::Listed(listing)) => Answer::Listed(self.span(listing.range)),
            Some(Cover::CutOut(_, kind)) => Answer::CutOut(kind),
        }
    }

    pub fn why(&self) -> Vec<Answer> {
        self.for_each_place(|addr| {
            let explanation = Explanation::gather(&self.store, &self.daemon.live, addr, self.now);
            self.answer(explanation.unwrap().cover())
        })
    }

    /// `None` if history cannot tell.
    pub fn why_at(&self, time: Time) -> Option<Vec<Answer>> {
        let answers = self.for_each_place(|addr| {
            let survey = self.store.survey_at(addr.into(), time).unwrap()?;
            Some(self.answer(survey.cover(addr)))
        });
        answers.into_iter().collect()
    }

    /// For each reader and place, the listing that it names.
    pub fn other_readers(&self) -> [(&str, Vec<Option<Span>>); 4] {
        let (store, never) = (&self.store, &self.daemon.live.never());
        let served = &self.daemon.zones.view.load().votes;
        let exported = votes::load(store, &store.zone_cuts(never).unwrap()).unwrap();
        // Incremental transfers rely on the very same segments.
        assert!(served.iter().eq(exported.iter()));
        let survey = store.survey(never, self.range((0, PLACES - 1))).unwrap();
        let listed = survey.listed();
        let named = |ask: &dyn Fn(Addr) -> Option<Range>| {
            self.for_each_place(|addr| ask(addr).map(|range| self.span(range)))
        };
        let in_range = |addr| {
            listed
                .contains(addr)
                .then(|| survey.listing_of(addr).unwrap().range)
        };
        [
            ("DNS", named(&|addr| Some(served.get(addr)?.listed))),
            ("export", named(&|addr| Some(exported.get(addr)?.listed))),
            ("why RANGE", named(&in_range)),
            (
                "replay",
                named(&|addr| simulation::blocking(store, never, addr).unwrap()),
            ),
        ]
    }

    pub fn exempt(&self) -> Vec<bool> {
        let view = self.daemon.zones.view.load();
        self.for_each_place(|addr| view.exempt.contains(addr))
    }
}
