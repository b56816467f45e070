//! The queue of addresses about which DNS is to be asked, for the never-list.

use anyhow::Result;

use super::Store;
use super::values::stored_as_text;
use crate::base::clock::Time;
use crate::base::range::Addr;

/// The most urgent first.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumString, strum::VariantArray,
)]
#[strum(serialize_all = "kebab-case")]
pub enum CheckReason {
    /// Trap hits wait for the answer.
    Hit,
    /// It was listed though DNS could not tell.
    Unanswered,
    /// Statistical reports would list it.
    Reported,
    /// The rules about names have changed since it was listed.
    NewRules,
}

stored_as_text!(CheckReason);

#[derive(Clone, Copy, Debug)]
pub struct QueuedCheck {
    pub addr: Addr,
    pub reason: CheckReason,
    pub since: Time,
    pub attempts: u32,
}

impl Store {
    /// A check that is queued already keeps its age, and is due no later than this.
    pub fn queue_name_check(
        &self,
        addr: Addr,
        reason: CheckReason,
        now: Time,
        due: Time,
    ) -> Result<()> {
        let sql = "INSERT INTO name_checks (addr, reason, since, due, attempts) VALUES (?1, ?2, ?3, ?4, 0)
                   ON CONFLICT DO UPDATE SET due = ?4 WHERE due > ?4";
        self.run(sql, (addr, reason, now, due)).map(drop)
    }

    /// Has [`Store::queue_some_listed_sources`] go through all of them.
    pub fn begin_queueing_listed_sources(&self) -> Result<()> {
        self.note_next_source_to_queue(Some(Addr(0)))
    }

    fn note_next_source_to_queue(&self, next: Option<Addr>) -> Result<()> {
        self.run("DELETE FROM sources_to_queue", [])?;
        self.run(
            "INSERT INTO sources_to_queue SELECT ?1 WHERE ?1 IS NOT NULL",
            [next],
        )
        .map(drop)
    }

    /// Queues the next listed sources, with those that excused hits have listed alone. Returns
    /// whether there are more.
    pub fn queue_some_listed_sources(&self, now: Time) -> Result<bool> {
        const BATCH: u32 = 2000;
        let Some(from) =
            self.row::<Addr>("SELECT next FROM sources_to_queue", [], |row| row.get(0))?
        else {
            return Ok(false);
        };
        let sql = "SELECT host FROM supporters WHERE host > ?1
                   UNION ALL SELECT source FROM hits INDEXED BY hits_excused WHERE source > ?1 AND excuse IS NOT NULL
                   ORDER BY 1 LIMIT 1 OFFSET ?2";
        let next: Option<Addr> = self.row(sql, (from, BATCH), |row| row.get(0))?;
        let sql = "INSERT OR REPLACE INTO name_checks (addr, reason, since, due, attempts)
                   SELECT addr, ?1, ?2, 0, 0 FROM (
                       SELECT addr FROM supporters WHERE host >= ?3 AND host < ?4
                       UNION SELECT source FROM hits INDEXED BY hits_excused
                           WHERE source >= ?3 AND source < ?4 AND excuse IS NOT NULL AND outcome = 'listed')";
        self.run(
            sql,
            (
                CheckReason::NewRules,
                now,
                from,
                next.unwrap_or(Addr(u128::MAX)),
            ),
        )?;
        self.note_next_source_to_queue(next)?;
        Ok(next.is_some())
    }

    /// The oldest first.
    pub fn due_name_checks(
        &self,
        reason: CheckReason,
        now: Time,
        limit: u32,
    ) -> Result<Vec<QueuedCheck>> {
        let sql = "SELECT addr, since, attempts FROM name_checks INDEXED BY name_checks_queue
                   WHERE reason = ? AND due <= ? ORDER BY due, since LIMIT ?";
        self.rows(sql, (reason, now, limit), |row| {
            Ok(QueuedCheck {
                addr: row.get(0)?,
                reason,
                since: row.get(1)?,
                attempts: row.get(2)?,
            })
        })
    }

    /// With `due`, the check has failed and stays in the queue.
    pub fn settle_name_check(
        &self,
        addr: Addr,
        reason: CheckReason,
        due: Option<Time>,
    ) -> Result<()> {
        match due {
            Some(due) => self.run(
                "UPDATE name_checks SET due = ?, attempts = attempts + 1 WHERE addr = ? AND reason = ?",
                (due, addr, reason),
            ),
            None => self.run(
                "DELETE FROM name_checks WHERE addr = ? AND reason = ?",
                (addr, reason),
            ),
        }
        .map(drop)
    }

    pub fn hurry_waiting_hits(&self) -> Result<()> {
        let sql = "UPDATE name_checks SET due = 0 WHERE reason = ?";
        self.run(sql, [CheckReason::Hit]).map(drop)
    }

    /// A hash of the rules about names for which the listed sources have been queued.
    pub fn screened_rules(&self) -> Result<i64> {
        self.meta("screened_rules")
    }

    pub fn note_screened_rules(&self, fingerprint: i64) -> Result<()> {
        self.set_meta("screened_rules", fingerprint)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::supporter::Supporter;

    #[test]
    fn every_listed_source_is_queued_though_that_takes_several_steps() {
        let store = Store::in_memory();
        let v4 = (0..3000).map(|number| Addr::v4(0x0b00_0000 + number));
        let v6 = (0..3000).map(|number| Addr(0x2a00 << 112 | number << 64 | 7));
        let sources: Vec<_> = v4.chain(v6).collect();
        for source in &sources {
            store
                .put_supporter(&Supporter::unasked(*source, 1))
                .unwrap();
        }
        assert!(!store.queue_some_listed_sources(1).unwrap());
        store.begin_queueing_listed_sources().unwrap();
        let has_more = [(); 4].map(|()| store.queue_some_listed_sources(1).unwrap());
        assert_eq!(has_more, [true, true, false, false]);
        let queued = store
            .due_name_checks(CheckReason::NewRules, 1, u32::MAX)
            .unwrap();
        assert!(queued.iter().map(|check| check.addr).eq(sources));
    }
}
