//! Things that one thread prepares, and others then read without a lock and without waiting.

use core::ptr::{self, NonNull};

use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicPtr, AtomicU32, const_fn};

const NEW: u32 = 0;
const RUNNING: u32 = 1;
const DONE: u32 = 2;

/// Work that runs once. Unlike `std`'s, it never waits, so the work itself may ask again.
pub(crate) struct Once(AtomicU32);

impl Once {
    const_fn! {
        pub(crate) fn new() -> Self {
            Self(AtomicU32::new(NEW))
        }
    }

    pub(crate) fn is_done(&self) -> bool {
        // Acquire: pairs with the store in `run`.
        self.0.load(Acquire) == DONE
    }

    /// Runs `work` and returns true, unless another call came first.
    pub(crate) fn run(&self, work: impl FnOnce()) -> bool {
        // Relaxed: it only elects the caller.
        let is_first = self.0.compare_exchange(NEW, RUNNING, Relaxed, Relaxed).is_ok();
        if is_first {
            work();
            // Release: pairs with `is_done`.
            self.0.store(DONE, Release);
        }
        is_first
    }
}

/// A pointer that is set once, by whichever thread comes first.
pub(crate) struct OncePtr<T>(AtomicPtr<T>);

impl<T> OncePtr<T> {
    const_fn! {
        pub(crate) fn new() -> Self {
            Self(AtomicPtr::new(ptr::null_mut()))
        }
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> Option<NonNull<T>> {
        // Acquire: pairs with `set`.
        NonNull::new(self.0.load(Acquire))
    }

    /// Returns false if another thread came first.
    pub(crate) fn set(&self, value: NonNull<T>) -> bool {
        // Release: pairs with `get`, through which the loser too reaches the winner's value.
        self.0.compare_exchange(ptr::null_mut(), value.as_ptr(), Release, Relaxed).is_ok()
    }
}
