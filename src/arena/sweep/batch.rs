//! Free pages on their way to the kernel, many to a system call, and the slabs and tree blocks that are held meanwhile.

use core::ptr::NonNull;

use crate::arena::guard::Guard;
use crate::arena::slabs::Slab;
use crate::region::Pages;
use crate::region::pages::{self, MOST_BATCHED, MOST_IN_ONE_CALL};

/// What keeps requests away from some pages while the arena is unlocked.
#[derive(Clone, Copy)]
pub(super) enum Held {
    /// It is withdrawn, and had this many blocks in use.
    Slab(Slab, u16),
    /// It is claimed.
    Block(NonNull<u8>),
}

/// Each stretch lies in something that is held, or is about to be.
pub(super) struct Batch {
    stretches: [Pages; MOST_BATCHED],
    stretch_count: usize,
    bytes: usize,
    /// With whether nothing there is left for a later walk.
    held: [Option<(Held, bool)>; MOST_BATCHED],
    held_count: usize,
    has_failed: bool,
}

impl Batch {
    pub(super) fn new() -> Self {
        Self {
            stretches: [Pages::NONE; MOST_BATCHED],
            stretch_count: 0,
            bytes: 0,
            held: [None; MOST_BATCHED],
            held_count: 0,
            has_failed: false,
        }
    }

    /// What is on its way.
    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    /// Returns whether that made all earlier pages go back, with the arena unlocked.
    ///
    /// # Safety
    /// The pages are free, in a slab that the caller has withdrawn or a block that it has claimed, and passes to `hold`.
    pub(super) unsafe fn add(&mut self, back: &mut Guard, stretch: Pages) -> bool {
        let is_full = self.stretch_count == MOST_BATCHED || self.bytes + stretch.len() > MOST_IN_ONE_CALL;
        let has_purged = is_full && self.flush(back);
        self.stretches[self.stretch_count] = stretch;
        (self.stretch_count, self.bytes) = (self.stretch_count + 1, self.bytes + stretch.len());
        // At once, or a step's last batch could hold several splits that its deadline has not seen.
        (stretch.may_split() && self.flush(back)) || has_purged
    }

    /// Gives the slab or block back to the arena once its pages have gone.
    pub(super) fn hold(&mut self, back: &mut Guard, held: Held, is_settled: bool) {
        if self.held_count == MOST_BATCHED {
            self.flush(back);
        }
        self.held[self.held_count] = Some((held, is_settled));
        self.held_count += 1;
    }

    /// Returns whether the kernel has taken all the pages so far.
    pub(super) fn flush(&mut self, back: &mut Guard) -> bool {
        let (stretches, mut gone) = (&self.stretches[..self.stretch_count], 0);
        if !stretches.is_empty() {
            // SAFETY: the pages are free, and no request reaches what is held.
            gone = back.unlocked(|| unsafe { pages::discard_all(stretches) });
            Pages::note_discarded(stretches, gone);
        }
        for (held, is_settled) in self.held[..self.held_count].iter().flatten() {
            match *held {
                Held::Slab(slab, used) => back.slabs.put_back(slab, *is_settled && slab.used() == used.into()),
                // SAFETY: the block was claimed from this tree.
                Held::Block(block) => unsafe { back.tree.put_back(block, *is_settled) },
            }
        }
        let is_all_gone = gone.count_ones() as usize == self.stretch_count;
        self.has_failed |= !is_all_gone;
        (self.stretch_count, self.bytes, self.held_count) = (0, 0, 0);
        !self.has_failed
    }
}
