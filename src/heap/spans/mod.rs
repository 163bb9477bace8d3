//! The heap as an arena uses it: many spans, and a cursor over the free blocks for purging.
//!
//! ```text
//! | padding | block | block | ... | end tag |
//! ```
//!
//! The end tag is that of an empty block in use, so nothing merges across it.

mod index;
mod payloads;
#[cfg(test)]
mod tests;

use core::ptr::NonNull;

pub(crate) use index::Avl;
pub(crate) use payloads::{usable_size, verify_live};

use super::Heap;
use super::block::{Block, Tag, WORD};
use super::check::{Census, Corruption, Survey, check_boundary, ensure};
use super::index::Index;

/// The alignment of every payload in an arena.
pub(crate) const MIN_ALIGN: usize = 16;
/// A span of `size + align + SPAN_OVERHEAD` bytes always serves `alloc(size, align)`.
pub(crate) const SPAN_OVERHEAD: usize = 128;
/// The heap keeps state in this many bytes at the start of a free block or a span.
pub(crate) const FREE_HEAD: usize = 48;
/// The heap keeps state in this many bytes at the end of a free block or a span.
pub(crate) const FREE_TAIL: usize = 16;

/// A free block, as it was when the heap returned it.
#[derive(Clone, Copy)]
pub(crate) struct FreeBlock {
    block: Block,
    size: usize,
}

/// A span's first block and its end tag.
///
/// # Safety
/// As for `add_span`, or the span is in a heap.
unsafe fn bounds(start: NonNull<u8>, len: usize) -> (Block, Block) {
    // SAFETY: both are aligned, and have a word of the span before them.
    unsafe { (Block::at(start.add(MIN_ALIGN)), Block::at(start.add(len))) }
}

impl Heap<Avl> {
    /// Adds a span, as one free block, which it returns.
    ///
    /// # Safety
    /// The span is the heap's until it is removed. `start` and `len` are multiples of `MIN_ALIGN`,
    /// and `len` is at least `SPAN_OVERHEAD`.
    pub(crate) unsafe fn add_span(&mut self, start: NonNull<u8>, len: usize) -> FreeBlock {
        // SAFETY: the caller hands the span over, and it has room for a block.
        unsafe {
            let (first, end) = bounds(start, len);
            end.set_tag(Tag::used(0).after_free(false));
            self.add_free(first, len - MIN_ALIGN);
            FreeBlock { block: first, size: len - MIN_ALIGN }
        }
    }

    /// Whether the span is one free block.
    ///
    /// # Safety
    /// The span is in a heap.
    #[inline]
    pub(crate) unsafe fn is_span_free(start: NonNull<u8>, len: usize) -> bool {
        // SAFETY: the caller's promise.
        unsafe { bounds(start, len) }.0.tag() == Tag::free(len - MIN_ALIGN)
    }

    /// # Safety
    /// The span is in this heap, and is one free block.
    pub(crate) unsafe fn remove_span(&mut self, start: NonNull<u8>, len: usize) {
        // SAFETY: a free block is in the index.
        unsafe { self.index.remove(bounds(start, len).0, len - MIN_ALIGN) }
    }

    /// The size of the free blocks that have changed since they were last settled, and may have a page to give back.
    #[inline]
    pub(crate) fn changed_bytes(&self) -> usize {
        self.index.changed_bytes
    }

    /// Has requests try a free block last, and `next_changed` skip it until it grows.
    ///
    /// # Safety
    /// `free` came from this heap, which has not changed since.
    pub(crate) unsafe fn settle(&mut self, free: FreeBlock) {
        // SAFETY: the block is still in the index.
        unsafe {
            self.index.remove(free.block, free.size);
            self.index.insert_as(free.block, free.size, false);
        }
    }

    /// The least of the changed blocks whose key is greater than `after`.
    pub(crate) fn next_changed(&self, after: (usize, usize)) -> Option<FreeBlock> {
        // A key names a block's start, and the index its payload.
        let payload = after.1.saturating_add(WORD + 1);
        let block = self.index.changed.lower_bound((after.0, payload))?;
        let size = block.free_size();
        Some(FreeBlock { block, size })
    }

    /// Marks the whole of a free block as in use, and returns its payload.
    ///
    /// # Safety
    /// `free` came from this heap, which has not changed since.
    pub(crate) unsafe fn claim(&mut self, free: FreeBlock) -> NonNull<u8> {
        // SAFETY: the block is still in the index.
        let size = unsafe { self.take_front(free.block, free.size, free.size) };
        free.block.set_tag(Tag::used(size));
        free.block.payload()
    }

    /// Checks every invariant, and counts the blocks.
    ///
    /// # Safety
    /// Each of `spans` is in this heap.
    pub(crate) unsafe fn check(&self, spans: impl Iterator<Item = (NonNull<u8>, usize)>) -> Result<Census, Corruption> {
        let mut survey = Survey::default();
        let (mut lowest, mut highest) = (usize::MAX, 0);
        for (start, len) in spans {
            // SAFETY: the span is this heap's, which `&self` keeps still.
            unsafe {
                let (first, end) = bounds(start, len);
                let tag = check_boundary::<Avl>(end, survey.walk::<Avl>(first, end)?)?;
                ensure(tag.after_used() == Tag::used(0), "an end tag is wrong", end)?;
                (lowest, highest) = (lowest.min(first.addr()), highest.max(end.addr()));
            }
        }
        self.check_index(&survey, |address| (lowest..highest).contains(&address))
    }
}

impl FreeBlock {
    /// Where the block starts, at its tag.
    #[inline]
    pub(crate) fn start(self) -> NonNull<u8> {
        // SAFETY: the tag is the word before the payload.
        unsafe { self.block.payload().sub(WORD) }
    }

    /// The whole extent, tags included.
    #[inline]
    pub(crate) fn size(self) -> usize {
        self.size
    }

    /// Its size and its start, by which best fit orders blocks.
    #[inline]
    pub(crate) fn key(self) -> (usize, usize) {
        (self.size, self.block.addr() - WORD)
    }
}
