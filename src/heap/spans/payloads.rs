//! The calls that an arena makes, which name a block by its payload and verify it.

use core::ptr::NonNull;

use super::{Avl, FreeBlock};
use crate::fault::{Fault, HARDENED};
use crate::heap::{Block, Heap, Index, Tag, WORD};

impl Heap<Avl> {
    /// Takes `size` bytes at `align`, a power of two, from the low end of the policy's choice.
    #[inline]
    pub(crate) fn alloc(&mut self, size: usize, align: usize) -> Option<NonNull<u8>> {
        let need = Self::block_size(size)?;
        let block = if align <= Avl::GRANULE { self.take(need) } else { self.take_aligned(need, align) };
        block.map(Block::payload)
    }

    /// Frees a block, merges it with its free neighbours, and returns the result.
    ///
    /// # Safety
    /// `payload` is a live block of this heap.
    #[inline]
    pub(crate) unsafe fn free(&mut self, payload: NonNull<u8>) -> FreeBlock {
        // SAFETY: the caller's promise.
        unsafe {
            let block = Block::at(payload);
            let (block, size) = self.release(block, block.live_tag());
            FreeBlock { block, size }
        }
    }

    /// Resizes a block where it is, by a split or into a free successor. `false` changes nothing.
    ///
    /// # Safety
    /// `payload` is a live block of this heap.
    #[inline]
    pub(crate) unsafe fn resize(&mut self, payload: NonNull<u8>, new_size: usize) -> bool {
        let Some(need) = Self::block_size(new_size) else {
            return false;
        };
        // SAFETY: the caller's promise.
        unsafe {
            let block = Block::at(payload);
            self.resize_block(block, block.live_tag(), need)
        }
    }
}

impl Block {
    /// The tag of a block that the caller claims to own. Aborts if the block is not in use.
    #[inline]
    fn live_tag(self) -> Tag {
        match self.try_tag() {
            Some(tag) if tag.is_used() => tag,
            Some(_) => Fault::DoubleFree.abort(self.addr()),
            // Zeroes may be the purged tag of a freed block, or the inside of a live one.
            None if self.has_blank_tag() => Fault::ForeignPointer.abort(self.addr()),
            None => Fault::CorruptTag.abort(self.addr()),
        }
    }
}

/// The bytes that may be used at `payload`. Needs no lock.
///
/// # Safety
/// `payload` is a live block of some heap.
#[inline]
pub(crate) unsafe fn usable_size(payload: NonNull<u8>) -> usize {
    // SAFETY: a live block has a tag.
    unsafe { Block::at(payload) }.tag().size() - WORD
}

/// Aborts unless `payload` looks like a block in use. Needs no lock.
///
/// # Safety
/// `payload` lies in a span, past its first word.
#[inline]
pub(crate) unsafe fn verify_live(payload: NonNull<u8>) {
    if HARDENED && payload.addr().get() % 8 != 0 {
        Fault::InteriorPointer.abort(payload.addr().get());
    }
    // SAFETY: the word before `payload` is in the span.
    let block = unsafe { Block::at(payload) };
    let tag = block.live_tag();
    if HARDENED {
        // SAFETY: the tag is sound, and a tag follows a block for as long as it lives.
        let next = unsafe { block.offset(tag.size()) };
        if next.tag().follows_free() {
            Fault::CorruptTag.abort(next.addr());
        }
    }
}
