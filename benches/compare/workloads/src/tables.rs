//! Tables of live blocks, in which each step replaces one block at random.

use std::mem;
use std::sync::Mutex;

use fastrand::Rng;

use crate::block::{Block, KIB, Sizes};

/// A table that one thread keeps to itself.
pub struct Churn {
    slots: Vec<Block>,
    sizes: Sizes,
}

impl Churn {
    pub fn new(slots: usize, sizes: Sizes, rng: &mut Rng) -> Self {
        Self { slots: (0..slots).map(|_| sizes.block(rng)).collect(), sizes }
    }

    /// Makes `steps` allocations and as many frees, and returns a checksum.
    pub fn run(&mut self, steps: usize, rng: &mut Rng) -> u64 {
        let mut checksum = 0;
        for _ in 0..steps {
            let index = rng.usize(..self.slots.len());
            checksum += mem::replace(&mut self.slots[index], self.sizes.block(rng)).read();
        }
        checksum
    }
}

/// A direct-mapped cache: an entry is evicted by whichever thread next hashes to its slot.
pub struct SharedCache(Vec<Mutex<Option<Block>>>);

impl SharedCache {
    pub const SLOTS: usize = 32_768;
    pub const SIZES: Sizes = Sizes::between(32, 2 * KIB);

    pub fn new(slots: usize) -> Self {
        Self((0..slots).map(|_| Mutex::new(None)).collect())
    }

    /// Stores `value` under a random key, and returns what that evicts.
    #[inline]
    pub fn insert(&self, value: Block, rng: &mut Rng) -> Option<Block> {
        self.0[rng.usize(..self.0.len())].lock().unwrap().replace(value)
    }

    /// Inserts `steps` values, and returns a checksum of those evicted.
    pub fn run(&self, steps: usize, rng: &mut Rng) -> u64 {
        let evicted = (0..steps).filter_map(|_| self.insert(Self::SIZES.block(rng), rng));
        evicted.map(|block| block.read()).sum()
    }

    /// Frees the entries. With the checksums of `run`, the result covers each value once.
    pub fn drain(self) -> u64 {
        let entries = self.0.into_iter().filter_map(|slot| slot.into_inner().unwrap());
        entries.map(|block| block.read()).sum()
    }
}
