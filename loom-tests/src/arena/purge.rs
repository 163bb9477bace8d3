//! Purging, with blocks for pages.

use std::mem;

use super::clean::{Depth, Guard};
use crate::sync::MutexGuard;

/// Returns whether any block is now waiting to be purged.
pub(super) fn purge_back(back: &mut Guard, depth: Depth) -> bool {
    let mut due = mem::take(&mut back.idle);
    let fresh = mem::take(&mut back.fresh);
    if depth == Depth::Idle { &mut back.idle } else { &mut due }.extend(fresh);
    if !due.is_empty() {
        MutexGuard::unlocked(back, || due.iter().for_each(|block| block.write()));
        back.purged.borrow_mut().extend(due);
    }
    !back.idle.is_empty()
}
