//! A lock in one futex word.

use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicU32, const_fn, futex_wait, futex_wake, is_forking_thread, spin_until};

const LOCKED: u32 = 1;
/// Someone may be asleep on the word. Only set together with `LOCKED`.
const WAITERS: u32 = 2;
/// The bits from here up count re-entries by a forking thread. It holds the shared locks, and other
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
            // Its holder is this thread, or one that changes nothing and is letting go. Acquire: as in `try_lock`.
            let _ = self.0.fetch_update(Acquire, Relaxed, |word| Some(if word == 0 { LOCKED } else { word + REENTRY }));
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
        if self.0.compare_exchange(LOCKED, 0, Release, Relaxed).is_err() {
            self.unlock_slow();
        }
    }

    #[cold]
    fn unlock_slow(&self) {
        // Release: as in `unlock`.
        let before = self.0.fetch_update(Release, Relaxed, |word| Some(word.saturating_sub(REENTRY)));
        if before.is_ok_and(|word| word < REENTRY) {
            futex_wake(&self.0);
        }
    }

    /// Unlocks it on behalf of a holder that a fork has left behind. Relaxed: the caller publishes that.
    pub(crate) fn reset(&self) {
        self.0.store(0, Relaxed);
    }
}
