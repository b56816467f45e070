//! How far the robot has got with a message.

use anyhow::Result;

use crate::base::clock::{DAY, Time};
use crate::policy::delist::action::Action;
use crate::policy::delist::letter::Remark;
use crate::store::Store;
use crate::store::rations::Ration;

/// How long a registry that cannot tell is asked again, before the operator gets the request.
pub const PATIENCE: i64 = DAY;

/// How far a request has got.
pub enum Progress {
    /// All that is left is to send the writer these remarks, if there are any.
    Settled(Vec<Remark>),
    Retry(String),
}

/// A request is tried again as a whole, so what it has already caused must not happen twice.
pub fn is_first_time(store: &Store, id: i64, action: &Action, now: Time) -> Result<bool> {
    store.spend(
        &[Ration {
            key: format!(
                "request {id} for {} in {:?}",
                action.range(),
                action.listing()
            ),
            uses: 1,
            period: 2 * PATIENCE,
        }],
        now,
    )
}
