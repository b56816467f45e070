//! Every address that the never-list is known to spare.

use std::sync::Arc;

use crate::base::digest;
use crate::base::names::Domain;
use crate::base::range::{Addr, Range};
use crate::base::range_map::RangeMap;
use crate::base::range_set::RangeSet;

/// The addresses that DNS spares come one at a time and can be very many, so they are kept apart
/// from the rules' ranges. Adding one copies neither.
#[derive(Clone, Default)]
pub struct Spared {
    by_rule: Arc<RangeSet>,
    /// Each with its confirmed reverse name or its allow-list.
    by_name: RangeMap<Domain>,
    fingerprint: i64,
}

impl From<RangeSet> for Spared {
    fn from(by_rule: RangeSet) -> Self {
        Self {
            fingerprint: digest::fingerprint(&format!("{by_rule:?}")),
            by_rule: Arc::new(by_rule),
            by_name: RangeMap::default(),
        }
    }
}

impl Spared {
    pub fn name(&self, addr: Addr) -> Option<&Domain> {
        self.by_name.get(addr).map(|(_, name)| name)
    }

    /// With `None`, no name spares the address any more.
    pub fn set_name(&mut self, addr: Addr, name: Option<Domain>) {
        if self.name(addr).is_some() != name.is_some() {
            self.fingerprint ^= digest::fingerprint(&addr.to_string());
        }
        self.by_name.splice(
            addr.into(),
            &Vec::from_iter(name.map(|name| (addr.into(), name))),
        );
    }

    /// The same for the same addresses, in whatever order they came.
    pub fn fingerprint(&self) -> i64 {
        self.fingerprint
    }

    pub fn contains(&self, addr: Addr) -> bool {
        self.by_rule.contains(addr) || self.name(addr).is_some()
    }

    /// What is left of the range, in order.
    pub fn cut(&self, range: Range) -> impl Iterator<Item = Range> + Send {
        self.by_rule
            .cut(range)
            .flat_map(|piece| self.by_name.cut(piece))
    }

    pub fn covers(&self, range: Range) -> bool {
        self.cut(range).next().is_none()
    }

    /// Whether any of the range is spared.
    pub fn cuts(&self, range: Range) -> bool {
        self.by_rule.cuts(range) || self.by_name.overlaps(range)
    }

    pub fn ranges(&self) -> impl Iterator<Item = Range> {
        self.by_rule
            .ranges()
            .iter()
            .copied()
            .chain(self.by_name.iter().map(|(host, _)| host))
    }

    /// At least the addresses that only one of the two spares.
    pub fn difference_with(&self, other: &Self) -> RangeSet {
        let named = RangeSet::from(self.by_name.differences(&other.by_name));
        if Arc::ptr_eq(&self.by_rule, &other.by_rule) {
            named
        } else {
            named.union(&self.by_rule.difference_with(&other.by_rule))
        }
    }
}
