//! Trap hits: the evidence.

use anyhow::Result;
use rusqlite::Row;

use super::Store;
use crate::base::clock::Time;
use crate::base::range::{Addr, Range};
use crate::base::text;
use crate::mail::excuse::Excuse;
use crate::policy::delist::letter::{MAX_SENDERS, Sender};
use crate::policy::hit::Hit;
use crate::policy::listing::Decision;

#[derive(Clone, Debug)]
pub struct StoredHit {
    pub id: i64,
    pub received: Time,
    pub source: Addr,
    pub decision: Decision,
    pub excuse: Option<Excuse>,
    /// Whether the counts have it already, though it waits to be judged again.
    pub is_counted: bool,
    pub sender: Option<String>,
    pub recipients: Vec<String>,
}

macro_rules! select {
    ($($rest:tt)*) => {
        concat!(
            "SELECT id, received, source, outcome, reason, is_counted, sender, recipients, excuse FROM hits ",
            $($rest)*
        )
    };
}

/// The hits that speak against their source, or may yet.
macro_rules! is_evidence {
    () => {
        "(outcome IN ('listed', 'waiting', 'wanted-sender') OR (excuse IS NOT NULL AND outcome != 'purged'))"
    };
}

fn read(row: &Row) -> rusqlite::Result<StoredHit> {
    Ok(StoredHit {
        id: row.get(0)?,
        received: row.get(1)?,
        source: row.get(2)?,
        decision: Decision {
            outcome: row.get(3)?,
            reason: row.get(4)?,
        },
        excuse: row.get(8)?,
        is_counted: row.get(5)?,
        sender: row.get(6)?,
        recipients: row.get::<_, String>(7)?.lines().map(Into::into).collect(),
    })
}

impl Store {
    /// Returns the hit's id, or `None` if the message is already there.
    pub fn add_hit(&self, hit: &Hit, decision: &Decision, now: Time) -> Result<Option<i64>> {
        let sql = "INSERT INTO hits (digest, recorded, received, source, outcome, reason, sender, recipients, head, excuse)
                   VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING";
        let sender = &hit.envelope.sender;
        let recipients = hit.envelope.recipients.join("\n");
        let values = (
            hit.digest,
            now,
            hit.received,
            hit.source,
            decision.outcome,
            &decision.reason,
            sender,
            recipients,
            &hit.head,
            hit.excuse,
        );
        Ok((self.run(sql, values)? == 1).then(|| self.connection.last_insert_rowid()))
    }

    pub fn hit(&self, id: i64) -> Result<Option<StoredHit>> {
        self.row(select!("WHERE id = ? AND source IS NOT NULL"), [id], read)
    }

    /// The header block as text, whatever its encoding.
    pub fn hit_head(&self, id: i64) -> Result<String> {
        let head: Option<Vec<u8>> =
            self.row("SELECT head FROM hits WHERE id = ?", [id], |row| row.get(0))?;
        Ok(text::decode_loosely(&head.unwrap_or_default()).into_owned())
    }

    pub fn decide_hit(&self, id: i64, decision: &Decision) -> Result<()> {
        let sql = "UPDATE hits SET outcome = ?, reason = ? WHERE id = ?";
        self.run(sql, (decision.outcome, &decision.reason, id))
            .map(drop)
    }

    /// Makes a hit that has been judged wait again.
    pub fn reopen_hit(&self, id: i64, reason: &str) -> Result<()> {
        let sql = "UPDATE hits SET outcome = 'waiting', reason = ?, is_counted = 1 WHERE id = ?";
        self.run(sql, (reason, id)).map(drop)
    }

    pub fn waiting_hits_from(&self, source: Addr) -> Result<Vec<StoredHit>> {
        self.rows(
            select!("INDEXED BY hits_waiting WHERE source = ? AND outcome = 'waiting'"),
            [source],
            read,
        )
    }

    /// How many excused hits came from a range after `after`, up to `limit`.
    pub fn excused_hit_count(&self, range: Range, after: Time, limit: u32) -> Result<u32> {
        let sql = "SELECT count(*) FROM (SELECT 1 FROM hits INDEXED BY hits_excused
                   WHERE source BETWEEN ? AND ? AND received > ? AND excuse IS NOT NULL AND outcome != 'purged' LIMIT ?)";
        Ok(self.number(sql, (range.first, range.last, after, limit))? as u32)
    }

    /// The lowest source in a range that has sent an excused hit after `after`.
    pub fn first_excused_source(&self, range: Range, after: Time) -> Result<Option<Addr>> {
        let sql = "SELECT source FROM hits INDEXED BY hits_excused
                   WHERE source BETWEEN ? AND ? AND received > ? AND excuse IS NOT NULL AND outcome != 'purged' LIMIT 1";
        self.row(sql, (range.first, range.last, after), |row| row.get(0))
    }

    /// How many hits without an excuse speak against a range after `after`, up to `limit`.
    pub fn plain_evidence_count(&self, range: Range, after: Time, limit: u32) -> Result<u32> {
        let sql = concat!(
            "SELECT count(*) FROM (SELECT 1 FROM hits WHERE source BETWEEN ? AND ? AND received > ? AND excuse IS NULL AND ",
            is_evidence!(),
            " LIMIT ?)"
        );
        Ok(self.number(sql, (range.first, range.last, after, limit))? as u32)
    }

    /// All hits from a range after `after`, whatever became of them, up to `limit`. It is quick, since
    /// it reads only an index.
    pub fn hit_count(&self, range: Range, after: Time, limit: u32) -> Result<u32> {
        let sql = "SELECT count(*) FROM (SELECT 1 FROM hits WHERE source BETWEEN ? AND ? AND received > ? LIMIT ?)";
        Ok(self.number(sql, (range.first, range.last, after, limit))? as u32)
    }

    /// The hit after `after` that says most against a range: the latest plain one, or else the
    /// latest excused one.
    pub fn weightiest_hit(&self, range: Range, after: Time) -> Result<Option<StoredHit>> {
        let sql = select!(
            "WHERE source BETWEEN ? AND ? AND received > ? AND ",
            is_evidence!(),
            " ORDER BY excuse IS NOT NULL, received DESC LIMIT 1"
        );
        self.row(sql, (range.first, range.last, after), read)
    }

    pub fn waiting_hit_count(&self) -> Result<i64> {
        self.number(
            "SELECT count(*) FROM hits INDEXED BY hits_waiting WHERE outcome = 'waiting'",
            [],
        )
    }

    /// The latest hits from a range up to `until`, newest first.
    pub fn hits_from(&self, range: Range, until: Time, limit: u32) -> Result<Vec<StoredHit>> {
        let sql = select!(
            "WHERE id IN (SELECT id FROM hits WHERE source BETWEEN ? AND ? AND received <= ? ORDER BY received DESC, id DESC LIMIT ?) ORDER BY received DESC, id DESC"
        );
        self.rows(sql, (range.first, range.last, until, limit), read)
    }

    /// Who sent the hits that listed something in a range, by day, the latest first.
    pub fn senders_in(&self, range: Range, after: Time) -> Result<Vec<Sender>> {
        let sql = "SELECT source, received / 86400 * 86400 AS day, count(*) FROM hits
                   WHERE source BETWEEN ? AND ? AND received > ? AND outcome = 'listed'
                   GROUP BY source, day ORDER BY day DESC, source LIMIT ?";
        self.rows(
            sql,
            (range.first, range.last, after, MAX_SENDERS as i64 + 1),
            |row| {
                Ok(Sender {
                    address: row.get(0)?,
                    day: crate::base::clock::show_day(row.get(1)?),
                    messages: row.get(2)?,
                })
            },
        )
    }

    /// When the latest hit that counts, or may yet count, came from the range.
    pub fn last_counted_hit(&self, range: Range) -> Result<Option<Time>> {
        let sql = "SELECT max(received) FROM hits WHERE source BETWEEN ? AND ? AND outcome IN ('listed', 'waiting')";
        Ok(self
            .row(sql, (range.first, range.last), |row| row.get(0))?
            .flatten())
    }

    /// Visits the hits received in a period that count, or may yet count, the oldest first.
    pub fn each_counted_hit(
        &self,
        from: Time,
        until: Time,
        mut visit: impl FnMut(StoredHit) -> Result<()>,
    ) -> Result<()> {
        let sql = select!(
            "NOT INDEXED WHERE received BETWEEN ? AND ? AND ",
            is_evidence!()
        );
        let mut statement = self.connection.prepare(sql)?;
        let mut hits = statement.query_map((from, until), read)?;
        hits.try_for_each(|hit| visit(hit?))
    }

    /// The hits that were recorded by a clock ahead of `now`, and found too old only by that.
    pub fn hits_misjudged_as_old(&self, now: Time, oldest: Time) -> Result<Vec<StoredHit>> {
        self.rows(
            select!(
                "INDEXED BY hits_age WHERE recorded > ? AND received > ? AND outcome = 'too-old'"
            ),
            (now, oldest),
            read,
        )
    }

    /// The latest plain hit that listed its source in a range.
    pub fn last_listed_hit(&self, range: Range) -> Result<Option<StoredHit>> {
        let sql = select!(
            "WHERE source BETWEEN ? AND ? AND outcome = 'listed' AND excuse IS NULL ORDER BY received DESC LIMIT 1"
        );
        self.row(sql, (range.first, range.last), read)
    }

    /// Among the latest `sample` hits: the commonest source, and its hits.
    pub fn commonest_source(&self, sample: u32) -> Result<Option<(Addr, i64)>> {
        let sql = "SELECT source, count(*) FROM (SELECT source FROM hits ORDER BY id DESC LIMIT ?)
                   WHERE source IS NOT NULL GROUP BY source ORDER BY 2 DESC LIMIT 1";
        self.row(sql, [sample], |row| row.try_into())
    }

    /// Among the latest `sample` hits: how many had no source, how many there are, and the last
    /// reason for having none.
    pub fn hits_without_source(&self, sample: u32) -> Result<(i64, i64, String)> {
        let sql = "WITH latest AS (SELECT id, outcome, reason FROM hits ORDER BY id DESC LIMIT ?)
                   SELECT count(*) FILTER (WHERE outcome = 'no-source'), count(*),
                          coalesce((SELECT reason FROM latest WHERE outcome = 'no-source' ORDER BY id DESC), '')
                   FROM latest";
        Ok(self
            .row(sql, [sample], |row| row.try_into())?
            .unwrap_or_default())
    }
}
