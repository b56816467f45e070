//! The totals that triggers keep, so that no page has to count rows: see schema/5.sql.

use anyhow::Result;

use super::Store;

#[derive(Clone, Copy, Debug, strum::VariantArray)]
pub(super) enum Total {
    Listings,
    Protected,
    WantedSenders,
    WantedMessages,
    DomainCost,
}

impl Total {
    /// Its key in `meta`, and the query that counts it afresh.
    fn key_and_recount(self) -> (&'static str, &'static str) {
        match self {
            Self::Listings => ("total_listings", "SELECT count(*) FROM listings"),
            Self::Protected => (
                "total_protected",
                "SELECT count(*) FROM cuts WHERE kind = 'wanted'",
            ),
            Self::WantedSenders => (
                "total_wanted_senders",
                "SELECT count(*) FROM wanted_senders",
            ),
            Self::WantedMessages => (
                "total_wanted_messages",
                "SELECT sum(messages) FROM wanted_senders",
            ),
            Self::DomainCost => ("total_domain_cost", "SELECT sum(cost) FROM wanted_domains"),
        }
    }
}

impl Store {
    pub(super) fn total(&self, total: Total) -> Result<i64> {
        self.meta(total.key_and_recount().0)
    }

    /// An older daemon that runs on after a newer command has upgraded the store replaces these rows
    /// unseen by the triggers. So a daemon calls this when it starts.
    pub fn recount_wanted_totals(&self) -> Result<()> {
        for total in [Total::WantedSenders, Total::WantedMessages] {
            let (key, recount) = total.key_and_recount();
            self.set_meta(key, self.number(recount, [])?)?;
        }
        Ok(())
    }

    #[cfg(test)]
    #[track_caller]
    pub fn assert_totals_equal_a_recount(&self) {
        for &total in <Total as strum::VariantArray>::VARIANTS {
            let recount = self.number(total.key_and_recount().1, []).unwrap();
            assert_eq!(self.total(total).unwrap(), recount, "{total:?}");
        }
    }
}
