//! First fit over a doubly linked list, with the newest free block first.

use core::iter::successors;

use super::links::Links;
use super::{Index, Visit};
use crate::heap::block::Block;
use crate::heap::check::{Corruption, ensure};

type Entry = Links<2>;

const NEXT: usize = 0;
const PREVIOUS: usize = 1;

impl Entry {
    #[inline]
    fn neighbour(self, slot: usize) -> Option<Self> {
        // SAFETY: the list links only its own entries.
        unsafe { Self::from_link(self.get(slot)) }
    }
}

/// The explicit free list.
pub(crate) struct List {
    head: Option<Entry>,
}

impl List {
    /// Makes `after` follow `before`.
    #[inline]
    fn join(&mut self, before: Option<Entry>, after: Option<Entry>) {
        match before {
            Some(before) => before.set(NEXT, Entry::to_link(after)),
            None => self.head = after,
        }
        if let Some(after) = after {
            after.set(PREVIOUS, Entry::to_link(before));
        }
    }

    #[inline]
    fn link_between(&mut self, before: Option<Entry>, entry: Entry, after: Option<Entry>) {
        entry.init([after, before].map(Entry::to_link));
        self.join(before, Some(entry));
        self.join(Some(entry), after);
    }
}

#[inline]
fn blocks_from(first: Option<Entry>) -> impl Iterator<Item = Block> {
    successors(first, |entry| entry.neighbour(NEXT)).map(Entry::block)
}

impl Index for List {
    const EMPTY: Self = Self { head: None };
    const GRANULE: usize = 8;
    const MIN_BLOCK: usize = Entry::BLOCK_BYTES.next_multiple_of(Self::GRANULE);

    #[inline]
    unsafe fn insert(&mut self, block: Block, _size: usize) {
        // SAFETY: the caller hands the block over.
        self.link_between(None, unsafe { Entry::of(block) }, self.head);
    }

    #[inline]
    unsafe fn remove(&mut self, block: Block, _size: usize) {
        // SAFETY: the block is in the list.
        let entry = unsafe { Entry::of(block) };
        self.join(entry.neighbour(PREVIOUS), entry.neighbour(NEXT));
    }

    #[inline]
    unsafe fn replace(&mut self, old: Block, _old_size: usize, new: Block, _new_size: usize) {
        // SAFETY: `old` is in the list, and the caller hands `new` over.
        let (old, new) = unsafe { (Entry::of(old), Entry::of(new)) };
        self.link_between(old.neighbour(PREVIOUS), new, old.neighbour(NEXT));
    }

    #[inline]
    fn find(&self, size: usize) -> Option<Block> {
        blocks_from(self.head).find(|block| block.free_size() >= size)
    }

    unsafe fn find_next(&self, block: Block, size: usize) -> Option<Block> {
        // SAFETY: the block is in the list.
        let rest = unsafe { Entry::of(block) }.neighbour(NEXT);
        blocks_from(rest).find(|block| block.free_size() >= size)
    }

    fn largest(&self) -> usize {
        let sizes = blocks_from(self.head).map(Block::free_size);
        sizes.max().unwrap_or(0)
    }

    fn check(&self, visit: &mut Visit<'_>) -> Result<(), Corruption> {
        let (mut before, mut at) = (None, self.head);
        while let Some(entry) = at {
            let block = entry.block();
            visit(block)?;
            ensure(entry.is_intact(), "a free block's links changed", block)?;
            // This also ends a cycle, whose first entry is reached from two sides.
            let linked_back = entry.neighbour(PREVIOUS) == before;
            ensure(linked_back, "the list's links disagree", block)?;
            (before, at) = (at, entry.neighbour(NEXT));
        }
        Ok(())
    }
}
