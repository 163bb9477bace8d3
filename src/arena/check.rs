//! An arena's part of the heap checker.

use core::ptr;

use super::Arena;
use super::class::{Class, SLAB_CLASSES};
use super::slabs::{Mixed, Place, Slab};
use crate::heap::{Corruption, MIN_ALIGN};
use crate::region::{self, GRANULE, Granule, Kind};

impl Arena {
    /// Checks every slab and tree block, and returns the bytes of the spans that the arena holds.
    /// No sweep runs meanwhile.
    pub(crate) fn check(&'static self) -> Result<usize, Corruption> {
        let ensure = |holds: bool, what, address| if holds { Ok(()) } else { Err(Corruption { what, address }) };
        let here = ptr::from_ref(self).addr();
        let mut back = self.visit();

        // For each class: slabs, slabs with room, and blocks in use.
        let mut found = [(0, 0, 0); SLAB_CLASSES];
        let (mut tree_bytes, mut mixed_slabs, mut mixed_bytes, mut freed_bytes) = (0, 0, 0, 0);
        for (address, entry) in region::entries().filter(|(_, entry)| ptr::eq(entry.owner(), self)) {
            if entry.kind() < Kind::MIXED {
                tree_bytes += GRANULE;
                continue;
            }
            // SAFETY: the entry says that this is a slab of ours, and we hold the lock.
            let slab = unsafe { Slab::in_granule(Granule::of(address)) };
            freed_bytes += slab.freed() * slab.step();
            if let Some(mixed) = Mixed::of(slab) {
                ensure(entry.kind() == Kind::MIXED && slab.used() > 0, "a mixed slab is empty or unmarked", address)?;
                ensure(mixed.is_consistent(), "a mixed slab's count and bitmaps disagree", address)?;
                (mixed_slabs, mixed_bytes) = (mixed_slabs + 1, mixed_bytes + slab.used() * MIN_ALIGN);
                continue;
            }
            ensure(slab.class().kind() == entry.kind(), "a slab and its entry disagree", address)?;
            ensure(slab.is_consistent(), "a slab's counts and bitmap disagree", address)?;
            ensure(slab.used() > 0, "an empty slab was kept", address)?;
            ensure(slab.is_full() == (slab.place() == Place::Full), "a slab is on the wrong list", address)?;
            let (slabs, with_room, used) = &mut found[slab.class().slab_index()];
            *slabs += 1;
            *with_room += usize::from(!slab.is_full());
            *used += slab.used();
        }
        for (class, found) in Class::with_slabs().zip(found) {
            let bin = back.slabs.bin(class);
            let listed = bin.changed.iter().chain(bin.settled.iter()).count();
            ensure(found == (bin.slabs as usize, listed, bin.used), "a class's counts are wrong", here)?;
        }

        ensure(freed_bytes == back.slabs.freed_bytes, "the slabs' freed bytes are wrong", here)?;

        let holes = &back.slabs.holes;
        let counted = (holes.slabs, holes.listed(), holes.used_bytes);
        ensure(counted == (mixed_slabs, mixed_slabs, mixed_bytes), "the mixed slabs' counts are wrong", here)?;

        let tree = &back.tree;
        // SAFETY: these are the heap's spans.
        let blocks = unsafe { tree.heap.check(tree.spans.iter().map(super::tree::blocks_of)) }?;
        ensure(tree_bytes == tree.span_bytes, "the tree's spans and their entries disagree", here)?;
        let usable = blocks.used_bytes - blocks.used_blocks * size_of::<usize>();
        ensure(usable == tree.used_bytes, "the tree's used bytes are wrong", here)?;

        let slab_bytes = found.iter().map(|(slabs, ..)| slabs * GRANULE).sum::<usize>();
        Ok(slab_bytes + mixed_slabs * GRANULE + tree_bytes + back.slabs.spares.bytes() + back.lists.bytes())
    }
}
