//! A lock-free chain that anyone pushes on. A taker takes all of it at once, which rules out ABA.

use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

// From the parent, which in `loom-tests` has loom's.
use super::AtomicPtr;

/// Adds the nodes that start at `first`. `link_last` makes the last of them point at the rest.
/// Returns whether the chain was empty.
#[inline]
pub(crate) fn push<T>(head: &AtomicPtr<T>, first: NonNull<T>, link_last: impl Fn(*mut T)) -> bool {
    let mut rest = head.load(Relaxed);
    loop {
        link_last(rest);
        // Release: pairs with `take_all`, so that the nodes and their last use are seen.
        match head.compare_exchange(rest, first.as_ptr(), Release, Relaxed) {
            Ok(_) => return rest.is_null(),
            Err(newer) => rest = newer,
        }
    }
}

#[inline]
pub(crate) fn take_all<T>(head: &AtomicPtr<T>) -> Option<NonNull<T>> {
    // Acquire: pairs with `push`.
    NonNull::new(head.swap(ptr::null_mut(), Acquire))
}
