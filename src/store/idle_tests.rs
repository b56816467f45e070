//! What the daemon asks again and again while nothing is due must not grow with the store.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use anyhow::Result;

use super::Store;
use super::name_checks::CheckReason;
use crate::base::clock::Time;
use crate::policy::config::Config;
use crate::policy::supporter::Lane;

const NOW: Time = 1_800_000_000;

/// Each table that can grow has this many rows, whose times all lie just ahead.
fn store_with(rows: u32) -> Store {
    let store = Store::in_memory();
    let sql = "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT IN ('sqlite_sequence', 'clock_jumps')";
    let tables: Vec<String> = store.rows(sql, [], |row| row.get(0)).unwrap();
    for table in tables {
        let sql = "SELECT name, type FROM pragma_table_info(?)";
        let columns: Vec<(String, String)> =
            store.rows(sql, [&table], |row| row.try_into()).unwrap();
        let values: Vec<_> = columns
            .iter()
            .map(|(name, kind)| match (name.as_str(), kind.as_str()) {
                ("folder" | "inside_wider", _) => "0".into(),
                ("lane", _) => "'local'".into(),
                ("reason", _) => "'hit'".into(),
                ("due", _) => format!("{NOW} + 1"),
                (_, "BLOB") => "CAST(printf('%016d', number) AS BLOB)".into(),
                _ => format!("{NOW} + number"),
            })
            .collect();
        let fill = format!(
            "WITH RECURSIVE numbers (number) AS (SELECT 1 UNION ALL SELECT number + 1 FROM numbers LIMIT {rows})
             INSERT INTO {table} SELECT {} FROM numbers",
            values.join(", ")
        );
        store.run(&fill, []).unwrap();
    }
    store
}

type Question = fn(&Store) -> Result<bool>;

impl Store {
    /// The steps that SQLite's virtual machine takes for some work.
    pub fn steps_of(&mut self, work: impl FnOnce(&Store)) -> u32 {
        let steps = Arc::new(AtomicU32::new(0));
        let counter = steps.clone();
        let count = move || {
            counter.fetch_add(1, Ordering::Relaxed);
            false
        };
        self.connection.progress_handler(1, Some(count)).unwrap();
        work(self);
        steps.load(Ordering::Relaxed)
    }
}

fn prune(store: &Store) -> Result<bool> {
    let config = "state_dir = 's'\nzone = { domain = 'd.test', nameservers = ['n.test'], contact = 'c@d.test' }";
    store.prune(&Config::parse(config, "t".as_ref())?, NOW)
}

#[test]
fn finding_nothing_to_do_takes_no_longer_in_a_larger_store() {
    let questions: [(&str, Question); _] = [
        ("prune", prune),
        ("expiry", |store| {
            Ok(!store.expired_listings(NOW, 9)?.is_empty())
        }),
        ("outlasting", |store| {
            Ok(!store.outlasting_listings(NOW, 9)?.is_empty())
        }),
        ("hits", |store| {
            Ok(!store.due_name_checks(CheckReason::Hit, NOW, 9)?.is_empty())
        }),
        ("sources", |store| {
            Ok(!store.due_supporters(Lane::Local, NOW, 9)?.is_empty())
        }),
        ("names", |store| Ok(!store.expired_cuts(NOW, 9)?.is_empty())),
        ("senders", |store| {
            Ok(!store.due_wanted_senders(NOW, 9)?.is_empty())
        }),
        ("inbox", |store| Ok(!store.due_incoming(NOW, 9)?.is_empty())),
        ("outbox", |store| Ok(!store.due_letters(NOW, 9)?.is_empty())),
        ("reports", |store| {
            Ok(!store.due_reported(NOW, 9)?.is_empty())
        }),
    ];
    // Both are larger than a batch, which some work goes through in turns.
    let mut stores = [2500, 5000].map(store_with);
    for (name, question) in questions {
        let finds_nothing = |store: &Store| assert!(!question(store).unwrap());
        let [small, large] = stores.each_mut().map(|store| store.steps_of(finds_nothing));
        assert!(
            small > 0 && large < small + 1000,
            "{name}: {small} steps grew to {large}"
        );
    }
}
