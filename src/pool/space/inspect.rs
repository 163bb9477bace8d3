//! Reading a space: its totals, its blocks, its invariants, and what is wrong with a bad pointer.

use super::Space;
use crate::fault::{Fault, HARDENED};
use crate::heap::{Block, Corruption, Index, Survey, WORD, ensure};
use crate::pool::BlockInfo;

/// A place in a listing of the blocks, which survives changes to them.
#[derive(Clone, Debug)]
pub(in crate::pool) struct Cursor {
    /// The next block is the first at or above this address. It is exactly there while `changes`
    /// is the space's.
    address: usize,
    changes: u64,
    /// The top when the listing began. It ends there, even if its reader allocates at every step.
    last: usize,
}

impl<I: Index> Space<I> {
    /// The payload of one block that fills the space.
    pub(in crate::pool) fn capacity(&self) -> usize {
        self.room_from(self.first) - WORD
    }

    /// The sizes of the blocks in use. One tag lies outside the capacity, and counts only until that is full.
    pub(in crate::pool) fn used_bytes(&self) -> usize {
        (self.top.addr() - self.first.addr() - self.hole_bytes).min(self.capacity())
    }

    pub(in crate::pool) fn largest_free_block(&self) -> usize {
        self.heap.largest_free().max(self.block_above_top().unwrap_or(0)).saturating_sub(WORD)
    }

    /// The size of the largest block that the top can rise by.
    fn block_above_top(&self) -> Option<usize> {
        Some(self.room_from(self.top)).filter(|&room| room >= I::MIN_BLOCK)
    }

    pub(in crate::pool) fn cursor(&self) -> Cursor {
        Cursor { address: self.first.addr(), changes: self.changes, last: self.top.addr() }
    }

    /// Describes the block at `cursor`, and moves on. What lies above the top is one free block.
    ///
    /// # Safety
    /// `cursor` came from this space.
    pub(in crate::pool) unsafe fn next_block(&self, cursor: &mut Cursor) -> Option<BlockInfo> {
        if cursor.address > cursor.last.min(self.top.addr()) {
            return None;
        }
        let known = if cursor.changes == self.changes { cursor.address - self.first.addr() } else { 0 };
        // SAFETY: a block or the top is at `known`, and blocks tile all below the top.
        let block = unsafe {
            let mut block = self.first.offset(known);
            while block.addr() < cursor.address {
                block = block.offset(block.tag().size());
            }
            block
        };
        let (size, is_free) = if block == self.top {
            (self.block_above_top()?, true)
        } else {
            (block.tag().size(), !block.tag().is_used())
        };
        *cursor = Cursor { address: block.addr() + size, changes: self.changes, ..*cursor };
        Some(BlockInfo { address: block.addr(), size: size - WORD, is_free })
    }

    pub(in crate::pool) fn check(&self) -> Result<(), Corruption> {
        let mut survey = Survey::default();
        // SAFETY: the range is this heap's, which `&self` keeps still.
        let last_if_free = unsafe { survey.walk::<I>(self.first, self.top) }?;
        ensure(last_if_free.is_none(), "a free block lies beneath the top", self.top)?;
        ensure(!HARDENED || self.top.is_erased(), "the last block has overflowed", self.top)?;
        let starts = self.first.addr()..self.top.addr().saturating_sub(I::MIN_BLOCK);
        let census = self.heap.check_index(&survey, |address| starts.contains(&address))?;
        ensure(census.free_bytes == self.hole_bytes, "the count of free bytes is wrong", self.first)
    }

    /// Ends the process, since the caller has passed `address` as a live block and it is none.
    #[cold]
    #[inline(never)]
    pub(super) fn abort_for(&self, address: usize) -> ! {
        let (fault, address) = if !(self.first.addr()..self.end.addr()).contains(&address) {
            (Fault::ForeignPointer, address)
        } else {
            self.diagnose(address).unwrap_or_else(|broken| (Fault::CorruptTag, broken.addr()))
        };
        fault.abort(address)
    }

    /// Walks to the block that `address` lies in, unless a tag on the way is broken.
    fn diagnose(&self, address: usize) -> Result<(Fault, usize), Block> {
        let mut block = self.first;
        while block != self.top {
            let legal = I::MIN_BLOCK..=self.top.addr() - block.addr();
            let tag = block.try_tag().filter(|tag| legal.contains(&tag.size())).ok_or(block)?;
            if address < block.addr() + tag.size() {
                return Ok((if tag.is_used() { Fault::InteriorPointer } else { Fault::DoubleFree }, address));
            }
            // SAFETY: the size was checked against the top.
            block = unsafe { block.offset(tag.size()) };
        }
        Ok((Fault::DoubleFree, address))
    }
}
