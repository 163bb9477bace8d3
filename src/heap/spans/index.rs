//! The arenas' index: the free blocks that have changed since a sweep last saw them, and the others.
//!
//! Requests try the changed ones first, whose pages are likely to be resident. A sweep walks only those.

use super::{FREE_HEAD, FREE_TAIL, MIN_ALIGN};
use crate::fault::{Fault, HARDENED};
use crate::heap::block::{Block, WORD, keyed_hash};
use crate::heap::check::{Corruption, ensure};
use crate::heap::index::{AvlBalance, Forest, Index, Ranges, Visit};

/// A smaller free block has no page to give back, and always counts as settled.
const LEAST_PAGED: usize = 4096 + FREE_HEAD + FREE_TAIL;

/// 64 ranges that reach 8 MiB. More would make trees smaller, and every thread's arena larger.
pub(crate) struct ArenaRanges;

impl Ranges for ArenaRanges {
    const GRANULE: usize = MIN_ALIGN;
    const NARROWEST: usize = 64;
    const STEPS: usize = 4;
}

type Trees = Forest<AvlBalance, ArenaRanges, 1>;

/// `changed_bytes` is the size of the blocks in `changed`. Valid when all zeroes.
pub(crate) struct Avl {
    pub(super) changed_bytes: usize,
    pub(super) changed: Trees,
    pub(super) settled: Trees,
}

/// The word after a block's links, which says which trees it is in.
fn mark_of(block: Block) -> *mut usize {
    block.payload().as_ptr().wrapping_add(FREE_HEAD - 2 * WORD).cast()
}

/// # Safety
/// The block is in the index, with this size.
#[inline]
unsafe fn is_changed(block: Block, size: usize) -> bool {
    // SAFETY: a block of this size has the word, which `set_mark` wrote.
    let mark = if size < LEAST_PAGED { 0 } else { unsafe { mark_of(block).read() ^ keyed_hash(block.addr()) } };
    if HARDENED && mark > 1 {
        Fault::WriteAfterFree.abort(block.addr());
    }
    mark == 1
}

/// # Safety
/// The block is free, with this size.
#[inline]
unsafe fn set_mark(block: Block, size: usize, is_changed: bool) {
    if size >= LEAST_PAGED {
        // SAFETY: a block of this size has room for the word.
        unsafe { mark_of(block).write(usize::from(is_changed) ^ keyed_hash(block.addr())) };
    }
}

impl Avl {
    /// # Safety
    /// As for `Index::insert`, and only a block of `LEAST_PAGED` or more is changed.
    #[inline]
    pub(super) unsafe fn insert_as(&mut self, block: Block, size: usize, is_changed: bool) {
        self.changed_bytes += if is_changed { size } else { 0 };
        // SAFETY: the caller hands the block over.
        unsafe {
            self.trees(is_changed).insert(block, size);
            set_mark(block, size, is_changed);
        }
    }

    #[inline]
    fn trees(&mut self, is_changed: bool) -> &mut Trees {
        if is_changed { &mut self.changed } else { &mut self.settled }
    }
}

impl Index for Avl {
    const EMPTY: Self = Self { changed_bytes: 0, changed: Trees::EMPTY, settled: Trees::EMPTY };
    const GRANULE: usize = Trees::GRANULE;
    const MIN_BLOCK: usize = Trees::MIN_BLOCK;

    #[inline]
    unsafe fn insert(&mut self, block: Block, size: usize) {
        // SAFETY: the caller hands the block over.
        unsafe { self.insert_as(block, size, size >= LEAST_PAGED) }
    }

    #[inline]
    unsafe fn remove(&mut self, block: Block, size: usize) {
        // SAFETY: the block is in the trees that its mark names.
        unsafe {
            let is_changed = is_changed(block, size);
            self.changed_bytes -= if is_changed { size } else { 0 };
            self.trees(is_changed).remove(block, size);
        }
    }

    /// What is left of a settled block is settled. One that grows has changed.
    #[inline]
    unsafe fn replace(&mut self, old: Block, old_size: usize, new: Block, new_size: usize) {
        // SAFETY: `old` is in the trees that its mark names, and the caller hands `new` over.
        unsafe {
            let was_changed = is_changed(old, old_size);
            let is_changed = new_size >= LEAST_PAGED && (was_changed || new_size > old_size);
            if was_changed != is_changed {
                self.remove(old, old_size);
                return self.insert_as(new, new_size, is_changed);
            }
            if is_changed {
                self.changed_bytes = self.changed_bytes + new_size - old_size;
            }
            self.trees(is_changed).replace(old, old_size, new, new_size);
            set_mark(new, new_size, is_changed);
        }
    }

    #[inline]
    fn find(&self, size: usize) -> Option<Block> {
        self.changed.find(size).or_else(|| self.settled.find(size))
    }

    unsafe fn find_next(&self, block: Block, size: usize) -> Option<Block> {
        // SAFETY: the block is in the trees that its mark names.
        unsafe {
            match is_changed(block, block.free_size()) {
                true => self.changed.find_next(block, size).or_else(|| self.settled.find(size)),
                false => self.settled.find_next(block, size),
            }
        }
    }

    fn largest(&self) -> usize {
        self.changed.largest().max(self.settled.largest())
    }

    fn check(&self, visit: &mut Visit<'_>) -> Result<(), Corruption> {
        let mut changed_bytes = 0;
        for (trees, changed) in [(&self.changed, true), (&self.settled, false)] {
            trees.check(&mut |block| {
                visit(block)?;
                changed_bytes += if changed { block.free_size() } else { 0 };
                // SAFETY: `visit` has found it to be a free block.
                ensure(unsafe { is_changed(block, block.free_size()) } == changed, "a block's mark is wrong", block)
            })?;
        }
        let wrong = Corruption { what: "the changed blocks do not add up", address: (&raw const *self).addr() };
        if changed_bytes == self.changed_bytes { Ok(()) } else { Err(wrong) }
    }
}
