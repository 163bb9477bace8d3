//! What one arena holds, for the statistics.

use super::Arena;
use super::class::Class;
use crate::region::GRANULE;
use crate::sync::Ordering::Relaxed;

/// One class of small blocks in one arena.
pub(crate) struct ClassCensus {
    /// Counts from zero, the smallest.
    pub(crate) index: usize,
    /// Its slabs, and its blocks in mixed ones.
    pub(crate) held_bytes: usize,
    /// Blocks that are out of this arena's slabs: live, or in any arena's front.
    pub(crate) used: usize,
    /// Blocks in this arena's front, from any arena. A few may be of the padded class.
    pub(crate) cached: usize,
}

/// The blocks of one tier. Both figures are as in [`ClassCensus`].
#[derive(Clone, Copy, Default)]
pub(crate) struct Bytes {
    pub(crate) used: usize,
    pub(crate) cached: usize,
}

pub(crate) struct Census {
    pub(crate) number: usize,
    pub(crate) owned: bool,
    pub(crate) small: Bytes,
    pub(crate) large: Bytes,
    /// All its spans, spare ones and those of list slots and bitmaps included.
    pub(crate) held_bytes: usize,
    /// What holds no block in its slabs and tree spans, resident or not.
    pub(crate) room_bytes: usize,
    /// Empty granules that are kept at hand.
    pub(crate) spare_bytes: usize,
    /// Blocks that other threads have sent here.
    pub(crate) remote_frees: u64,
}

/// The sizes of the classes of small blocks, smallest first.
pub(crate) fn class_sizes() -> impl Iterator<Item = usize> {
    Class::with_lists().filter(|class| class.is_small()).map(Class::size)
}

impl Arena {
    /// Frees the chain in hand, and what the queue holds now, a step for each hold of the lock.
    fn drain(&'static self) {
        let mut has_fetched = false;
        loop {
            let mut back = self.lock();
            if back.arrivals.is_none() && core::mem::replace(&mut has_fetched, true) {
                return;
            }
            back.drain_some(self);
        }
    }

    /// Sends on the blocks that wait in the outbox, which would count as live.
    pub(crate) fn send_outbox(&'static self) {
        if !self.visit().outbox.is_empty() {
            self.lock().outbox.send();
        }
    }

    /// Counts the arena, after freeing what is in its remote queue. `visit` runs under its lock.
    pub(crate) fn census(&'static self, visit: &mut dyn FnMut(ClassCensus)) -> Census {
        if !self.mailbox.queue.is_empty() || self.visit().arrivals.is_some() {
            self.drain();
        }
        let mut back = self.visit();
        let (mut small, mut large) =
            (Bytes::default(), Bytes { used: back.tree.used_bytes + back.slabs.holes.large_bytes, cached: 0 });
        for (index, class) in Class::with_lists().enumerate() {
            let cached = back.lists.held(self.front, class).len();
            if class.is_small() {
                let (mixed, bin) = (back.slabs.holes.blocks(class), back.slabs.bin(class));
                let (used, held_bytes) = (bin.used + mixed, bin.slabs as usize * GRANULE + mixed * class.size());
                (small.used, small.cached) = (small.used + used * class.size(), small.cached + cached * class.size());
                visit(ClassCensus { index, held_bytes, used, cached });
            } else {
                large.cached += cached * class.size();
            }
        }
        let slabs: usize = Class::with_slabs().map(|class| back.slabs.bin(class).slabs as usize).sum();
        let spare_bytes = back.slabs.spares.bytes();
        let spans = (slabs + back.slabs.holes.slabs) * GRANULE + back.tree.span_bytes;
        let held_bytes = spans + spare_bytes + back.lists.bytes();
        let room_bytes = spans - back.slabs.used_bytes - back.tree.used_bytes;
        let (number, owned, remote_frees) =
            (self.number(), !self.is_shared() && !self.is_vacant(), self.remote_frees.load(Relaxed) as u64);
        Census { number, owned, small, large, held_bytes, room_bytes, spare_bytes, remote_frees }
    }
}
