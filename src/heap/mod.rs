//! Boundary-tag blocks over an index of the free ones: the heap of the arenas and of the pools.
//!
//! It is plain `&mut self` code that makes no system call. These rules hold between calls:
//!
//! 1. Blocks tile their span, and a tag follows every block that the heap frees or resizes.
//! 2. No two free blocks touch, and the index holds exactly the free blocks.
//! 3. A tag says whether the block before it is free, and how to find its start.
//! 4. Inside a free block, the heap writes only the links at its start and the footer at its end.
//!    The rest may be purged, and stays zero if it was.

mod block;
mod check;
mod index;
#[cfg(native)]
mod spans;

pub(crate) use block::{Block, MAX_BLOCK, Tag, WORD};
pub use check::Corruption;
pub(crate) use check::{Survey, ensure};
pub(crate) use index::{AvlBalance, Bins, Forest, Index, List, Ranges, RedBlackBalance};
#[cfg(native)]
pub(crate) use spans::{Avl, FREE_HEAD, FREE_TAIL, MIN_ALIGN, SPAN_OVERHEAD, usable_size, verify_live};

/// How many blocks an aligned request tries before it asks for one that fits at any address. More
/// would reuse tight holes more often, and touch more blocks.
const ALIGNED_PROBES: usize = 4;

/// A heap whose free blocks are in the index `I`. No block points back at it, so it may move.
pub(crate) struct Heap<I> {
    index: I,
}

// SAFETY: the index points only into free blocks, which are this heap's alone.
unsafe impl<I> Send for Heap<I> {}

impl<I: Index> Heap<I> {
    pub(crate) const fn new() -> Self {
        Self { index: I::EMPTY }
    }

    /// The size of the block for a payload of `size` bytes, unless no block is that large.
    #[inline]
    pub(crate) fn block_size(size: usize) -> Option<usize> {
        (size <= MAX_BLOCK - 2 * I::GRANULE)
            .then(|| ((size + WORD + I::GRANULE - 1) & !(I::GRANULE - 1)).max(I::MIN_BLOCK))
    }

    /// The bytes to skip at `block` to reach `align`: none, or enough to make a free block.
    #[inline]
    pub(crate) fn gap(block: Block, align: usize) -> usize {
        let padding = |address: usize| address.wrapping_neg() & (align - 1);
        match padding(block.addr()) {
            0 => 0,
            _ => I::MIN_BLOCK + padding(block.addr().wrapping_add(I::MIN_BLOCK)),
        }
    }

    /// Takes a block of at least `need` bytes, which came from `block_size`.
    #[inline]
    pub(crate) fn take(&mut self, need: usize) -> Option<Block> {
        let block = self.index.find(need)?;
        // SAFETY: the index has just offered the block.
        let size = unsafe { self.take_front(block, block.free_size(), need) };
        block.set_tag(Tag::used(size));
        Some(block)
    }

    /// Like `take`, at `align`. After a few misfits, it skips the blocks that might not fit.
    #[inline]
    pub(crate) fn take_aligned(&mut self, need: usize, align: usize) -> Option<Block> {
        self.probe_and_take(need, align, ALIGNED_PROBES)
    }

    /// Like `take_aligned`, but fails only after it has tried every block, which takes O(n).
    #[cold]
    pub(crate) fn take_aligned_anywhere(&mut self, need: usize, align: usize) -> Option<Block> {
        self.probe_and_take(need, align, usize::MAX)
    }

    #[inline(never)]
    fn probe_and_take(&mut self, need: usize, align: usize, probes: usize) -> Option<Block> {
        let hole = self.find_aligned(need, align, probes)?;
        let (gap, room) = (Self::gap(hole, align), hole.free_size());
        // SAFETY: the hole is in the index, and has room for the gap and the block.
        unsafe {
            let size = self.take_front(hole, room, gap + need) - gap;
            Some(self.place_after_gap(hole, gap, size))
        }
    }

    fn find_aligned(&self, need: usize, align: usize, probes: usize) -> Option<Block> {
        let mut hole = self.index.find(need)?;
        for _ in 0..probes {
            if Self::gap(hole, align) <= hole.free_size() - need {
                return Some(hole);
            }
            // SAFETY: the index has just offered `hole`.
            hole = unsafe { self.index.find_next(hole, need) }?;
        }
        let widest_gap = I::MIN_BLOCK + (align - I::GRANULE);
        self.index.find(need.checked_add(widest_gap)?)
    }

    /// Makes a free block of `gap` bytes at `start`, if that is not 0, and then one in use.
    ///
    /// # Safety
    /// The `gap + size` bytes are the caller's, behind no free block. `gap` came from `gap`.
    #[inline]
    pub(crate) unsafe fn place_after_gap(&mut self, start: Block, gap: usize, size: usize) -> Block {
        if gap == 0 {
            start.set_tag(Tag::used(size));
            return start;
        }
        // SAFETY: both blocks are within the caller's bytes, and a gap is a legal block.
        unsafe {
            let block = start.offset(gap);
            block.set_tag(Tag::used(size).after_free(gap == I::MIN_BLOCK));
            self.add_free(start, gap);
            block
        }
    }

    /// Frees a block, merges it with its free neighbours, and returns the result and its size.
    ///
    /// # Safety
    /// The caller gives up `block`, which `tag` describes, and which a tag follows.
    #[inline(always)]
    pub(crate) unsafe fn release(&mut self, block: Block, tag: Tag) -> (Block, usize) {
        // SAFETY: by rules 1 to 3, the tags lead to the neighbours, and free ones are in the index.
        unsafe {
            let mut size = tag.size();
            let next = block.offset(size);
            let next_tag = next.tag();
            let next_size = next_tag.size();
            let mut start = block;
            if tag.follows_free() {
                let (before, before_size) = block.free_predecessor(tag, I::MIN_BLOCK);
                block.erase();
                (start, size) = (before, size + before_size);
                if !next_tag.is_used() {
                    self.index.remove(next, next_size);
                    size += next_size;
                }
                self.index.replace(before, before_size, before, size);
            } else if next_tag.is_used() {
                self.index.insert(block, size);
            } else {
                size += next_size;
                self.index.replace(next, next_size, block, size);
            }
            Self::write_free(start, size);
            if next_tag.is_used() {
                next.set_tag(next_tag.after_free(size == I::MIN_BLOCK));
            } else if next_size == I::MIN_BLOCK {
                let after = next.offset(next_size);
                after.set_tag(after.tag().after_free(false));
            }
            (start, size)
        }
    }

    /// Resizes a block where it is, by a split or into a free successor, to at least `need` bytes,
    /// which came from `block_size`. `false` changes nothing.
    ///
    /// # Safety
    /// `block` is live, `tag` describes it, and a tag follows it.
    #[inline]
    pub(crate) unsafe fn resize_block(&mut self, block: Block, tag: Tag, need: usize) -> bool {
        // SAFETY: by rule 2, the block that follows is in the index if it is free.
        unsafe {
            let size = tag.size();
            let next = block.offset(size);
            let next_tag = next.tag();
            if need > size {
                if next_tag.is_used() || next_tag.size() < need - size {
                    return false;
                }
                let gained = self.take_front(next, next_tag.size(), need - size);
                block.set_tag(tag.with_size(size + gained));
            } else if size - need >= I::MIN_BLOCK || (size > need && !next_tag.is_used()) {
                block.set_tag(tag.with_size(need));
                self.release(block.offset(need), Tag::used(size - need));
            }
        }
        true
    }

    /// Takes the free predecessor of `block` out of the index, and returns it.
    ///
    /// # Safety
    /// `tag` is `block`'s, and says that it follows a free block. The caller rewrites both tags.
    #[inline]
    pub(crate) unsafe fn take_predecessor(&mut self, block: Block, tag: Tag) -> Block {
        // SAFETY: by rules 2 and 3, the tag leads to a block in the index.
        unsafe {
            let (before, size) = block.free_predecessor(tag, I::MIN_BLOCK);
            self.index.remove(before, size);
            before
        }
    }

    /// The size of the largest free block, or 0.
    pub(crate) fn largest_free(&self) -> usize {
        self.index.largest()
    }

    /// Takes `need` bytes off the front of a free block, or all of it if the rest would be no legal
    /// block, and returns how many. The caller writes their tag.
    ///
    /// # Safety
    /// `hole` is in the index, with `room >= need` bytes.
    #[inline]
    unsafe fn take_front(&mut self, hole: Block, room: usize, need: usize) -> usize {
        let spare = room - need;
        // SAFETY: the rest lies within the hole, which a tag follows.
        unsafe {
            let next = hole.offset(room);
            if spare < I::MIN_BLOCK {
                self.index.remove(hole, room);
                next.set_tag(next.tag().after_used());
                return room;
            }
            let rest = hole.offset(need);
            self.index.replace(hole, room, rest, spare);
            Self::write_free(rest, spare);
            if spare == I::MIN_BLOCK {
                next.set_tag(next.tag().after_free(true));
            }
        }
        need
    }

    /// # Safety
    /// The `size` bytes at `block` are the caller's, and make a legal block with no free neighbour.
    #[inline]
    unsafe fn add_free(&mut self, block: Block, size: usize) {
        // SAFETY: the caller's promise.
        unsafe {
            self.index.insert(block, size);
            Self::write_free(block, size);
        }
    }

    /// Writes a free block's tag and footer. The successor's tag is left to the caller, since it
    /// seldom changes and reading it may miss the cache.
    ///
    /// # Safety
    /// `block` is free, with `size` bytes.
    #[inline]
    unsafe fn write_free(block: Block, size: usize) {
        block.set_tag(Tag::free(size));
        if size > I::MIN_BLOCK {
            // SAFETY: above the least size, the last word is clear of the links.
            unsafe { block.offset(size).set_footer_before(size) }
        }
    }
}
