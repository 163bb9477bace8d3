//! Which slabs moved blocks should go to, and which they should leave.

use core::ptr::NonNull;

use super::{Bin, Place, Slab, Slabs};
use crate::arena::Arena;
use crate::arena::class::Class;
use crate::region::{GRANULE, SpanList};

/// The slabs of each list that are compared with the fullest so far, at each request.
const COMPARED: usize = 2;

impl Bin {
    pub(in crate::arena) fn free_blocks(&self, class: Class) -> usize {
        self.slabs as usize * (GRANULE / class.size()) - self.used
    }

    /// Brings the slab at the back of a list to the front of the changed ones if it is over twice as full as the one
    /// there. That one is left with the blocks that have moved to it, so a change must be worth it.
    fn promote_fuller(&mut self, list: fn(&mut Self) -> &mut SpanList) -> Option<()> {
        let fullest = self.changed.pop_front();
        if let Some(span) = list(self).pop_back() {
            // SAFETY: a bin lists only slabs.
            let (slab, fullest) = unsafe { (Slab::from_span(span), fullest.map(|fullest| Slab::from_span(fullest))) };
            if fullest.is_none_or(|fullest| slab.used() > 2 * fullest.used()) {
                fullest.inspect(|fullest| self.changed.push_front(fullest.span()));
                slab.set_place(Place::Changed);
                self.changed.push_front(span);
                return Some(());
            }
            list(self).push_front(span);
        }
        fullest.map(|fullest| self.changed.push_front(fullest))
    }
}

impl Slabs {
    /// Takes a block from the fullest slab that it finds with room, if there is any.
    pub(in crate::arena) fn take_from_fullest(&mut self, owner: &'static Arena, class: Class) -> Option<NonNull<u8>> {
        let bin = self.bin(class);
        // One that has just lost a block is soon full again. Comparing would bury the one that is being filled.
        // SAFETY: a bin lists only slabs.
        let is_nearly_full = bin.changed.front().is_some_and(|span| !unsafe { Slab::from_span(span) }.is_thin());
        for _ in 0..if is_nearly_full { 0 } else { COMPARED } {
            bin.promote_fuller(|bin| &mut bin.settled)?;
            bin.promote_fuller(|bin| &mut bin.changed)?;
        }
        self.take_one(owner, class)
    }

    /// Whether the slab is thinly used, is not the one being filled, and others have room for its blocks.
    pub(in crate::arena) fn is_worth_emptying(&mut self, slab: Slab) -> bool {
        let (class, is_mixed) = (slab.class(), slab.mixed_bitmaps().is_some());
        let bin = self.bin(class);
        slab.is_thin() && (is_mixed || (bin.changed.front() != Some(slab.span()) && bin.room(class) > GRANULE))
    }
}
