//! Sample points on the stream of bytes that one thread allocates.
//!
//! They fall as a Poisson process, so no rhythm in a program's allocations can line up with them. A block is sampled
//! if a point falls inside it. Gaps are independent of what came before, so one may be dropped and drawn anew at will.

use std::cell::Cell;

use crate::tables::Random;

pub(super) struct Stream {
    /// The bytes before the next stop. Below zero from reaching that until [`Self::draw`].
    gap: Cell<isize>,
    /// The mean that `gap` was drawn with, or zero if the stop is no point: what lies beyond is yet to be drawn.
    interval: Cell<usize>,
}

impl Stream {
    pub(super) const fn new() -> Self {
        Self { gap: Cell::new(0), interval: Cell::new(0) }
    }

    /// Counts the bytes of a block, and returns whether they reach the next stop.
    #[inline(always)]
    pub(super) fn count(&self, bytes: usize) -> bool {
        self.gap.set(self.gap.get().wrapping_sub_unsigned(bytes));
        self.is_at_stop()
    }

    #[inline(always)]
    pub(super) fn is_at_stop(&self) -> bool {
        self.gap.get() < 0
    }

    /// Has no point fall for `bytes`, and stops there.
    pub(super) fn skip(&self, bytes: usize) {
        self.gap.set(bytes as isize);
        self.interval.set(0);
    }

    /// Whether so many more bytes would reach the stop.
    #[cfg(guards)]
    #[inline(always)]
    pub(super) fn is_near_stop(&self, bytes: usize) -> bool {
        self.gap.get().wrapping_sub_unsigned(bytes) < 0
    }

    /// Stops here, at no point.
    #[cfg(guards)]
    pub(super) fn stop(&self) {
        self.gap.set(-1);
        self.interval.set(0);
    }

    /// Goes on from a stop to the next, at most `most` bytes ahead. If a point fell in the last block, returns its interval.
    #[inline]
    pub(super) fn draw(&self, random: &mut Random, interval: usize, most: usize) -> Option<usize> {
        let mut gap = || (-random.fraction().ln() * interval as f64) as isize;
        let sampled_at = match self.interval.replace(interval) {
            0 => (gap() + self.gap.get() < 0).then_some(interval),
            before => Some(before),
        };
        match gap() {
            gap if gap as usize >= most => self.skip(most),
            gap => self.gap.set(gap),
        }
        sampled_at
    }
}

#[cfg(all(test, feature = "profile"))]
mod tests {
    use super::*;
    use crate::profiler::estimate::Amount;

    const INTERVAL: usize = 512 << 10;

    fn allocate((stream, random): &mut (Stream, Random), size: usize, [interval, most]: [usize; 2], sum: &mut Amount) {
        if let Some(interval) = stream.count(size).then(|| stream.draw(random, interval, most)).flatten() {
            *sum += Amount::of_sample(size, interval);
        }
    }

    /// Sizes that add up to the interval exactly would defeat a sampler with a fixed stride.
    #[test]
    fn each_size_in_a_repeating_pattern_is_estimated_without_bias_even_as_the_interval_changes_or_gaps_are_cut() {
        const ROUNDS: usize = 1_000_000;
        let sizes = [4 << 10, 124 << 10, 384 << 10];
        let (whole, cut) = (usize::MAX, INTERVAL / 2);
        for (intervals, most) in [([INTERVAL; 2], whole), ([INTERVAL, INTERVAL / 16], whole), ([INTERVAL; 2], cut)] {
            let (mut thread, mut estimates) = ((Stream::new(), Random(1)), [Amount::default(); 3]);
            for round in 0..ROUNDS {
                for (size, estimate) in sizes.into_iter().zip(&mut estimates) {
                    allocate(&mut thread, size, [intervals[round / 3 % 2], most], estimate);
                }
            }
            for (size, estimate) in sizes.into_iter().zip(estimates) {
                let errors = [estimate.objects / ROUNDS as f64, estimate.bytes / (ROUNDS * size) as f64];
                assert!(errors.iter().all(|ratio| (ratio - 1.0).abs() < 0.03), "{size}: {errors:?}");
            }
        }
    }

    #[test]
    fn two_estimates_in_three_lie_within_their_stated_error() {
        let mut thread = (Stream::new(), Random(1));
        for size in [32 << 10, 1 << 20] {
            let is_within = |_: &usize| {
                let mut estimate = Amount::default();
                (0..(128 << 20) / size)
                    .for_each(|_| allocate(&mut thread, size, [INTERVAL, usize::MAX], &mut estimate));
                (estimate.bytes - f64::from(128 << 20)).abs() <= estimate.error(INTERVAL)
            };
            let within = (0..500).filter(is_within).count();
            assert!((300..380).contains(&within), "{size}: {within} of 500");
        }
    }
}
