//! What a peer's zone has at each address or prefix, which is what its votes are worked out from.

use anyhow::Result;

use super::Store;
use crate::base::names::Domain;

/// A name, by the leading labels that spell part of an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub is_v4: bool,
    /// As a plain number of 32 or 128 bits.
    pub start: u128,
    pub depth: u32,
}

/// How many records of each kind are at a place, or at names below it that spell no address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Records {
    pub delegations: u32,
    pub votes: u32,
    pub others: u32,
}

impl Place {
    /// Sorts as places do.
    fn key(self) -> Vec<u8> {
        let start = self.start.to_be_bytes();
        [
            &start[if self.is_v4 { 12 } else { 0 }..],
            &[self.depth as u8],
        ]
        .concat()
    }
}

impl Store {
    /// The places from one to another in the same family, in order.
    pub fn peer_names(
        &self,
        zone: &Domain,
        first: Place,
        last: Place,
    ) -> Result<Vec<(Place, Records)>> {
        let sql = "SELECT place, delegations, votes, others FROM peer_names WHERE peer = ? AND is_v4 = ? AND place BETWEEN ? AND ?";
        self.rows(
            sql,
            (self.peer_id(zone)?, first.is_v4, first.key(), last.key()),
            |row| {
                let key: Vec<u8> = row.get(0)?;
                let (depth, start) = key.split_last().unwrap_or((&0, &[]));
                let start = start
                    .iter()
                    .fold(0, |bits, byte| bits << 8 | u128::from(*byte));
                Ok((
                    Place {
                        start,
                        depth: (*depth).into(),
                        ..first
                    },
                    Records {
                        delegations: row.get(1)?,
                        votes: row.get(2)?,
                        others: row.get(3)?,
                    },
                ))
            },
        )
    }

    /// A place with no records is deleted.
    pub fn put_peer_names(&self, zone: &Domain, names: &[(Place, Records)]) -> Result<()> {
        let id = self.peer_id(zone)?;
        for (place, records) in names {
            if *records == Records::default() {
                self.run(
                    "DELETE FROM peer_names WHERE peer = ? AND is_v4 = ? AND place = ?",
                    (id, place.is_v4, place.key()),
                )?;
            } else {
                let values = (
                    id,
                    place.is_v4,
                    place.key(),
                    records.delegations,
                    records.votes,
                    records.others,
                );
                self.run(
                    "INSERT OR REPLACE INTO peer_names VALUES (?, ?, ?, ?, ?, ?)",
                    values,
                )?;
            }
        }
        Ok(())
    }

    /// Returns whether there were any.
    pub fn delete_some_peer_names(&self, zone: &Domain) -> Result<bool> {
        let sql = "DELETE FROM peer_names WHERE (peer, is_v4, place) IN (
                       SELECT peer, is_v4, place FROM peer_names WHERE peer = ? LIMIT ?)";
        Ok(self.run(sql, (self.peer_id(zone)?, super::peers::BATCH as i64))? > 0)
    }
}
