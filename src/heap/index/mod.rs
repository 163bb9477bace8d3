//! Indexes of the free blocks: balanced trees and bins for best fit, and a list for first fit.

mod avl;
mod bins;
mod bitmap;
mod forest;
mod links;
mod list;
mod red_black;
mod tree;

pub(crate) use avl::AvlBalance;
pub(crate) use bins::Bins;
pub(crate) use forest::{Forest, Ranges};
pub(crate) use list::List;
pub(crate) use red_black::RedBlackBalance;

use super::block::Block;
use super::check::Corruption;

/// A set of free blocks that keeps its links inside them.
///
/// A change is told the sizes of the blocks that it concerns, and reads only the tags of others.
/// So the heap updates the index first, and then writes tags, which may overlap the old links.
pub(crate) trait Index {
    const EMPTY: Self;
    /// Every payload address and block size is a multiple of this: 8 or 16.
    const GRANULE: usize;
    /// The least block that can hold the links, a multiple of `GRANULE`.
    const MIN_BLOCK: usize;

    /// # Safety
    /// `block` is `size >= MIN_BLOCK` unused bytes, which are the index's until it is removed.
    unsafe fn insert(&mut self, block: Block, size: usize);

    /// # Safety
    /// `block` is in the index with this `size`.
    unsafe fn remove(&mut self, block: Block, size: usize);

    /// Removes `old` and inserts `new`, which overlaps it and has another size.
    ///
    /// # Safety
    /// As for `remove` and `insert`.
    unsafe fn replace(&mut self, old: Block, old_size: usize, new: Block, new_size: usize);

    /// The policy's first choice among the blocks of at least `size` bytes.
    fn find(&self, size: usize) -> Option<Block>;

    /// The policy's next choice after `block`, among the blocks of at least `size` bytes.
    ///
    /// # Safety
    /// `block` is in the index, and has at least `size` bytes.
    unsafe fn find_next(&self, block: Block, size: usize) -> Option<Block>;

    /// The size of the largest block, or 0.
    fn largest(&self) -> usize;

    /// Checks the index's own invariants. Shows each block to `visit` before it reads the links.
    fn check(&self, visit: &mut Visit<'_>) -> Result<(), Corruption>;
}

/// Judges a block that a link leads to.
pub(crate) type Visit<'a> = dyn FnMut(Block) -> Result<(), Corruption> + 'a;
