//! `fork`: every lock is held across it, so the child gets a heap that nobody is changing.
//!
//! Other threads' fast paths go on, but a list is whole after each of their stores.

use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::config::cgroup;
use crate::os::fork::{Handlers, StreamList};
use crate::reclaim::{reclaimer, step};
use crate::thread::{current, registry};
use crate::{region, sync};

/// Whether `before` locked libc's streams. Relaxed: only the thread that holds the other locks uses it.
static HOLDS_STREAMS: AtomicBool = AtomicBool::new(false);

static HANDLERS: Handlers = Handlers::new(before, in_parent, in_child);

/// Handlers that are installed earlier run later, with our locks held. They may allocate, but would
/// wait in vain for another thread that does. So ours go in as early as they can. It may allocate.
pub(super) fn install_handlers() {
    HANDLERS.install();
}

#[cfg(all(can_be_malloc, any(feature = "override", feature = "__preload")))]
crate::os::fork::install_before_constructors!(HANDLERS);

extern "C" fn before() {
    // Later handlers may allocate, and must not make an arena that was not frozen.
    super::threads::attach();
    // `fork` itself locks the streams after this, and libc calls `malloc` with a stream locked.
    let locks_streams = super::startup::is_malloc();
    if locks_streams {
        StreamList::lock();
    }
    step::freeze();
    registry::freeze();
    region::freeze();
    cgroup::freeze();
    #[cfg(sampling)]
    crate::sampling::freeze();
    HOLDS_STREAMS.store(locks_streams, Relaxed);
    sync::set_forking(true);
}

/// Returns whether the streams are still to be unlocked.
///
/// # Safety
/// This thread ran `before`.
unsafe fn thaw() -> bool {
    let holds_streams = HOLDS_STREAMS.load(Relaxed);
    sync::set_forking(false);
    // SAFETY: the caller's promise. A forking thread cannot attach.
    unsafe {
        #[cfg(sampling)]
        crate::sampling::thaw();
        cgroup::thaw();
        region::thaw();
        registry::thaw();
        step::thaw();
    }
    holds_streams
}

/// # Safety
/// As for `thaw`.
unsafe extern "C" fn in_parent() {
    // SAFETY: the caller's promise.
    unsafe {
        if thaw() {
            StreamList::unlock();
        }
    }
}

/// # Safety
/// As for `thaw`, in the child.
unsafe extern "C" fn in_child() {
    // Before the thaw: an earlier handler may have started a thread, which now waits for an arena.
    // SAFETY: no other thread can have claimed one in this process.
    unsafe { registry::keep_only(current()) };
    region::forget_other_threads();
    reclaimer::forget();
    #[cfg(sampling)]
    crate::sampling::after_fork_in_child();
    // SAFETY: the caller's promise.
    unsafe {
        if thaw() {
            StreamList::reset();
        }
    }
}
