//! One thread's part: where it is in the stream of bytes, and whom it allocates for.

use std::cell::Cell;
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

use super::filter::Filter;
use super::moves::Moves;
use super::{Owner, Points, switch};
use crate::os;
use crate::tables::Random;

/// All zeroes are a new one.
#[repr(C)]
pub(crate) struct Sampler {
    /// Null if the fast paths may ignore sampling. `switch` has the rules.
    pub(super) filter: AtomicPtr<Filter>,
    pub(super) points: Points,
    pub(super) owner: Cell<Owner>,
    paused: Cell<bool>,
    random: Cell<Random>,
    pub(super) moves: Moves,
    /// For the engine: how much the heap had ever grown at this thread's last look at the limits.
    pub(crate) growth_seen: Cell<usize>,
}

// SAFETY: the cells are for the thread that owns the arena, and an arena changes hands under a lock.
unsafe impl Sync for Sampler {}

impl Sampler {
    pub(crate) const fn new() -> Self {
        Self {
            filter: AtomicPtr::new(std::ptr::null_mut()),
            points: Points::new(),
            owner: Cell::new(Owner::NOBODY),
            paused: Cell::new(false),
            random: Cell::new(Random(0)),
            moves: Moves::new(),
            growth_seen: Cell::new(0),
        }
    }

    /// The filter, unless the sampler is idle. Any thread may ask; the rest is for the owner.
    #[inline(always)]
    pub(crate) fn filter(&self) -> Option<&'static Filter> {
        // SAFETY: a filter is never unmapped. Relaxed: the kernel zeroed it, and its counts come with the blocks.
        unsafe { self.filter.load(Relaxed).as_ref() }
    }

    /// Counts a block that has grown to `size` bytes by `added`, which is all of a new one. If this returns true,
    /// [`record`](super::record) must follow.
    #[inline(always)]
    pub(crate) fn reaches_point(&self, size: usize, added: usize) -> bool {
        self.points.count(size, added)
    }

    #[inline]
    pub(super) fn with_random<T>(&self, work: impl FnOnce(&mut Random) -> T) -> T {
        let mut random = self.random.get();
        if random.0 == 0 {
            random = Random((os::process::random_word() ^ std::ptr::from_ref(self).addr()) as u64);
        }
        let result = work(&mut random);
        self.random.set(random);
        result
    }

    /// Draws no samples during `work`.
    #[inline(always)]
    pub(crate) fn paused<T>(&self, work: impl FnOnce() -> T) -> T {
        let before = self.paused.replace(true);
        let result = work();
        self.paused.set(before);
        result
    }

    pub(crate) fn is_paused(&self) -> bool {
        self.paused.get()
    }

    /// Forgets what the arena's last thread was doing. The arena is in the registry by now.
    pub(crate) fn adopt(&self) {
        switch::follow(self);
        self.paused.set(false);
        self.owner.set(Owner::NOBODY);
        self.points.forget();
        self.moves.forget();
    }
}
