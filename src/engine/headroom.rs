//! The limit that the process would reach first, if it went on growing.

use crate::config::{self, cgroup};
use crate::region::{huge, ledger};
use crate::stats::Headroom;

pub(crate) fn nearest() -> Option<Headroom> {
    let (headroom, _) = nearest_with(0, 0)?;
    Some(Headroom { used_bytes: headroom.used_bytes.saturating_sub(releasable()), ..headroom })
}

/// Free memory that could go back at once. It may be too high: a free run can have pages that were never resident.
pub(super) fn releasable() -> usize {
    ledger::releasable().min(ledger::resident().saturating_sub(huge::bytes()))
}

/// The nearest limit with free memory counted as used, once the heap has grown by `to_heap` and the container's charge
/// by `to_container`. It also returns which of the two it has counted.
pub(super) fn nearest_with(to_heap: usize, to_container: usize) -> Option<(Headroom, usize)> {
    let resident = ledger::resident();
    let own = config::limit().map(|limit_bytes| (Headroom { limit_bytes, used_bytes: resident }, to_heap));
    let container = cgroup::headroom(resident).map(|headroom| (headroom, to_container));
    let grown = |(headroom, coming): (Headroom, usize)| {
        (Headroom { used_bytes: headroom.used_bytes.saturating_add(coming), ..headroom }, coming)
    };
    own.into_iter().chain(container).map(grown).min_by_key(|(headroom, _)| headroom.available_bytes())
}
