//! A lock-free set of small numbers. Joining it is one atomic operation, and a walk skips 64 absent members a load.

use crate::sync::AtomicUsize;
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::counters::count_shared_rmw;

const BITS: usize = usize::BITS as usize;

/// Each call is told `end`, a bound on the members, so that it reads no more words than are in use.
pub(crate) struct Set<const WORDS: usize>(pub(crate) [AtomicUsize; WORDS]);

impl<const WORDS: usize> Set<WORDS> {
    pub(crate) fn contains(&self, number: usize) -> bool {
        // Acquire: pairs with `insert`.
        self.0[number / BITS].load(Acquire) >> (number % BITS) & 1 != 0
    }

    pub(crate) fn insert(&self, number: usize) {
        count_shared_rmw();
        // Release: pairs with `contains` and `take_first`.
        self.0[number / BITS].fetch_or(1 << (number % BITS), Release);
    }

    /// Returns whether it was a member.
    pub(crate) fn remove(&self, number: usize) -> bool {
        count_shared_rmw();
        // Acquire: pairs with `insert`.
        self.0[number / BITS].fetch_and(!(1 << (number % BITS)), AcqRel) >> (number % BITS) & 1 != 0
    }

    /// The least member from `start` on, or with `is_member` false the least number that is none. Relaxed: a hint,
    /// unless a fence orders it.
    pub(crate) fn next(&self, start: usize, end: usize, is_member: bool) -> Option<usize> {
        let (flip, mut mask) = (if is_member { 0 } else { usize::MAX }, usize::MAX << (start % BITS));
        let found = (start / BITS..end.div_ceil(BITS)).find_map(|index| {
            let word = (self.0[index].load(Relaxed) ^ flip) & core::mem::replace(&mut mask, usize::MAX);
            (word != 0).then(|| index * BITS + word.trailing_zeros() as usize)
        });
        found.filter(|&number| number < end)
    }

    pub(crate) fn members(&self, end: usize) -> impl Iterator<Item = usize> {
        core::iter::successors(self.next(0, end, true), move |&last| self.next(last + 1, end, true))
    }

    /// Removes the least member, for this caller alone.
    pub(crate) fn take_first(&self, end: usize) -> Option<usize> {
        self.members(end).find(|&number| self.remove(number))
    }

    /// Makes members of all the numbers from 1 to before `end`. No other thread uses the set meanwhile.
    pub(crate) fn fill(&self, end: usize) {
        for (index, word) in self.0[..end.div_ceil(BITS)].iter().enumerate() {
            word.store((usize::MAX >> (BITS * (index + 1)).saturating_sub(end)) & !usize::from(index == 0), Relaxed);
        }
    }
}
