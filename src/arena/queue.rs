//! The lock-free queue through which other threads send blocks home.
//!
//! A push is one compare-and-swap for a whole chain, so a thread that stops halfway holds up
//! nobody. The consumer takes everything at once, which rules out ABA.

use core::ptr::{self, NonNull};

use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::counters::count_rmw;
use crate::sync::{AtomicPtr, const_fn};

pub(crate) struct Queue(AtomicPtr<u8>);

impl Queue {
    const_fn! {
        pub(crate) fn new() -> Self {
            Self(AtomicPtr::new(ptr::null_mut()))
        }
    }

    /// Adds the chain that starts at `first`. `link_last` makes its last node point at the rest.
    /// Returns whether the queue was empty.
    pub(crate) fn push(&self, first: NonNull<u8>, link_last: impl Fn(*mut u8)) -> bool {
        let mut rest = self.0.load(Relaxed);
        loop {
            link_last(rest);
            count_rmw();
            // Release: pairs with `take_all`, so that the nodes and their last use are seen.
            match self.0.compare_exchange(rest, first.as_ptr(), Release, Relaxed) {
                Ok(_) => return rest.is_null(),
                Err(newer) => rest = newer,
            }
        }
    }

    /// A hint, unless a fence orders it after the push.
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.load(Relaxed).is_null()
    }

    #[inline]
    pub(crate) fn take_all(&self) -> Option<NonNull<u8>> {
        if self.is_empty() {
            return None;
        }
        count_rmw();
        // Acquire: pairs with `push`.
        NonNull::new(self.0.swap(ptr::null_mut(), Acquire))
    }
}
