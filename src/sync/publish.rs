//! Things that one thread prepares, and others then read without a lock and without waiting.

use core::ptr;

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

/// The head of a chain that only grows.
pub(crate) struct Newest<T>(AtomicPtr<T>);

impl<T: Sync> Newest<T> {
    const_fn! {
        pub(crate) fn new() -> Self {
            Self(AtomicPtr::new(ptr::null_mut()))
        }
    }

    pub(crate) fn get(&self) -> Option<&'static T> {
        // Acquire: pairs with `set`.
        // SAFETY: the pointer is null, or came from a static reference.
        unsafe { self.0.load(Acquire).as_ref() }
    }

    pub(crate) fn set(&self, newest: &'static T) {
        // Release: pairs with `get`.
        self.0.store(ptr::from_ref(newest).cast_mut(), Release);
    }
}
