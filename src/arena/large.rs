//! Blocks that are too large for a class.
//!
//! They get just their size, so a pile of them wastes nothing. A list keeps such blocks too, and once it has
//! kept one that does not fit a request, its class rounds up for a while, so that any block serves any request.
//! That ends at half of the limit, and near it the list closes.

use core::ptr::{self, NonNull};

use super::class::Class;
use super::front::Transfer;
use super::tree::{Carved, Request};
use super::{Arena, remote};
use crate::heap::MIN_ALIGN;
use crate::region::huge::{self, Huge};
use crate::region::{self, Entry, ledger};

/// The new blocks that are rounded up for each that did not fit.
const ROUNDED_PER_MISFIT: u8 = 16;

impl Arena {
    /// `size` is at most `MOST_LARGE`, and `align` less than a granule.
    ///
    /// # Safety
    /// The caller is the owner, or this is the shared arena.
    pub(crate) unsafe fn alloc_large(&'static self, size: usize, align: usize, zeroed: bool) -> Option<NonNull<u8>> {
        let mut request = Request { size, align, zeroed };
        let mut back = self.lock();
        back.drain_some(self);
        if let Some(class) = Class::cached(size) {
            let state = back.lists.of(class);
            state.note(Transfer::Refill);
            if state.rounds_up > 0 {
                (state.rounds_up, request.size) = (state.rounds_up - 1, size.max(class.size()));
            }
        }
        let in_hole = |back: &mut super::back::Back, mix_for| {
            let block = back.slabs.take_large(mix_for, if align <= MIN_ALIGN { request.size } else { 0 })?;
            let start = block.addr().get();
            Some(Carved { block, dirty: [start..start + if zeroed { size } else { 0 }, 0..0] })
        };
        let carved = in_hole(&mut back, None).or_else(|| back.tree.alloc(None, request)).or_else(|| {
            // SAFETY: the caller's promise.
            unsafe { self.empty_tree_lists(&mut back) };
            let mix_for = (ledger::dirty_bytes() < region::GRANULE).then_some(self);
            back.tree
                .alloc(None, request)
                .or_else(|| in_hole(&mut back, mix_for))
                .or_else(|| back.tree.alloc(Some(self), request))
        })?;
        back.note_taken();
        drop(back);
        // SAFETY: the ranges are in the new block.
        carved.dirty.into_iter().for_each(|range| unsafe { region::zero(range) });
        Some(carved.block)
    }

    /// Takes a block that is a span of its own, backed as this thread's use of its last one suggests.
    pub(crate) fn alloc_huge(&'static self, size: usize, align: usize, zeroed: bool) -> Option<NonNull<u8>> {
        let new = huge::alloc(size, align, zeroed, &mut self.lock().tree.trial)?;
        // SAFETY: the range is in the new block's span.
        unsafe { if new.is_to_be_filled { region::zero_for_filling(new.dirty) } else { region::zero(new.dirty) } };
        Some(new.block)
    }

    /// # Safety
    /// As for `Huge::grow`.
    pub(crate) unsafe fn grow_huge(&'static self, block: Huge, size: usize, align: usize) -> Option<NonNull<u8>> {
        let old_len = block.addresses().len();
        // First, since the sample may lie in the block.
        let fill = self.lock().tree.trial.fill_for_growth(size - block.usable_size());
        // SAFETY: the caller's promise. Growing may copy much, so it holds no lock.
        unsafe {
            let grown = block.grow(size, align)?;
            fill.inspect(|&fill| grown.back_growth(old_len, fill, &mut self.lock().tree.trial));
            Some(grown.start())
        }
    }

    /// # Safety
    /// The caller gives up the block.
    pub(crate) unsafe fn free_huge(&'static self, block: Huge) {
        self.lock().tree.trial.before_free(block.addresses());
        // SAFETY: the caller's promise.
        unsafe { block.free() }
    }

    /// Frees a block from the list of `class` that was out of line for a request, or `is_short`.
    ///
    /// # Safety
    /// The caller is the owner, and gives up the block.
    #[cold]
    pub(crate) unsafe fn discard_misfit(&'static self, class: Class, block: NonNull<u8>, is_short: bool) {
        let mut back = self.lock();
        let state = back.lists.of(class);
        // SAFETY: the caller's promise.
        unsafe {
            if ledger::is_tight() {
                self.close_tree_list(&mut back, class);
            } else if is_short && ledger::may_round_up() {
                state.rounds_up = state.rounds_up.saturating_add(ROUNDED_PER_MISFIT);
            }
            back.release_one(self, block);
        }
    }

    /// Resizes a tree block where it is, if there is room and no other thread is in the way.
    ///
    /// # Safety
    /// The caller owns the block, whose entry is `entry`. `size` is at most `MOST_LARGE`.
    pub(crate) unsafe fn resize_large(entry: Entry, block: NonNull<u8>, size: usize, mine: Option<&Self>) -> bool {
        let owner = Self::owning(entry, block);
        let back = if mine.is_some_and(|mine| ptr::eq(mine, owner)) { Some(owner.lock()) } else { owner.try_lock() };
        back.is_some_and(|mut back| {
            // SAFETY: the caller's promise.
            unsafe { back.tree.resize(block, size) }
        })
    }

    /// Frees a block past the lists: into `mine` if it is from there, or else through a queue.
    ///
    /// # Safety
    /// The caller gives up the block, whose entry is `entry`.
    pub(crate) unsafe fn free_now(entry: Entry, block: NonNull<u8>, mine: Option<&'static Self>) {
        let owner = Self::owning(entry, block);
        // SAFETY: the block is given up, and is the owner's.
        unsafe {
            match mine {
                Some(mine) if ptr::eq(mine, owner) => {
                    let mut back = mine.lock();
                    back.release_one(mine, block);
                    back.note_freed(mine);
                }
                _ => remote::send_one(owner, block),
            }
        }
    }
}
