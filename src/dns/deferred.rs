//! Queries whose answer needs a reverse look-up. They wait on their own, and hold up no other.

use std::sync::Arc;
use std::time::Duration;

use hickory_proto::op::ResponseCode;
use tokio::sync::Semaphore;

use super::general::Asked;
use crate::dynamic::Verdict;
use crate::node::Node;
use crate::range::Addr;

/// A stub resolver gives up after five seconds.
const PATIENCE: Duration = Duration::from_secs(3);
static LOOK_UPS: Semaphore = Semaphore::const_new(256);

pub async fn answer(node: Arc<Node>, mut asked: Box<Asked>, addr: Addr) -> Option<Vec<u8>> {
    let Ok(_slot) = LOOK_UPS.try_acquire() else { return asked.encode(&ResponseCode::ServFail.into()) };
    let checked = tokio::time::timeout(PATIENCE, node.check_dynamic(addr)).await;
    asked.finish(&node.zones.view.load(), matches!(checked, Ok((Verdict::Fail, _))))
}
