//! The sources that support listings.

use anyhow::Result;
use rusqlite::Row;

use super::Store;
use super::values::range_at;
use crate::base::clock::Time;
use crate::base::range::{Addr, Range};
use crate::policy::supporter::{Lane, Stage, Supporter};

macro_rules! select {
    ($rest:literal) => {
        concat!(
            "SELECT addr, last_hit, listed_first, listed_last, object_first, object_last, asked, inside_wider, ",
            "stage, detail, lane, due, attempts, turn, ticket FROM supporters ",
            $rest
        )
    };
}

mod queue;

fn read(row: &Row) -> rusqlite::Result<Supporter> {
    Ok(Supporter {
        addr: row.get(0)?,
        last_hit: row.get(1)?,
        listed: range_at(row, 2)?,
        object: row
            .get::<_, Option<Addr>>(4)?
            .map(|_| range_at(row, 4))
            .transpose()?,
        asked: row.get(6)?,
        inside_wider: row.get(7)?,
        stage: read_stage(row)?,
    })
}

fn read_stage(row: &Row) -> rusqlite::Result<Stage> {
    let detail: String = row.get(9)?;
    let lane = Lane::named(row.get_ref(10)?.as_str()?);
    let due = row.get::<_, Option<Time>>(11)?.unwrap_or(0);
    Ok(match (row.get_ref(8)?.as_str()?, lane) {
        ("asking", Lane::Registry(known)) => Stage::Asking(known),
        ("retrying", lane) => Stage::Retrying {
            lane,
            why: detail,
            attempts: row.get(12)?,
            due,
        },
        ("over-share", Lane::Registry(registry)) => Stage::OverShare { registry, due },
        ("awaiting-spf", _) => Stage::AwaitingSpf {
            domain: detail,
            due,
        },
        ("braked", _) => Stage::Braked { due },
        ("unregistered", _) => Stage::Unregistered { why: detail },
        ("placed", _) => Stage::Placed { object: detail },
        _ => Stage::Unasked,
    })
}

fn name_and_detail(stage: &Stage) -> (&'static str, &str) {
    match stage {
        Stage::Unasked => ("unasked", ""),
        Stage::Asking(_) => ("asking", ""),
        Stage::Retrying { why, .. } => ("retrying", why),
        Stage::OverShare { .. } => ("over-share", ""),
        Stage::AwaitingSpf { domain, .. } => ("awaiting-spf", domain),
        Stage::Braked { .. } => ("braked", ""),
        Stage::Unregistered { why } => ("unregistered", why),
        Stage::Placed { object } => ("placed", object),
    }
}

/// The keys of the hosts that overlap a range.
fn hosts_in(range: Range) -> (Addr, Addr) {
    (range.first.host().first, range.last)
}

impl Store {
    pub fn supporter(&self, addr: Addr) -> Result<Option<Supporter>> {
        self.row(select!("WHERE host = ?"), [addr.host().first], read)
    }

    pub fn supporters_in(&self, range: Range) -> Result<Vec<Supporter>> {
        self.rows(select!("WHERE host BETWEEN ? AND ?"), hosts_in(range), read)
    }

    /// The listings that have a supporter whose host a name spares.
    pub fn listings_with_named_supporters(&self) -> Result<Vec<Range>> {
        let sql = "SELECT DISTINCT listed_first, listed_last FROM cuts CROSS JOIN supporters
                   ON host = iif(substr(first, 1, 8) = zeroblob(8), first, unhex(hex(substr(first, 1, 8)) || hex(zeroblob(8))))
                   WHERE kind = 'name'";
        self.rows(sql, [], |row| range_at(row, 0))
    }

    /// The sources that support this very listing.
    pub fn supporters_of(&self, listed: Range) -> Result<Vec<Supporter>> {
        let mut sources = self.supporters_in(listed)?;
        sources.retain(|source| source.listed == listed);
        Ok(sources)
    }

    /// One of the sources that support this very listing.
    pub fn supporter_of(&self, listed: Range) -> Result<Option<Supporter>> {
        let sql = select!(
            "WHERE host BETWEEN ?1 AND ?2 AND listed_first = ?1 AND listed_last = ?2 LIMIT 1"
        );
        self.row(sql, (listed.first, listed.last), read)
    }

    /// The lowest source in `within` that belongs to `object` and has sent since `after`.
    pub fn first_supporter_of(
        &self,
        object: Range,
        within: Range,
        after: Time,
    ) -> Result<Option<Addr>> {
        let sql = "SELECT addr FROM supporters INDEXED BY sources_object
                   WHERE object_first = ? AND object_last = ? AND host BETWEEN ? AND ? AND last_hit > ?
                   AND (listed_first != object_first OR listed_last != object_last) LIMIT 1";
        self.row(
            sql,
            (object.first, object.last, within.first, within.last, after),
            |row| row.get(0),
        )
    }

    pub fn put_supporter(&self, supporter: &Supporter) -> Result<()> {
        let Supporter {
            addr,
            last_hit,
            listed,
            object,
            stage,
            asked,
            inside_wider,
        } = supporter;
        let (object_first, object_last) = object.map(|object| (object.first, object.last)).unzip();
        let (name, detail) = name_and_detail(stage);
        let (lane, due) = stage.queued().unzip();
        let place = self.place_in_queue(supporter)?;
        let sql = "INSERT INTO supporters (
                       host, addr, last_hit, listed_first, listed_last, object_first, object_last, asked, inside_wider,
                       stage, detail, lane, due, attempts, ticket, turn, network
                   ) VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14, ?15, ?16, ?17)
                   ON CONFLICT DO UPDATE SET
                       addr = ?2, last_hit = ?3, listed_first = ?4, listed_last = ?5, object_first = ?6, object_last = ?7,
                       asked = ?8, inside_wider = ?9, stage = ?10, detail = ?11, lane = ?12, due = ?13, attempts = ?14,
                       ticket = ?15, turn = ?16, network = ?17";
        let (host, attempts) = (addr.host().first, stage.attempts());
        let lane = lane.map_or("", Lane::name);
        let values = rusqlite::params![
            host,
            addr,
            last_hit,
            listed.first,
            listed.last,
            object_first,
            object_last,
            asked,
            inside_wider,
            name,
            detail,
            lane,
            due,
            attempts,
            place.ticket,
            place.turn,
            place.network,
        ];
        self.run(sql, values).map(drop)
    }

    pub(super) fn delete_supporters_of(&self, listed: Range) -> Result<()> {
        let sql = "DELETE FROM supporters WHERE host BETWEEN ?1 AND ?2 AND listed_first = ?1 AND listed_last = ?2";
        self.run(sql, (listed.first, listed.last)).map(drop)
    }

    /// Whether a live supporter of the listing lies outside one part of it.
    pub fn has_supporter_outside(&self, listed: Range, part: Range, after: Time) -> Result<bool> {
        let sql =
            "SELECT 1 FROM supporters WHERE host BETWEEN ?1 AND ?2 AND host NOT BETWEEN ?3 AND ?4
                   AND listed_first = ?1 AND listed_last = ?2 AND last_hit > ?5 LIMIT 1";
        Ok(self.number(
            sql,
            (listed.first, listed.last, part.first, part.last, after),
        )? == 1)
    }

    /// For each object around a host that is listed only in parts, the supporter that hit last.
    pub fn latest_supporters_of_parts_around(&self, host: Range) -> Result<Vec<Supporter>> {
        let widest = host.first.network(if host.is_v4() { 8 } else { 16 });
        let sql = "SELECT addr, max(last_hit) FROM supporters INDEXED BY sources_object
                   WHERE object_first BETWEEN ? AND ? AND object_last >= ?
                   AND (listed_first != object_first OR listed_last != object_last) GROUP BY object_first, object_last";
        let addrs = self.rows(sql, (widest.first, host.first, host.last), |row| row.get(0))?;
        addrs
            .into_iter()
            .filter_map(|addr| self.supporter(addr).transpose())
            .collect()
    }

    /// Only the latest `kept` are remembered.
    pub fn note_new_source(&self, at: Time, kept: i64) -> Result<()> {
        self.run("INSERT INTO recent_sources (at) VALUES (?)", [at])?;
        let oldest = self.connection.last_insert_rowid() - kept;
        self.run("DELETE FROM recent_sources WHERE id <= ?", [oldest])
            .map(drop)
    }

    /// When the first of the latest `count` new sources hit; `None` if there have not been so many.
    pub fn source_seen_before(&self, count: i64) -> Result<Option<Time>> {
        let sql =
            "SELECT at FROM recent_sources WHERE id = (SELECT max(id) FROM recent_sources) - ? + 1";
        self.row(sql, [count], |row| row.get(0))
    }

    pub fn delete_supporters_in(&self, range: Range) -> Result<()> {
        self.run(
            "DELETE FROM supporters WHERE host BETWEEN ? AND ?",
            hosts_in(range),
        )
        .map(drop)
    }

    /// Deletes the sources with no hit since `before` among the next `limit`, and returns their number.
    /// It scans one batch for each call, since an index on `last_hit` would cost every hit a write.
    pub(super) fn sweep_supporters(&self, before: Time, limit: usize) -> Result<usize> {
        let from = self.swept_until.get();
        let sql = "SELECT host FROM supporters WHERE host > ? ORDER BY host LIMIT 1 OFFSET ?";
        let until: Option<Addr> = self.row(sql, (from, limit as i64), |row| row.get(0))?;
        self.swept_until.set(until.unwrap_or(Addr(0)));
        let sql = "DELETE FROM supporters WHERE host > ? AND host <= ? AND last_hit < ?";
        self.run(sql, (from, until.unwrap_or(Addr(u128::MAX)), before))
    }

    pub fn mark_inside_wider(&self, range: Range) -> Result<()> {
        self.run(
            "UPDATE supporters SET inside_wider = 1 WHERE host BETWEEN ? AND ? AND NOT inside_wider",
            hosts_in(range),
        )
        .map(drop)
    }

    pub fn add_growth(&self, now: Time, amount: f64) -> Result<()> {
        self.run(
            "INSERT INTO growth VALUES (?1 / 60, ?2) ON CONFLICT DO UPDATE SET amount = amount + ?2",
            (now, amount),
        )
        .map(drop)
    }

    pub fn growth_in_last_hour(&self, now: Time) -> Result<f64> {
        let sql = "SELECT total(amount) FROM growth WHERE minute BETWEEN ?1 / 60 - 59 AND ?1 / 60";
        Ok(self.row(sql, [now], |row| row.get(0))?.unwrap_or_default())
    }
}
