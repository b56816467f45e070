//! The last good copy of each peer's vote zone.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::Store;
use super::values::{Json, range_at};
use crate::base::clock::Time;
use crate::base::names::{Domain, Mailbox};
use crate::base::range::{Addr, Range};
use crate::base::weight::Weight;

/// Of votes or names, in one step of a long change.
pub const BATCH: usize = 2000;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PeerCopy {
    pub server: String,
    pub serial: u32,
    pub contact: Option<Mailbox>,
    pub ranges: usize,
    /// When the peer last had this serial.
    pub confirmed: Time,
    /// The copy counts until then (RFC 1034 4.3.5).
    pub expires: Time,
    /// Its SOA's retry timer, in seconds.
    pub retry: i64,
    /// `work.max_records` and `work.max_share`, as they were when it passed them.
    pub limits: (u64, Weight),
    /// Present if its names are stored, so that a difference can be applied to it.
    #[serde(default)]
    pub bulk: Option<Bulk>,
    /// Whether its votes are part of the way to those of a later version.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_partial: bool,
    /// The last time that the peer's serial went back.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub setback: Option<Setback>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Setback {
    pub from: u32,
    pub to: u32,
    pub at: Time,
}

/// What the limits are held against.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bulk {
    pub records: u64,
    pub v4_addresses: u128,
    pub v6_addresses: u128,
}

/// Tells copies apart. Another server's zone may differ under the same serial.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Version {
    pub serial: u32,
    pub server: String,
}

impl PeerCopy {
    pub fn version(&self) -> Version {
        Version {
            serial: self.serial,
            server: self.server.clone(),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct PeerState {
    pub copy: Option<PeerCopy>,
    pub problem: Option<String>,
}

impl PeerState {
    pub fn live_copy(&self, now: Time) -> Option<&PeerCopy> {
        self.copy.as_ref().filter(|copy| now < copy.expires)
    }
}

/// What is left to write for a stored copy to have new votes. A zone changes little between transfers.
pub struct Exchange {
    gone: std::vec::IntoIter<Range>,
    new: std::vec::IntoIter<Range>,
}

impl Exchange {
    /// Both lists are sorted.
    pub fn between(before: &[Range], after: &[Range]) -> Self {
        let only_in = |one: &[Range], other: &[Range]| {
            let missing = one
                .iter()
                .filter(|range| other.binary_search(range).is_err());
            Vec::from_iter(missing.copied()).into_iter()
        };
        Self {
            gone: only_in(before, after),
            new: only_in(after, before),
        }
    }
}

impl Store {
    pub fn peer(&self, zone: &Domain) -> Result<PeerState> {
        let state = self.row(
            "SELECT copy, problem FROM peers WHERE zone = ?",
            [zone],
            |row| {
                Ok(PeerState {
                    copy: row.get::<_, Option<Json<_>>>(0)?.map(|json| json.0),
                    problem: row.get(1)?,
                })
            },
        );
        Ok(state?.unwrap_or_default())
    }

    pub fn put_peer(&self, zone: &Domain, state: &PeerState) -> Result<()> {
        let sql = "INSERT INTO peers VALUES (NULL, ?1, ?2, ?3) ON CONFLICT DO UPDATE SET copy = ?2, problem = ?3";
        self.run(sql, (zone, state.copy.as_ref().map(Json), &state.problem))
            .map(drop)
    }

    pub(super) fn peer_id(&self, zone: &Domain) -> Result<i64> {
        self.number("SELECT id FROM peers WHERE zone = ?", [zone])
    }

    /// In order.
    pub fn peer_votes(&self, zone: &Domain) -> Result<Vec<Range>> {
        self.rows(
            "SELECT first, last FROM peer_votes WHERE peer = ? ORDER BY first",
            [self.peer_id(zone)?],
            |row| range_at(row, 0),
        )
    }

    /// In order.
    pub fn peer_votes_overlapping(&self, zone: &Domain, range: Range) -> Result<Vec<Range>> {
        let sql = "SELECT first, last FROM peer_votes WHERE peer = ?1 AND first <= ?3 AND last >= ?2
                   AND first >= coalesce((SELECT max(first) FROM peer_votes WHERE peer = ?1 AND first <= ?2), ?2)";
        self.rows(sql, (self.peer_id(zone)?, range.first, range.last), |row| {
            range_at(row, 0)
        })
    }

    /// Both lists are sorted.
    pub fn exchange_peer_votes(
        &self,
        zone: &Domain,
        before: &[Range],
        votes: &[Range],
    ) -> Result<()> {
        let mut exchange = Exchange::between(before, votes);
        while self.exchange_some_votes(zone, &mut exchange)? {}
        Ok(())
    }

    /// Returns whether there is more to do. What goes, goes first, so that no two votes ever overlap.
    pub fn exchange_some_votes(&self, zone: &Domain, exchange: &mut Exchange) -> Result<bool> {
        let id = self.peer_id(zone)?;
        let mut delete = self
            .connection
            .prepare_cached("DELETE FROM peer_votes WHERE peer = ? AND first = ?")?;
        let mut insert = self
            .connection
            .prepare_cached("INSERT INTO peer_votes VALUES (?, ?, ?)")?;
        for _ in 0..BATCH {
            if let Some(gone) = exchange.gone.next() {
                delete.execute((id, gone.first))?;
            } else if let Some(new) = exchange.new.next() {
                insert.execute((id, new.first, new.last))?;
            } else {
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub fn peer_lists(&self, zone: &Domain, addr: Addr) -> Result<bool> {
        Ok(self.peer_vote_around(zone, addr)?.is_some())
    }

    /// The run of addresses around this one that a peer votes against.
    pub fn peer_vote_around(&self, zone: &Domain, addr: Addr) -> Result<Option<Range>> {
        let sql = "SELECT first, last FROM peer_votes WHERE peer = (SELECT id FROM peers WHERE zone = ?1) AND first <= ?2 ORDER BY first DESC LIMIT 1";
        let nearest = self.row(sql, (zone, addr), |row| super::values::range_at(row, 0))?;
        Ok(nearest.filter(|range| range.contains(addr)))
    }

    /// Where the peers' votes start inside a range.
    pub fn peer_vote_starts(&self, range: Range, limit: u32) -> Result<Vec<Addr>> {
        let sql = "SELECT DISTINCT first FROM peer_votes WHERE peer IN (SELECT id FROM peers) AND first > ? AND first <= ? LIMIT ?";
        self.rows(sql, (range.first, range.last, limit), |row| row.get(0))
    }

    /// Notes for each peer whether it has listed the source of a hit already.
    pub fn score_peers(&self, source: Addr, now: Time) -> Result<()> {
        let sql = "INSERT INTO peer_scores
                   SELECT id, ?1 / 86400, 1, coalesce((SELECT last >= ?2 FROM peer_votes WHERE peer = id AND first <= ?2 ORDER BY first DESC LIMIT 1), 0)
                   FROM peers WHERE copy IS NOT NULL
                   ON CONFLICT DO UPDATE SET hits = hits + 1, foreseen = foreseen + excluded.foreseen";
        if self.number("SELECT 1 FROM peers LIMIT 1", [])? == 1 {
            self.run(sql, (now, source))?;
        }
        Ok(())
    }

    /// The hits since a time, and how many of them the peer had foreseen.
    pub fn peer_score(&self, zone: &Domain, since: Time) -> Result<(u32, u32)> {
        let sql = "SELECT coalesce(sum(hits), 0), coalesce(sum(foreseen), 0) FROM peer_scores WHERE peer = ? AND day >= ? / 86400";
        Ok(self
            .row(sql, (self.peer_id(zone)?, since), |row| row.try_into())?
            .unwrap_or_default())
    }

    /// Deletes some of what is stored of other peers, and returns whether there may be more.
    pub fn forget_peers_except(&self, kept: &[Domain]) -> Result<bool> {
        // Its copy goes first, since the rest may be cut short.
        let sql = "UPDATE peers SET copy = NULL WHERE zone NOT IN (SELECT value FROM json_each(?)) RETURNING id, zone";
        let others: Vec<(i64, Domain)> = self.rows(sql, [Json(kept)], |row| row.try_into())?;
        let Some((id, zone)) = others.first() else {
            return Ok(false);
        };
        let sql = "DELETE FROM peer_votes WHERE peer = ?1 AND first IN (SELECT first FROM peer_votes WHERE peer = ?1 LIMIT ?2)";
        if self.run(sql, (id, BATCH as i64))? == 0 && !self.delete_some_peer_names(zone)? {
            self.run("DELETE FROM peer_scores WHERE peer = ?", [id])?;
            self.run("DELETE FROM peers WHERE id = ?", [id])?;
        }
        Ok(true)
    }
}
