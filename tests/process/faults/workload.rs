//! Seeded work on blocks of every tier, which goes on when a request fails and allocates nothing else.

use std::alloc::{self, Layout};
use std::hint::black_box;

use crate::subject;
use crate::support::{KIB, MIB, Random};

/// A live block with a stamp in its first and last bytes, and in others between them.
pub struct Block {
    pub start: *mut u8,
    layout: Layout,
    stamp: u8,
}

// SAFETY: a block is plain memory that any thread may use and free.
unsafe impl Send for Block {}

impl Block {
    pub fn new(size: usize, align: usize, zeroed: bool) -> Option<Self> {
        let layout = Layout::from_size_align(size, align).unwrap();
        // SAFETY: no test asks for an empty block.
        let start = black_box(unsafe { if zeroed { alloc::alloc_zeroed(layout) } else { alloc::alloc(layout) } });
        if start.is_null() {
            return None;
        }
        assert_eq!(start.addr() % align, 0);
        let mut block = Self { start, layout, stamp: 0 };
        block.verify(if zeroed { size } else { 0 });
        block.stamp = (start.addr() % 251) as u8 | 1;
        block.write_stamps();
        Some(block)
    }

    fn stamped(&self, below: usize) -> impl Iterator<Item = *mut u8> {
        let size = self.layout.size();
        let offsets = (0..size).step_by((size / 6).max(8)).chain([size - 1]);
        offsets.filter(move |&offset| offset < below).map(|offset| self.start.wrapping_add(offset))
    }

    fn write_stamps(&self) {
        // SAFETY: the bytes are in the block.
        self.stamped(usize::MAX).for_each(|byte| unsafe { byte.write_volatile(self.stamp) });
    }

    fn verify(&self, below: usize) {
        for byte in self.stamped(below) {
            // SAFETY: the byte is in the block, and was zeroed or stamped.
            assert_eq!(unsafe { byte.read_volatile() }, self.stamp, "{byte:?} in {:?}", self.layout);
        }
    }

    /// Returns whether it worked. Either way the contents must stay.
    pub fn resize(&mut self, size: usize) -> bool {
        // SAFETY: the block is ours, with this layout.
        let start = unsafe { alloc::realloc(self.start, self.layout, size) };
        if !start.is_null() {
            assert_eq!(start.addr() % self.layout.align(), 0);
            self.start = start;
            self.verify(size);
            self.layout = Layout::from_size_align(size, self.layout.align()).unwrap();
            self.write_stamps();
        }
        !start.is_null()
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.verify(usize::MAX);
            // SAFETY: the block is ours, with this layout.
            unsafe { alloc::dealloc(self.start, self.layout) }
        }
    }
}

/// A size up to `most`, with each doubling as likely as the next.
pub fn size_up_to(most: usize, random: &mut Random) -> usize {
    let bound = most >> random.below(most.ilog2() as usize - 3);
    bound - random.below(bound / 2)
}

/// Does `steps` operations, frees all, and returns how many requests failed.
pub fn churn(seed: u64, steps: usize) -> usize {
    let mut random = Random(seed);
    let mut blocks = [const { None::<Block> }; 24];
    let mut failures = 0;
    for step in 0..steps {
        let (place, size) = (&mut blocks[random.below(24)], size_up_to(16 * MIB, &mut random));
        let worked = match (random.below(8), place) {
            (0..3, Some(block)) => block.resize(size),
            (kind, place) => {
                *place = Block::new(size, [16, 64 * KIB, 4 * MIB][kind.saturating_sub(5)], kind % 2 == 0);
                place.is_some()
            }
        };
        failures += usize::from(!worked);
        if step % 32 == 31 {
            subject::trim();
        }
    }
    failures + grow_and_shrink() + gather() + burst()
}

/// Takes a block through `mremap`, with a neighbour in its way.
fn grow_and_shrink() -> usize {
    let Some(mut block) = Block::new(9 * MIB, 16, false) else { return 1 };
    let _neighbour = Block::new(9 * MIB, 16, false);
    [12, 17, 25, 40, 11].into_iter().filter(|size| !block.resize(size * MIB + 100)).count()
}

/// Asks for a block that only the holes between several others can make up.
fn gather() -> usize {
    let mut blocks = [(); 6].map(|()| Block::new(7 * MIB, 16, false));
    let failures = blocks.iter().filter(|block| block.is_none()).count();
    blocks.iter_mut().step_by(2).for_each(|block| *block = None);
    failures + usize::from(Block::new(11 * MIB, 16, false).is_none())
}

/// Enough of one class to fill slabs.
fn burst() -> usize {
    let blocks = [(); 200].map(|()| Block::new(1000, 16, false));
    blocks.iter().filter(|block| block.is_none()).count()
}

/// Frees what `work` leaves in caches, and expects a sound heap with no more live than before.
pub fn expect_no_loss(work: impl FnOnce()) {
    subject::trim();
    let live = subject::live_bytes();
    work();
    subject::trim();
    subject::check_heap();
    assert_eq!(subject::live_bytes(), live);
}
