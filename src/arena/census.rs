//! What one arena holds, for the statistics.

use super::Arena;
use super::class::{Class, USER_CLASSES};
use crate::region::GRANULE;

/// One class in one arena.
#[derive(Clone, Copy, Default)]
pub(crate) struct ClassCensus {
    pub(crate) size: usize,
    /// Zero for the classes of tree blocks, as is `used`.
    pub(crate) slabs: usize,
    /// Blocks that are out of this arena's slabs: live, or in any arena's front.
    pub(crate) used: usize,
    /// Blocks in this arena's front, from any arena. A few may be of the padded class.
    pub(crate) cached: usize,
}

pub(crate) struct Census {
    pub(crate) number: usize,
    pub(crate) owned: bool,
    pub(crate) classes: [ClassCensus; USER_CLASSES],
    pub(crate) tree_span_bytes: usize,
    /// Usable bytes of the blocks that are out of the tree: live, or in any arena's front.
    pub(crate) tree_used_bytes: usize,
    /// Empty granules that are kept at hand.
    pub(crate) spare_bytes: usize,
    /// Granules of list slots and bitmaps.
    pub(crate) metadata_bytes: usize,
    /// Blocks that other threads have sent here.
    pub(crate) remote_frees: u64,
}

impl Census {
    pub(crate) const CLASSES: usize = USER_CLASSES;
}

impl Arena {
    /// Counts the arena, after freeing what is in its remote queue.
    pub(crate) fn census(&'static self) -> Census {
        let mut back = self.back.lock();
        self.drain(&mut back);
        let mut classes = [ClassCensus::default(); USER_CLASSES];
        for (class, count) in Class::with_lists().zip(&mut classes) {
            count.size = class.size();
            count.cached = self.front.list(class.kind()).held(&back.shelves.of(class).storage).len();
            if class.is_small() {
                let bin = back.slabs.bin(class);
                (count.slabs, count.used) = (bin.slabs as usize, bin.used);
            }
        }
        Census {
            number: self.number,
            owned: back.owned,
            classes,
            tree_span_bytes: back.tree.span_bytes,
            tree_used_bytes: back.tree.used_bytes,
            spare_bytes: back.slabs.supply.spare_bytes(),
            metadata_bytes: back.shelves.bytes() + back.slabs.bin(Class::INTERNAL).slabs as usize * GRANULE,
            remote_frees: back.remote_frees,
        }
    }
}
