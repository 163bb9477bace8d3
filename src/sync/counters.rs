//! Counts of locks and atomic operations, for the contention benchmark. Empty in normal builds.

#[cfg(feature = "__counters")]
pub use counting::{Counters, counters};
#[cfg(feature = "__counters")]
#[allow(unused_imports, reason = "only Linux has an mmap lock")]
pub(crate) use counting::{Meter, count_mmap_write, count_rmw, count_shared_rmw};
#[cfg(not(feature = "__counters"))]
#[allow(unused_imports, reason = "only Linux has an mmap lock")]
pub(crate) use silent::{Meter, count_mmap_write, count_rmw, count_shared_rmw};

#[cfg(not(feature = "__counters"))]
mod silent {
    pub(crate) struct Meter;

    impl Meter {
        pub(crate) const fn new(_: crate::sync::Reach) -> Self {
            Self
        }

        #[inline]
        pub(crate) fn locked(&self) {}

        #[inline]
        pub(crate) fn unlocking(&self, unlock: impl FnOnce()) {
            unlock();
        }
    }

    #[inline]
    pub(crate) fn count_rmw() {}

    #[inline]
    pub(crate) fn count_shared_rmw() {}

    #[inline]
    #[allow(dead_code, reason = "only Linux has that lock")]
    pub(crate) fn count_mmap_write() {}
}

#[cfg(feature = "__counters")]
mod counting {
    use std::cell::Cell;
    use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
    use std::time::{Duration, Instant};

    use crate::os::thread::processor_time;
    use crate::sync::Reach;

    // Relaxed: statistics.
    static SHARED_LOCKS: AtomicU64 = AtomicU64::new(0);
    static SHARED_HOLD_NANOS: AtomicU64 = AtomicU64::new(0);
    static ARENA_LOCKS: AtomicU64 = AtomicU64::new(0);
    static SHARED_RMWS: AtomicU64 = AtomicU64::new(0);
    static OTHER_RMWS: AtomicU64 = AtomicU64::new(0);
    static MMAP_WRITES: AtomicU64 = AtomicU64::new(0);

    /// Running totals for the process.
    #[derive(Clone, Copy, Debug)]
    pub struct Counters {
        /// Acquisitions of locks that all threads share.
        pub shared_locks: u64,
        /// How long their holders ran with them, one clock reading each included.
        pub shared_hold_nanos: u64,
        /// Atomic read-modify-writes, two for each lock included.
        pub atomic_rmws: u64,
        /// Those of them that are on a cache line which all threads write, two for each shared lock included.
        pub shared_rmws: u64,
        /// System calls that take the process's mmap lock for writing.
        pub mmap_writes: u64,
    }

    /// Reads the totals.
    pub fn counters() -> Counters {
        let (shared_locks, arena_locks) = (SHARED_LOCKS.load(Relaxed), ARENA_LOCKS.load(Relaxed));
        let shared_rmws = SHARED_RMWS.load(Relaxed) + 2 * shared_locks;
        Counters {
            shared_locks,
            shared_hold_nanos: SHARED_HOLD_NANOS.load(Relaxed),
            atomic_rmws: shared_rmws + OTHER_RMWS.load(Relaxed) + 2 * arena_locks,
            shared_rmws,
            mmap_writes: MMAP_WRITES.load(Relaxed),
        }
    }

    /// Counts an atomic operation on a cache line of one arena.
    pub(crate) fn count_rmw() {
        OTHER_RMWS.fetch_add(1, Relaxed);
    }

    /// Counts an atomic operation on a cache line that all threads write, in place of `count_rmw`.
    pub(crate) fn count_shared_rmw() {
        SHARED_RMWS.fetch_add(1, Relaxed);
    }

    /// Counts an `mmap`, `munmap`, `mremap`, `mprotect`, `brk` or change of huge-page advice.
    #[allow(dead_code, reason = "only Linux has that lock")]
    pub(crate) fn count_mmap_write() {
        MMAP_WRITES.fetch_add(1, Relaxed);
    }

    pub(crate) struct Meter {
        reach: Reach,
        /// The thread's processor time, and then the clock, when the lock was taken.
        since: Cell<Option<(Duration, Instant)>>,
    }

    // SAFETY: only the holder of the lock that it meters touches `since`.
    unsafe impl Sync for Meter {}

    impl Meter {
        pub(crate) const fn new(reach: Reach) -> Self {
            Self { reach, since: Cell::new(None) }
        }

        pub(crate) fn locked(&self) {
            self.since.set(matches!(self.reach, Reach::AllThreads).then(|| (processor_time(), Instant::now())));
        }

        pub(crate) fn unlocking(&self, unlock: impl FnOnce()) {
            let held = self.since.get().map(|(used, since)| since.elapsed().min(processor_time() - used));
            unlock();
            if let Some(held) = held {
                SHARED_LOCKS.fetch_add(1, Relaxed);
                SHARED_HOLD_NANOS.fetch_add(held.as_nanos() as u64, Relaxed);
            } else {
                ARENA_LOCKS.fetch_add(1, Relaxed);
            }
        }
    }
}
