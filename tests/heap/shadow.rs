//! Blocks with known contents, and a map of them that refuses overlap.

use std::alloc::{GlobalAlloc, Layout};
use std::collections::BTreeMap;

use avalloc::Avalloc;

/// A live block. Its ends, and a byte in every few pages, hold a pattern.
pub struct Block {
    pub start: *mut u8,
    pub layout: Layout,
    seed: u8,
}

// SAFETY: a block is plain memory that any thread may use and free.
unsafe impl Send for Block {}

fn marked_offsets(size: usize) -> impl Iterator<Item = usize> {
    const END: usize = 64;
    const STRIDE: usize = 4093;
    (0..size.min(END)).chain((END..size).step_by(STRIDE * (1 + size / (1 << 20)))).chain(size.saturating_sub(END)..size)
}

impl Block {
    pub fn new(size: usize, align: usize, seed: u8) -> Self {
        Self::obtain(size, align, seed, false)
    }

    pub fn obtain(size: usize, align: usize, seed: u8, zeroed: bool) -> Self {
        let layout = Layout::from_size_align(size, align).unwrap();
        // SAFETY: no test asks for an empty block.
        let start = unsafe { if zeroed { Avalloc.alloc_zeroed(layout) } else { Avalloc.alloc(layout) } };
        assert!(!start.is_null() && start.addr() % align == 0, "{layout:?} at {start:?}");
        if zeroed {
            // SAFETY: the block is ours, and initialised.
            let bytes = unsafe { std::slice::from_raw_parts(start, size) };
            assert!(bytes.chunks(4096).all(|chunk| chunk == &[0; 4096][..chunk.len()]), "{layout:?} is not zero");
        }
        let block = Self { start, layout, seed };
        block.mark();
        block
    }

    fn pattern(&self, offset: usize) -> u8 {
        (offset as u8).wrapping_mul(31).wrapping_add(self.seed) | 1
    }

    fn mark(&self) {
        // SAFETY: the offsets are in the block.
        marked_offsets(self.layout.size()).for_each(|at| unsafe { self.start.add(at).write(self.pattern(at)) });
    }

    /// Checks the marks below `end`.
    fn verify(&self, end: usize) {
        for offset in marked_offsets(self.layout.size()).filter(|&offset| offset < end) {
            // SAFETY: the byte is in the block, and `mark` wrote it.
            assert_eq!(unsafe { self.start.add(offset).read() }, self.pattern(offset), "{offset} of {:?}", self.layout);
        }
    }

    /// Returns whether the block moved.
    pub fn resize(&mut self, size: usize) -> bool {
        self.verify(usize::MAX);
        // SAFETY: the block is ours, with this layout.
        let start = unsafe { Avalloc.realloc(self.start, self.layout, size) };
        assert!(!start.is_null() && start.addr() % self.layout.align() == 0, "{:?} to {size}", self.layout);
        let moved = std::mem::replace(&mut self.start, start) != start;
        self.verify(size);
        self.layout = Layout::from_size_align(size, self.layout.align()).unwrap();
        self.mark();
        moved
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.verify(usize::MAX);
            // SAFETY: the block is ours, with this layout.
            unsafe { Avalloc.dealloc(self.start, self.layout) }
        }
    }
}

#[derive(Default)]
pub struct Shadow(BTreeMap<usize, Block>);

impl Shadow {
    pub fn insert(&mut self, block: Block) {
        let (start, end) = (block.start.addr(), block.start.addr() + block.layout.size());
        if let Some((other, below)) = self.0.range(..end).next_back() {
            assert!(other + below.layout.size() <= start, "{start:#x}..{end:#x} overlaps {other:#x}");
        }
        self.0.insert(start, block);
    }

    /// Takes out the block that `choice` falls on, if there is any.
    pub fn remove(&mut self, choice: usize) -> Option<Block> {
        let start = *self.0.keys().nth(choice.checked_rem(self.0.len())?)?;
        self.0.remove(&start)
    }
}
