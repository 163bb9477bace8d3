//! Best fit with no search among small blocks: a list for each small size, before another index.
//!
//! Most free blocks are small, and many share a size. A tree would spend its time ordering them by
//! address, when any one of them fits as well as the next.

use super::bitmap::{BITS, Bitmap};
use super::list::List;
use super::{Index, Visit};
use crate::heap::block::Block;
use crate::heap::check::{Corruption, ensure};

/// With a granule of 8, the sizes below 1 KiB. Each bin adds a word to the index.
const BINS: usize = 128;

/// A list for each of the `BINS` least sizes, newest first, and the index `L` for larger blocks.
pub(crate) struct Bins<L> {
    occupied: Bitmap<{ BINS / BITS }>,
    lists: [List; BINS],
    larger: L,
}

impl<L: Index> Bins<L> {
    /// The list for `size`, unless that is too large for one.
    #[inline]
    fn bin_of(size: usize) -> Option<usize> {
        Some(size / L::GRANULE).filter(|&bin| bin < BINS)
    }
}

impl<L: Index> Index for Bins<L> {
    const EMPTY: Self = Self { occupied: Bitmap::EMPTY, lists: [List::EMPTY; BINS], larger: L::EMPTY };
    const GRANULE: usize = L::GRANULE;
    const MIN_BLOCK: usize = List::MIN_BLOCK.next_multiple_of(L::GRANULE);

    #[inline]
    unsafe fn insert(&mut self, block: Block, size: usize) {
        // SAFETY: the caller hands the block over. One too large for a list has room for any links.
        unsafe {
            let Some(bin) = Self::bin_of(size) else { return self.larger.insert(block, size) };
            self.occupied.insert(bin);
            self.lists[bin].insert(block, size);
        }
    }

    #[inline]
    unsafe fn remove(&mut self, block: Block, size: usize) {
        // SAFETY: the block is where `insert` put it.
        unsafe {
            let Some(bin) = Self::bin_of(size) else { return self.larger.remove(block, size) };
            self.lists[bin].remove(block, size);
            self.occupied.remove_if(bin, self.lists[bin].is_empty());
        }
    }

    #[inline]
    unsafe fn replace(&mut self, old: Block, old_size: usize, new: Block, new_size: usize) {
        // SAFETY: the caller's promises are those of these three.
        unsafe {
            if Self::bin_of(old_size.min(new_size)).is_none() {
                return self.larger.replace(old, old_size, new, new_size);
            }
            self.remove(old, old_size);
            self.insert(new, new_size);
        }
    }

    #[inline]
    fn find(&self, size: usize) -> Option<Block> {
        match self.occupied.least_from(size / L::GRANULE) {
            Some(bin) => self.lists[bin].newest(),
            None => self.larger.find(size),
        }
    }

    unsafe fn find_next(&self, block: Block, size: usize) -> Option<Block> {
        // SAFETY: the block is where `insert` put it.
        unsafe {
            let Some(bin) = Self::bin_of(block.free_size()) else { return self.larger.find_next(block, size) };
            self.lists[bin].find_next(block, size).or_else(|| self.find((bin + 1) * L::GRANULE))
        }
    }

    fn largest(&self) -> usize {
        let largest_binned = self.occupied.greatest().map_or(0, |bin| bin * L::GRANULE);
        self.larger.largest().max(largest_binned)
    }

    fn check(&self, visit: &mut Visit<'_>) -> Result<(), Corruption> {
        let mut visit_in = |bin, block: Block| {
            visit(block)?;
            ensure(Self::bin_of(block.free_size()) == bin, "a block is in the wrong bin", block)
        };
        for (bin, list) in self.lists.iter().enumerate() {
            if list.is_empty() == self.occupied.contains(bin) {
                return Err(Corruption { what: "the bitmap disagrees with a bin", address: (&raw const *list).addr() });
            }
            list.check(&mut |block| visit_in(Some(bin), block))?;
        }
        self.larger.check(&mut |block| visit_in(None, block))
    }
}
