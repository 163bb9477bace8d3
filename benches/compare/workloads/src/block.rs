//! The blocks that synthetic workloads allocate, and the sizes that they ask for.

use std::hint::black_box;
use std::mem::MaybeUninit;

use fastrand::Rng;

pub const KIB: usize = 1 << 10;
pub const MIB: usize = 1 << 20;
pub const GIB: usize = 1 << 30;
/// The smallest page size: a write at this stride makes a whole block resident.
const PAGE: usize = 4 * KIB;

/// A byte buffer with a stamp at its start, in each of its pages and at its end.
pub struct Block(Box<[MaybeUninit<u8>]>);

impl Block {
    #[inline]
    pub fn new(size: usize) -> Self {
        Self::stamp(Box::new_uninit_slice(size))
    }

    #[inline]
    pub fn stamp(mut bytes: Box<[MaybeUninit<u8>]>) -> Self {
        let size = bytes.len();
        let stamp = size as u8 | 1;
        bytes[0].write(stamp);
        bytes[size - 1].write(stamp);
        if size > PAGE {
            for byte in bytes.iter_mut().step_by(PAGE) {
                byte.write(stamp);
            }
        }
        black_box(bytes.as_mut_ptr());
        Self(bytes)
    }

    #[inline]
    pub fn size(&self) -> usize {
        self.0.len()
    }

    /// Reads the block back, for a checksum.
    #[inline]
    pub fn read(&self) -> u64 {
        // SAFETY: `stamp` wrote the first byte.
        u64::from(unsafe { self.0[0].assume_init() }) + self.size() as u64
    }
}

/// A range of sizes in which each doubling is equally likely, so that small sizes are common.
#[derive(Clone, Copy)]
pub struct Sizes {
    least: usize,
    doublings: u64,
}

impl Sizes {
    pub const SMALL: Self = Self::between(8, 512);
    pub const MIXED: Self = Self::between(16, KIB);
    pub const MEDIUM: Self = Self::between(KIB, 32 * KIB);
    pub const LARGE: Self = Self::between(32 * KIB, 2 * MIB);
    pub const HUGE: Self = Self::between(8 * MIB, 32 * MIB);

    /// From `least` up to, but without, `limit`. Both are powers of two.
    pub const fn between(least: usize, limit: usize) -> Self {
        assert!(least.is_power_of_two() && limit.is_power_of_two() && least < limit);
        Self { least, doublings: (limit / least).ilog2() as u64 }
    }

    #[inline]
    pub fn pick(self, rng: &mut Rng) -> usize {
        let bits = rng.u64(..);
        let base = self.least << (((bits >> 32) * self.doublings) >> 32);
        base + (bits as usize & (base - 1))
    }

    #[inline]
    pub fn block(self, rng: &mut Rng) -> Block {
        Block::new(self.pick(rng))
    }

    /// Allocates blocks until they hold `bytes` together.
    pub fn fill(self, bytes: usize, rng: &mut Rng) -> Vec<Block> {
        let mut blocks = Vec::new();
        let mut total = 0;
        while total < bytes {
            let block = self.block(rng);
            total += block.size();
            blocks.push(block);
        }
        blocks
    }
}

/// What an idle thread keeps: 40 small blocks, about 15 KiB in all.
pub fn belongings(rng: &mut Rng) -> Vec<Block> {
    (0..40).map(|_| Sizes::between(8, 2 * KIB).block(rng)).collect()
}
