//! The holes that were cut in listings.

use anyhow::Result;

use super::Store;
use super::overlap::{self, class, overlaps};
use super::values::range_at;
use crate::base::range::Range;
use crate::base::range_set::RangeSet;

pub struct Hole {
    id: i64,
    pub range: Range,
    /// The range that was taken out, of which this hole is all or a remnant.
    pub cut: Range,
}

impl Store {
    pub fn holes_overlapping(&self, range: Range) -> Result<Vec<Hole>> {
        let sql = concat!(
            "SELECT first, last, cut_first, cut_last, rowid FROM holes WHERE ",
            overlaps!()
        );
        overlap::find(&self.connection, sql, range, |row| {
            Ok(Hole {
                range: range_at(row, 0)?,
                cut: range_at(row, 2)?,
                id: row.get(4)?,
            })
        })
    }

    pub fn hole_set(&self, range: Range) -> Result<RangeSet> {
        Ok(self
            .holes_overlapping(range)?
            .iter()
            .map(|hole| hole.range)
            .collect())
    }

    /// What wanted mail takes out of the listings in a range. A listing by hand wins.
    pub fn wanted_holes(&self, range: Range) -> Result<RangeSet> {
        let protected = self.protected_hosts(range)?;
        if protected.is_empty() {
            return Ok(RangeSet::default());
        }
        let listings = self.listings_overlapping(range)?;
        let held: RangeSet = listings
            .iter()
            .filter(|listing| listing.is_held())
            .map(|listing| listing.range)
            .collect();
        Ok(protected
            .into_iter()
            .flat_map(|host| held.cut(host))
            .collect())
    }

    /// All that delisting and wanted mail take out of the listings in a range.
    pub fn unlisted_parts(&self, range: Range) -> Result<RangeSet> {
        Ok(self.hole_set(range)?.union(&self.wanted_holes(range)?))
    }

    pub fn all_holes(&self) -> Result<RangeSet> {
        Ok(self
            .rows("SELECT first, last FROM holes", [], |row| range_at(row, 0))?
            .into())
    }

    pub fn add_hole(&self, range: Range, cut: Range) -> Result<()> {
        self.run(
            "INSERT INTO holes VALUES (?, ?, ?, ?, ?)",
            (range.first, range.last, class(range), cut.first, cut.last),
        )
        .map(drop)
    }

    /// Takes `filling` out of a hole.
    pub fn fill_hole(&self, hole: &Hole, filling: Range) -> Result<()> {
        self.run("DELETE FROM holes WHERE rowid = ?", [hole.id])?;
        RangeSet::from(vec![filling])
            .cut(hole.range)
            .try_for_each(|remnant| self.add_hole(remnant, hole.cut))
    }
}
