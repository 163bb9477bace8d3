//! The limit that the process would reach first, if it went on growing.

use crate::config::{self, cgroup};
use crate::region::ledger;
use crate::stats::Headroom;

pub(crate) fn nearest() -> Option<Headroom> {
    nearest_with(0, 0).map(|(headroom, _)| headroom)
}

/// As [`nearest`], once the heap has grown by `to_heap` and the container's charge by `to_container`. It also returns
/// which of the two it has counted.
pub(super) fn nearest_with(to_heap: usize, to_container: usize) -> Option<(Headroom, usize)> {
    let (resident, releasable) = (ledger::resident(), ledger::releasable());
    let own = config::limit().map(|limit_bytes| (Headroom { limit_bytes, used_bytes: resident }, to_heap));
    let container = cgroup::headroom(resident).map(|headroom| (headroom, to_container));
    let with_change = |(headroom, coming): (Headroom, usize)| {
        let used_bytes = headroom.used_bytes.saturating_sub(releasable).saturating_add(coming);
        (Headroom { used_bytes, ..headroom }, coming)
    };
    own.into_iter().chain(container).map(with_change).min_by_key(|(headroom, _)| headroom.available_bytes())
}
