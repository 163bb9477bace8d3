//! The owner's slow paths: what happens when a list is empty, full or closed.
//!
//! While alloc and free alternate, half a list moves at a time, and the newest blocks stay. In a
//! long run of either, whole lists move, so a bulk free is followed by blocks in address order.

use core::ptr::{self, NonNull};

use super::back::{Back, locate};
use super::class::{Class, SLAB_CLASSES};
use super::front::{Slot, Transfer};
use super::seal::Seal;
use super::{Arena, expect_live_in_slab, is_sealed, is_slab, reject, remote};
use crate::fault::{Fault, HARDENED};
use crate::region::ledger;

/// A class takes this many blocks from the arena's mixed slabs before it gets a slab and a list: trades their slow
/// paths against a page for each class and thread.
const COLD_BLOCKS: u8 = 16;

/// A thread sends this many blocks of a class home before it keeps any. What it was given at its
/// start often shares a cache line with what its siblings were given.
const MOST_SENT_HOME: u8 = 8;

/// Each small class's cold start.
pub(super) struct FirstBlocks {
    taken: [u8; SLAB_CLASSES],
    sent_home: [u8; SLAB_CLASSES],
    /// The address of the last block that was sent home, in any class.
    last_sent_home: usize,
}

impl FirstBlocks {
    /// A new thread has its own first blocks to send home.
    pub(super) fn greet_owner(&mut self) {
        self.sent_home.fill(0);
    }
}

impl Arena {
    /// Takes one small block straight from a slab.
    pub(crate) fn alloc_one(&'static self, class: Class) -> Option<NonNull<u8>> {
        let mut back = self.lock();
        back.drain_some(self);
        back.take_cold(self, class).or_else(|| back.slabs.take_one(self, class))
    }

    /// Takes a small block after its list has refused. It is sealed if the list's blocks are.
    ///
    /// # Safety
    /// The caller is the owner.
    pub(crate) unsafe fn refill(&'static self, class: Class) -> Option<NonNull<u8>> {
        let list = self.front.list(class.kind());
        let back = &mut *self.lock();
        if back.bypass.take() {
            return back.take_past_list(self, class);
        }
        if !back.lists.open.contains(class) && !back.lists.held(self.front, class).is_empty() {
            // SAFETY: the caller is the owner.
            if let Some(block) = unsafe { (self.reopen(back, class), list.pop()).1 } {
                return Some(block);
            }
        }
        back.drain_some(self);
        if let Some(block) = back.take_cold(self, class) {
            return Some(block);
        }
        back.shrink_if_due(class);
        back.lists.grow(class, Transfer::Refill);
        let state = back.lists.of(class);
        if state.capacity == 0 {
            return back.slabs.take_one(self, class);
        }
        let wanted = if state.note(Transfer::Refill) { state.batch() } else { state.batch().div_ceil(2) };
        let filled = back.slabs.fill(self, class, &state.storage.slots()[..wanted]);
        back.note_taken();
        // SAFETY: the caller is the owner, and the blocks have just left their slabs.
        unsafe {
            back.lists.open(self.front, class, filled);
            list.pop()
        }
    }

    /// Frees a block that the list of `class` has refused.
    ///
    /// # Safety
    /// The caller is the owner, and gives up the block. It is sealed if the list's blocks are.
    pub(crate) unsafe fn overflow(&'static self, class: Class, block: NonNull<u8>) {
        let back = &mut *self.lock();
        let held = back.lists.held(self.front, class);
        if held.iter().rev().take(2).any(|newest| newest.get() == block.as_ptr()) {
            Fault::DoubleFree.abort(block.addr().get());
        }
        // SAFETY: the caller is the owner, `held` is what the list holds, and the block is given up.
        unsafe {
            if back.lists.open.contains(class) {
                // It is the guard, which was sent home. Growing the list would forget that.
                if !HARDENED && class.is_small() && self.front.list(class.kind()).has_just_taken(block.as_ptr()) {
                    expect_live_small(block);
                }
                let in_bulk = back.lists.of(class).note(Transfer::Flush);
                back.lists.grow(class, Transfer::Flush);
                let flushed = match (held.len() < back.lists.of(class).capacity.into(), in_bulk) {
                    (true, _) => 0,
                    // The newest stays, so that freeing it again after this block is still caught.
                    (false, true) => held.len() - 1,
                    (false, false) => held.len().div_ceil(2),
                };
                self.flush(back, class, held, flushed);
            } else if self.should_open(back, class, block) {
                self.reopen(back, class);
                // So that freeing it again, after this block, goes to its slab and is caught.
                let sent_home = ptr::without_provenance_mut(core::mem::take(&mut back.first_blocks.last_sent_home));
                back.lists.of(class).storage.set_guard(sent_home);
            }
            if !self.front.list(class.kind()).push(block.as_ptr()) {
                back.lists.of(class).storage.set_guard(ptr::null_mut());
                back.release_one(self, block);
            }
        }
        back.note_freed(self);
    }

    /// Checks a block that is freed to a closed list, and says whether the list should keep it.
    ///
    /// # Safety
    /// As for `overflow`.
    unsafe fn should_open(&'static self, back: &mut Back, class: Class, block: NonNull<u8>) -> bool {
        if !class.is_small() {
            return !ledger::is_tight();
        }
        if !HARDENED {
            // The list is closed, so its newest block may have left.
            expect_live_small(block);
        }
        let sent_home = &mut back.first_blocks.sent_home[class.slab_index()];
        let is_own = ptr::eq(locate(block).1.owner(), self);
        if back.bypass.take() {
            // So that it opens empty, with this block as its guard.
            // SAFETY: the caller is the owner, and the list is closed.
            unsafe { self.take_closed_list(back, class) };
        } else if *sent_home < MOST_SENT_HOME && (!is_own || back.slabs.is_cold(class)) {
            *sent_home += 1;
        } else {
            return true;
        }
        back.first_blocks.last_sent_home = block.addr().get();
        false
    }

    /// Opens a closed list, if it can have storage. If a sweep or an exit closed it, it keeps only its
    /// newest blocks: the oldest may have lain there for long, each keeping a page resident.
    ///
    /// # Safety
    /// The caller is the owner.
    unsafe fn reopen(&'static self, back: &mut Back, class: Class) {
        let held = back.lists.held(self.front, class);
        let has_shrunk = back.shrink_if_due(class);
        if back.lists.of(class).capacity == 0 {
            back.lists.grow(class, Transfer::Flush);
        }
        let capacity = usize::from(back.lists.of(class).capacity);
        if capacity > 0 {
            let kept = if has_shrunk { capacity / 2 } else { capacity };
            // SAFETY: the caller is the owner, and what is kept fits.
            unsafe { self.flush(back, class, held, held.len().saturating_sub(kept)) };
        }
    }

    /// Frees the tree blocks in the open lists, which may merge into one that spares the tree a span.
    ///
    /// # Safety
    /// The caller is the owner, or no list is open.
    #[cold]
    pub(super) unsafe fn empty_tree_lists(&'static self, back: &mut Back) {
        for class in back.lists.open.into_iter().filter(|class| !class.is_small()) {
            let held = back.lists.held(self.front, class);
            if !held.is_empty() {
                // SAFETY: the list is open, so the caller is the owner.
                unsafe { self.flush(back, class, held, held.len()) };
            }
        }
    }

    /// Frees the blocks of a list, if it is open, and closes it.
    ///
    /// # Safety
    /// The caller is the owner.
    pub(super) unsafe fn close_tree_list(&'static self, back: &mut Back, class: Class) {
        if back.lists.open.contains(class) {
            let held = back.lists.held(self.front, class);
            // SAFETY: the caller's promise.
            unsafe { self.flush(back, class, held, held.len()) };
            back.lists.close(self.front, class);
        }
    }

    /// Frees the `count` oldest of a list's blocks, and opens it with the rest.
    ///
    /// # Safety
    /// The caller is the owner, `held` is what the list holds, and the rest fits its capacity.
    #[inline]
    unsafe fn flush(&'static self, back: &mut Back, class: Class, held: &[Slot], count: usize) {
        let (oldest, newest) = held.split_at(count);
        // SAFETY: the oldest leave the list as it is opened with the others.
        unsafe {
            back.flush(self, class, oldest);
            back.lists.open(self.front, class, newest);
        }
    }

    /// Frees a small block for a thread that has no arena.
    ///
    /// # Safety
    /// The caller gives up the block, which is sealed if its class's blocks are.
    pub(crate) unsafe fn free_unowned(block: NonNull<u8>, class: Class) {
        let (granule, entry) = locate(block);
        // SAFETY: the block is given up, and the kind says whether the granule is a slab.
        unsafe {
            if !is_sealed(class) && is_slab(entry.kind()) {
                expect_live_in_slab(granule, entry.kind(), block);
            }
            remote::send_one(Self::owning(entry, block), block);
        }
    }
}

impl Back {
    /// Takes one of a class's first blocks, unless it has had them.
    #[inline]
    fn take_cold(&mut self, arena: &'static Arena, class: Class) -> Option<NonNull<u8>> {
        let taken = &mut self.first_blocks.taken[class.slab_index()];
        (*taken < COLD_BLOCKS && self.slabs.is_cold(class)).then_some(())?;
        *taken += 1;
        self.slabs.take_cold(arena, class)
    }

    /// Takes a block for a request that goes past its list. So few never earn their class slabs of its own.
    #[inline(never)]
    fn take_past_list(&mut self, arena: &'static Arena, class: Class) -> Option<NonNull<u8>> {
        self.drain_some(arena);
        self.slabs.forget_churn(class);
        let searched = self.slabs.holes.gaps_searched;
        let block = self.take_cold(arena, class).or_else(|| self.slabs.take_one(arena, class));
        self.bypass.charge(self.slabs.holes.gaps_searched.wrapping_sub(searched));
        self.note_taken();
        block
    }

    /// Forgets that a class was in use.
    pub(super) fn start_afresh(&mut self, class: Class) {
        if class.is_small() {
            (self.first_blocks.taken[class.slab_index()], self.first_blocks.sent_home[class.slab_index()]) = (0, 0);
            self.slabs.forget_churn(class);
        }
    }

    /// Halves a list that a sweep or an exit has closed, and returns whether it did.
    #[inline]
    fn shrink_if_due(&mut self, class: Class) -> bool {
        let state = self.lists.of(class);
        let is_due = core::mem::take(&mut state.should_shrink);
        if is_due {
            state.capacity = state.capacity.div_ceil(2);
        }
        is_due
    }

    /// As `release`, after a look at the seals.
    ///
    /// # Safety
    /// As for `release`, and the blocks come from a list.
    #[inline]
    pub(super) unsafe fn flush(&mut self, arena: &'static Arena, class: Class, blocks: &[Slot]) {
        // SAFETY: the blocks are given up, and are sealed if their class's are.
        unsafe {
            if is_sealed(class) {
                for block in blocks.iter().filter_map(|slot| NonNull::new(slot.get())) {
                    Seal::of(block).value();
                }
            }
            self.release(arena, class, blocks);
        }
    }
}

/// Aborts unless the block is in use, as far as its slab and its seal tell.
fn expect_live_small(block: NonNull<u8>) {
    let (granule, entry) = locate(block);
    if !is_slab(entry.kind()) {
        reject(entry.kind(), block);
    }
    // SAFETY: the granule is a slab.
    unsafe { expect_live_in_slab(granule, entry.kind(), block) };
}
