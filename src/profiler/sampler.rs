//! Which allocations are sampled, and how many each sample stands for.
//!
//! Sample points fall on the stream of allocated bytes as a Poisson process, so no rhythm in a
//! program's allocations can line up with them. A block is sampled if a point falls inside it.

use std::ops::{AddAssign, SubAssign};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};

/// The mean distance between points: trades the profile's error against the cost of unwinding.
pub(super) const INTERVAL: usize = 512 << 10;

/// The chance that `bytes` bytes hold a point.
pub(super) fn chance(bytes: usize) -> f64 {
    -(-(bytes as f64) / INTERVAL as f64).exp_m1()
}

/// An estimate of some allocations.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Amount {
    pub(super) objects: f64,
    pub(super) bytes: f64,
}

impl Amount {
    /// What one sampled block stands for: dividing by its chance makes the sum unbiased.
    pub(super) fn of_sample(size: usize) -> Self {
        let objects = chance(size.max(1)).recip();
        Self { objects, bytes: objects * size as f64 }
    }
}

impl AddAssign for Amount {
    fn add_assign(&mut self, other: Self) {
        self.objects += other.objects;
        self.bytes += other.bytes;
    }
}

impl SubAssign for Amount {
    fn sub_assign(&mut self, other: Self) {
        self.objects -= other.objects;
        self.bytes -= other.bytes;
    }
}

/// One thread's place in the stream. All Relaxed: only that thread changes it.
pub(crate) struct Sampler {
    /// The bytes before the next point. Zero until the first is drawn.
    gap: AtomicUsize,
    /// Zero until it is seeded.
    random: AtomicU64,
    paused: AtomicBool,
}

impl Sampler {
    pub(crate) const fn new() -> Self {
        Self { gap: AtomicUsize::new(0), random: AtomicU64::new(0), paused: AtomicBool::new(false) }
    }

    /// Counts the bytes if they hold no point. Otherwise they are for [`Self::draws`].
    #[inline(always)]
    pub(crate) fn passes(&self, bytes: usize) -> bool {
        self.gap.load(Relaxed).checked_sub(bytes).map(|rest| self.gap.store(rest, Relaxed)).is_some()
    }

    /// Runs `serve` if the bytes hold no point, and counts them if it succeeds.
    #[inline(always)]
    pub(crate) fn pass<T>(&self, bytes: usize, serve: impl FnOnce() -> Option<T>) -> Option<T> {
        let rest = self.gap.load(Relaxed).checked_sub(bytes)?;
        serve().inspect(|_| self.gap.store(rest, Relaxed))
    }

    /// Counts bytes that did not pass, and returns whether they are a sample.
    pub(crate) fn draws(&self, bytes: usize) -> bool {
        let mut random = Random(self.random.load(Relaxed));
        let mut is_sample = true;
        if random.0 == 0 {
            random.0 = (crate::os::process::random_word() ^ std::ptr::from_ref(self).addr()) as u64;
            is_sample = random.gap() < bytes;
        }
        // Gaps are independent of what came before, so the next gap may start at the block's end.
        self.gap.store(random.gap(), Relaxed);
        self.random.store(random.0, Relaxed);
        is_sample && !self.paused.load(Relaxed)
    }

    /// Draws no samples during `work`.
    #[inline(always)]
    pub(crate) fn paused<T>(&self, work: impl FnOnce() -> T) -> T {
        let before = self.paused.load(Relaxed);
        self.paused.store(true, Relaxed);
        let result = work();
        self.paused.store(before, Relaxed);
        result
    }

    /// Ends the pause of a thread that a fork left behind.
    pub(crate) fn resume(&self) {
        self.paused.store(false, Relaxed);
    }
}

/// SplitMix64, for which any seed is good.
#[derive(Clone, Copy)]
pub(super) struct Random(pub(super) u64);

impl Random {
    /// Uniform, above 0 and at most 1.
    pub(super) fn fraction(&mut self) -> f64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mut bits = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        (((bits ^ (bits >> 31)) >> 11) + 1) as f64 / (1_u64 << 53) as f64
    }

    /// The bytes before the next point.
    pub(super) fn gap(&mut self) -> usize {
        (-self.fraction().ln() * INTERVAL as f64) as usize
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Sizes that add up to the interval exactly would defeat a sampler with a fixed stride.
    #[test]
    fn each_size_in_a_repeating_pattern_is_estimated_without_bias() {
        const ROUNDS: usize = 1_000_000;
        let sizes = [4 << 10, 124 << 10, 384 << 10];
        let sampler = Sampler { random: AtomicU64::new(1), ..Sampler::new() };
        let mut estimates = [Amount::default(); 3];
        for _ in 0..ROUNDS {
            for (size, estimate) in sizes.into_iter().zip(&mut estimates) {
                if !sampler.passes(size) && sampler.draws(size) {
                    *estimate += Amount::of_sample(size);
                }
            }
        }
        for (size, estimate) in sizes.into_iter().zip(estimates) {
            let errors = [estimate.objects / ROUNDS as f64, estimate.bytes / (ROUNDS * size) as f64];
            assert!(errors.iter().all(|ratio| (ratio - 1.0).abs() < 0.03), "{size}: {errors:?}");
        }
    }
}
