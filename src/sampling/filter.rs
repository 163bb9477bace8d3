//! Tells `free`, without a lock, that nearly every block is not a sample.
//!
//! Two tables count the live samples in each cell. All Relaxed: whatever hands a block to the thread that frees it also hands over the counts.

use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use crate::os::memory;
use crate::tables::hash;

/// The addresses in one cell of the first table: trades false alarms against cache lines.
const CELL_BYTES: usize = 4 << 10;

#[repr(C)]
pub(crate) struct Filter {
    /// By neighbourhood, so that frees that are near in memory read the same line.
    near: [AtomicU8; 1 << 20],
    /// By hash, which clears a sample's neighbours.
    exact: [AtomicU8; 1 << 18],
}

impl Filter {
    /// Mapped, so that a process that never samples does not have it count against `mlockall`.
    pub(super) fn new() -> Option<&'static Self> {
        // SAFETY: zeroes are an empty filter, and the mapping stays for ever.
        memory::map(size_of::<Self>()).map(|start| unsafe { start.cast().as_ref() })
    }

    #[inline(always)]
    fn near(&self, address: usize) -> &AtomicU8 {
        &self.near[address / CELL_BYTES % self.near.len()]
    }

    #[inline(always)]
    fn exact(&self, address: usize) -> &AtomicU8 {
        &self.exact[hash([address]) as usize % self.exact.len()]
    }

    #[inline(always)]
    pub(crate) fn may_be_a_sample(&self, address: usize) -> bool {
        self.near(address).load(Relaxed) != 0 && self.exact(address).load(Relaxed) != 0
    }

    pub(super) fn count(&self, address: usize, change: i8) {
        for cell in [self.near(address), self.exact(address)] {
            // A full cell has lost count, so it stays full.
            let _ = cell.fetch_update(Relaxed, Relaxed, |n| (n != u8::MAX).then(|| n.wrapping_add_signed(change)));
        }
    }
}
