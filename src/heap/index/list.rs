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
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.head.is_none()
    }

    #[inline]
    pub(super) fn newest(&self) -> Option<Block> {
        self.head.map(Entry::block)
    }
}

#[inline]
fn blocks_from(first: Option<Entry>) -> impl Iterator<Item = Block> {
    successors(first, |entry| entry.neighbour(NEXT)).map(Entry::block)
}

// Whether an entry has a neighbour is hard to predict. So `insert` and `remove` do not branch on it:
// the write that was meant for a missing one goes to the entry itself, where it changes nothing.
impl Index for List {
    const EMPTY: Self = Self { head: None };
    const GRANULE: usize = 8;
    const MIN_BLOCK: usize = Entry::BLOCK_BYTES.next_multiple_of(Self::GRANULE);

    #[inline]
    unsafe fn insert(&mut self, block: Block, _size: usize) {
        // SAFETY: the caller hands the block over.
        let entry = unsafe { Entry::of(block) };
        let after = self.head.replace(entry);
        entry.init([after, None].map(Entry::to_link));
        after.unwrap_or(entry).set(PREVIOUS, Entry::to_link(after.and(Some(entry))));
    }

    #[inline]
    unsafe fn remove(&mut self, block: Block, _size: usize) {
        // SAFETY: the block is in the list.
        let entry = unsafe { Entry::of(block) };
        let (before, after) = (entry.neighbour(PREVIOUS), entry.neighbour(NEXT));
        self.head = if before.is_none() { after } else { self.head };
        before.unwrap_or(entry).set(NEXT, Entry::to_link(after));
        after.unwrap_or(entry).set(PREVIOUS, Entry::to_link(before));
    }

    #[inline]
    unsafe fn replace(&mut self, old: Block, _old_size: usize, new: Block, _new_size: usize) {
        // SAFETY: `old` is in the list, and the caller hands `new` over.
        let (old, new) = unsafe { (Entry::of(old), Entry::of(new)) };
        let (before, after) = (old.neighbour(PREVIOUS), old.neighbour(NEXT));
        new.init([after, before].map(Entry::to_link));
        match before {
            Some(before) => before.set(NEXT, Entry::to_link(Some(new))),
            None => self.head = Some(new),
        }
        if let Some(after) = after {
            after.set(PREVIOUS, Entry::to_link(Some(new)));
        }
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
