//! The listings, the cuts, their events and their history. Anything may read them, but only a
//! [`Ledger`] writes them, and it never writes one without the others.

mod cuts;
mod event_places;
pub mod events;
mod history;
mod listings;
mod redating;

use std::collections::HashSet;

use anyhow::{Result, ensure};

use self::events::Change;
use super::Store;
use crate::base::clock::Time;
use crate::base::range::Range;
use crate::base::range_set::RangeSet;
use crate::policy::cut::{Cut, CutKind, Cuts, Exempt, Ground};
use crate::policy::listing::Listing;
use crate::policy::never::NeverList;
use crate::policy::survey::Survey;

/// Writes within the open transaction, and at one time. It decides nothing.
#[derive(Clone, Copy)]
pub struct Ledger<'a> {
    store: &'a Store,
    now: Time,
    /// When the changes take effect in history.
    effective: Time,
}

impl Store {
    pub fn ledger(&self, now: Time) -> Result<Ledger<'_>> {
        ensure!(
            !self.connection.is_autocommit(),
            "the ledger is written only in a transaction"
        );
        Ok(Ledger {
            store: self,
            now,
            effective: now,
        })
    }

    /// What is committed in a range. The never-list's rules come from the caller, since a command
    /// may have read newer ones than the daemon.
    pub fn survey(&self, never: &NeverList, window: Range) -> Result<Survey> {
        let cuts = self.cuts_around(never, window)?;
        Ok(Survey::new(
            window,
            self.listings_overlapping(window)?,
            cuts,
        ))
    }

    /// The cuts of [`Store::survey`], without reading any listing.
    pub fn exempt(&self, never: &NeverList, window: Range) -> Result<Exempt> {
        Ok(Cuts::of(&self.cuts_around(never, window)?).exempt)
    }

    fn cuts_around(&self, never: &NeverList, window: Range) -> Result<Vec<Cut>> {
        let mut cuts = never.cuts_overlapping(window);
        for kind in [
            CutKind::Name,
            CutKind::TakenOut,
            CutKind::Wanted,
            CutKind::Domain,
        ] {
            cuts.extend(self.cuts_overlapping(kind, window)?);
        }
        cuts.retain(|cut| never.upholds(cut));
        Ok(cuts)
    }

    /// Whether the cuts that history is made from follow these rules.
    pub fn has_recorded(&self, never: &NeverList) -> Result<bool> {
        Ok(self.history_begins()?.is_some() && self.meta("never_recorded")? == never.fingerprint())
    }
}

impl Ledger<'_> {
    /// For an end that was due at `time`, and is only noticed now.
    pub fn due_at(self, time: Time) -> Self {
        Self {
            effective: time.min(self.now),
            ..self
        }
    }

    /// Makes a listing, or replaces the one of the same range.
    pub fn list(&self, listing: &Listing, change: Change, cause: &str) -> Result<()> {
        if let Some(earlier) = self.store.listing(listing.range)?
            && (earlier.outline() != listing.outline() || earlier.note != listing.note)
        {
            self.store.archive_listing(&earlier, self.effective)?;
        }
        self.store.put_listing(listing)?;
        self.record(change, listing.range, cause)
    }

    /// Tells of a listing that is made and absorbed in one transaction, and so is never stored.
    pub fn mention(&self, range: Range, change: Change, cause: &str) -> Result<()> {
        self.record(change, range, cause)
    }

    /// Ends a listing, and all that existed only for its sake.
    pub fn end(&self, range: Range, change: Change, cause: &str) -> Result<()> {
        let store = self.store;
        let Some(listing) = store.listing(range)? else {
            return Ok(());
        };
        store.archive_listing(&listing, self.effective)?;
        store.delete_listing(range)?;
        // Its administrator's request goes on to cover the parts.
        if change != Change::Narrowed {
            store.close_requests(range)?;
        }
        store.delete_supporters_of(range)?;
        for cut in store.cuts_overlapping(CutKind::TakenOut, range)? {
            let around = store.listings_overlapping(cut.range)?;
            let still_listed: RangeSet = around.iter().map(|listing| listing.range).collect();
            let in_ended = cut.range.overlap(range).into_iter();
            let needless: RangeSet = in_ended.flat_map(|part| still_listed.cut(part)).collect();
            if !needless.is_empty() {
                // Not backdated, since a listing that ends in the same round may have needed it longer.
                self.store.ledger(self.now)?.shrink(&cut, &needless)?;
            }
        }
        self.record(change, range, cause)
    }

    /// Makes a cut. Making it again only puts off its expiry, if it has one.
    pub fn cut(&self, cut: &Cut, change: Change, cause: &str) -> Result<()> {
        if self.store.put_cut(cut, self.now, cut.expiry(self.now))? {
            self.record(change, cut.range, cause)?;
        }
        Ok(())
    }

    /// Ends what a cut has of `part`.
    pub fn fill(&self, cut: &Cut, part: Range, change: Change, cause: &str) -> Result<()> {
        let Some(filled) = cut.range.overlap(part) else {
            return Ok(());
        };
        self.shrink(cut, &vec![filled].into())?;
        self.record(change, filled, cause)
    }

    /// Makes the cuts follow the never-list's rules. History begins with the first call, since
    /// before that nothing says what the rules were.
    pub fn follow_never_list(&self, never: &NeverList) -> Result<()> {
        let store = self.store;

        let is_first = store.begin_history(self.now)?;
        // The rules can have very many ranges, of which few touch a listing.
        let tell =
            |change, range, cause: &str| match is_first || !store.any_listing_overlaps(range)? {
                true => Ok(()),
                false => self.record(change, range, cause),
            };
        let mut unrecorded: HashSet<Cut> = never.cuts().collect();
        for cut in store.all_cuts(CutKind::NeverList)? {
            if !unrecorded.remove(&cut) {
                store.retire_cut(&cut, self.now)?;
                tell(Change::Unspared, cut.range, "the never-list has changed")?;
            }
        }
        for cut in never.cuts().filter(|cut| unrecorded.contains(cut)) {
            store.put_cut(&cut, self.now, None)?;
            if let Ground::NeverList(why) = &cut.ground {
                tell(Change::Spared, cut.range, why)?;
            }
        }
        for cut in store.all_cuts(CutKind::Name)? {
            if !never.upholds(&cut) {
                let cause = "no rule of the never-list spares its name any more";
                self.fill(&cut, cut.range, Change::Unspared, cause)?;
            }
        }
        store.set_meta("never_recorded", never.fingerprint())
    }

    fn shrink(&self, cut: &Cut, by: &RangeSet) -> Result<()> {
        self.store.retire_cut(cut, self.effective)?;
        for range in by.cut(cut.range) {
            let remnant = Cut {
                range,
                ground: cut.ground.clone(),
            };
            self.store.put_cut(&remnant, self.effective, None)?;
        }
        Ok(())
    }

    fn record(&self, change: Change, range: Range, cause: &str) -> Result<()> {
        self.store.record_event(self.now, change, range, cause)
    }
}
