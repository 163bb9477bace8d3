//! Foresees the next step of a collection that doubles.
//!
//! Such a step can leap from half of the process's limit to beyond it, and then nothing can be stopped in time. When
//! the guess is wrong, a budget is stopped whose collection has a third of that limit or more, and would have stayed so.

use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Smaller blocks are not followed: their next step is within any margin.
const LEAST_BYTES: usize = 1 << 20;
/// New blocks count as one table's after this many doublings in a row: trades late against false alarms.
const LEAST_DOUBLINGS: usize = 2;

fn is_doubling(size: usize, new_size: usize) -> bool {
    new_size >= LEAST_BYTES && (size + size / 2..=size * 2 + size / 2).contains(&new_size)
}

/// What the next step adds, for a block that `realloc` has grown. Large blocks move without a copy.
pub(crate) fn after_resize(size: usize, new_size: usize) -> usize {
    if is_doubling(size, new_size) { new_size } else { 0 }
}

/// An account's largest block, and how it came about. Relaxed: a race only spoils a guess.
#[derive(Default)]
pub(crate) struct Series {
    largest: AtomicUsize,
    doublings: AtomicUsize,
}

impl Series {
    /// What the next step adds, if this new block is a table's, as a hash map's is: twice its size, less the block
    /// that it is about to replace.
    #[inline]
    pub(crate) fn after_alloc(&self, size: usize) -> usize {
        if size < LEAST_BYTES / 2 || size <= self.largest.load(Relaxed) {
            return 0;
        }
        let before = self.largest.swap(size, Relaxed);
        let doublings = if is_doubling(before, size) { self.doublings.load(Relaxed) + 1 } else { 0 };
        self.doublings.store(doublings, Relaxed);
        if doublings >= LEAST_DOUBLINGS { 2 * size - before } else { 0 }
    }

    #[inline]
    pub(super) fn note_freed(&self, size: usize) {
        if size >= LEAST_BYTES / 2 && size >= self.largest.load(Relaxed) {
            self.largest.store(0, Relaxed);
        }
    }
}
