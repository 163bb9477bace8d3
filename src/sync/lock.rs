//! A lock in one futex word.

use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicU32, const_fn, futex_wait, futex_wake, is_forking_thread, spin_until};

const LOCKED: u32 = 1;
/// Someone may be asleep on the word. Only set together with `LOCKED`.
const WAITERS: u32 = 2;
/// The bits from here up count re-entries by a forking thread. It holds every lock, and other
/// libraries' fork handlers still allocate on it.
const REENTRY: u32 = 4;

pub(crate) struct Lock(AtomicU32);

impl Lock {
    const_fn! {
        pub(crate) fn new() -> Self {
            Self(AtomicU32::new(0))
        }
    }

    #[inline]
    pub(crate) fn try_lock(&self) -> bool {
        // Acquire: pairs with the Release in `unlock` and `unlock_slow`.
        self.0.compare_exchange(0, LOCKED, Acquire, Relaxed).is_ok()
    }

    #[inline]
    pub(crate) fn lock(&self) {
        if !self.try_lock() {
            self.lock_slow();
        }
    }

    #[cold]
    fn lock_slow(&self) {
        if is_forking_thread() {
            // Relaxed: this thread already holds the lock.
            self.0.fetch_add(REENTRY, Relaxed);
            return;
        }
        if spin_until(|| self.0.load(Relaxed) == 0 && self.try_lock()) {
            return;
        }
        loop {
            // Acquire: as in `try_lock`.
            let before = self.0.fetch_or(LOCKED | WAITERS, Acquire);
            if before & LOCKED == 0 {
                return;
            }
            futex_wait(&self.0, before | WAITERS, None);
        }
    }

    /// Whether another thread may be asleep on the lock. Relaxed: a hint.
    #[inline]
    pub(crate) fn has_waiters(&self) -> bool {
        self.0.load(Relaxed) & WAITERS != 0
    }

    /// Only the holder calls this.
    #[inline]
    pub(crate) fn unlock(&self) {
        // Release: pairs with the Acquire of the next holder.
        if let Err(word) = self.0.compare_exchange(LOCKED, 0, Release, Relaxed) {
            self.unlock_slow(word);
        }
    }

    #[cold]
    fn unlock_slow(&self, word: u32) {
        if word >= REENTRY {
            // Relaxed: the lock stays with this thread.
            self.0.fetch_sub(REENTRY, Relaxed);
        } else {
            // Release: as in `unlock`.
            self.0.swap(0, Release);
            futex_wake(&self.0);
        }
    }
}
