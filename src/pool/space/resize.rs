//! Growing and shrinking a block: where it is, elsewhere, or by sliding it down.

use core::alloc::Layout;
use core::ptr::NonNull;

use super::Space;
use crate::heap::{Block, Heap, Index, Tag};

impl<I: Index> Space<I> {
    /// Gives a block the layout `new`, and keeps its bytes. `None` changes nothing.
    ///
    /// # Safety
    /// `payload` is a live block of this space, and has the layout `old`.
    pub(in crate::pool) unsafe fn realloc(
        &mut self,
        payload: NonNull<u8>,
        old: Layout,
        new: Layout,
    ) -> Option<NonNull<u8>> {
        self.changes += 1;
        // SAFETY: the caller's promise. Both blocks have the `kept` bytes, and a fresh one overlaps no other.
        unsafe {
            let (block, tag) = self.live_block(payload, old);
            let need = Self::block_size(new)?;
            if block.addr() & (new.align() - 1) == 0 && self.resize_in_place(block, tag, need) {
                return Some(block.payload());
            }
            let kept = old.size().min(new.size());
            let Some(moved) = self.alloc(new) else {
                return self.slide_down(block, tag, kept, need, new.align()).map(Block::payload);
            };
            moved.copy_from_nonoverlapping(payload, kept);
            // The tag is read again, since the new block may have taken the hole before this one.
            self.release(block, block.tag());
            Some(moved)
        }
    }

    /// # Safety
    /// `block` is live, and `tag` describes it. `need` came from `block_size`.
    #[inline]
    unsafe fn resize_in_place(&mut self, block: Block, tag: Tag, need: usize) -> bool {
        if !self.is_last(block, tag) {
            // SAFETY: the caller's promise, and a block follows.
            let resized = unsafe { self.heap.resize_block(block, tag, need) };
            self.hole_bytes = self.hole_bytes + tag.size() - block.tag().size();
            return resized;
        }
        let fits = need <= self.room_from(block);
        if fits {
            self.verify_top();
            block.set_tag(tag.with_size(need));
            // SAFETY: that is not past the end.
            self.move_top(unsafe { block.offset(need) });
        }
        fits
    }

    /// Moves `kept` bytes down into the hole before `block`, if the two and whatever is free after
    /// them have room. So a nearly full pool needs no room for two copies.
    ///
    /// # Safety
    /// As for `resize_in_place`, and the block has the `kept` bytes.
    #[cold]
    unsafe fn slide_down(&mut self, block: Block, tag: Tag, kept: usize, need: usize, align: usize) -> Option<Block> {
        if !tag.follows_free() {
            return None;
        }
        // SAFETY: a hole comes before the block, and a block after it unless it is the last. The
        // new block starts within the hole and ends with the old one, until it is resized.
        unsafe {
            let (hole, hole_size) = block.free_predecessor(tag, I::MIN_BLOCK);
            let next = block.offset(tag.size());
            let free_after = match next == self.top {
                true => self.room_from(next),
                false if next.tag().is_used() => 0,
                false => next.tag().size(),
            };
            let gap = Heap::<I>::gap(hole, align);
            let size = hole_size.checked_sub(gap)? + tag.size();
            if size + free_after < need {
                return None;
            }
            self.heap.take_predecessor(block, tag);
            self.hole_bytes -= hole_size - gap;
            block.erase();
            let moved = self.heap.place_after_gap(hole, gap, size);
            moved.payload().copy_from(block.payload(), kept);
            let resized = self.resize_in_place(moved, moved.tag(), need);
            debug_assert!(resized);
            Some(moved)
        }
    }
}
