//! `fork`: the shared locks are held and the arenas' gate is closed, so the child gets a heap that nobody is changing.
//!
//! Other threads' fast paths go on, but a list is whole after each of their stores. A signal handler that forks may
//! have interrupted its own thread under a lock. Then nothing is waited for: that thread goes on in both processes.

use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::arena::gate;
use crate::config::cgroup;
use crate::os::fork::{Handlers, StreamList};
use crate::per_thread::per_thread;
use crate::reclaim::{reclaimer, step};
use crate::thread::{current, registry};
use crate::{region, sync};

/// Whether `before` locked libc's streams. Relaxed: only the thread that holds the other locks uses it.
static HOLDS_STREAMS: AtomicBool = AtomicBool::new(false);

per_thread!(
    /// The forks under way on this thread for which `before` took no lock.
    static UNGUARDED_FORKS: usize
);

/// Returns whether the innermost fork was such a one.
fn end_unguarded() -> bool {
    let count = UNGUARDED_FORKS.get();
    UNGUARDED_FORKS.set(count.saturating_sub(1));
    count > 0
}

static HANDLERS: Handlers = Handlers::new(before, in_parent, in_child);

/// Handlers that are installed earlier run later, with our locks held. They may allocate, but would
/// wait in vain for another thread that does. So ours go in as early as they can. It may allocate.
pub(super) fn install_handlers() {
    HANDLERS.install();
}

#[cfg(all(can_be_malloc, any(feature = "override", feature = "__preload")))]
crate::os::fork::install_before_constructors!(HANDLERS);

extern "C" fn before() {
    if sync::has_interrupted() {
        UNGUARDED_FORKS.update(|count| count + 1);
        return;
    }
    // Later handlers may allocate, and a forking thread cannot get an arena.
    super::threads::attach();
    // `fork` itself locks the streams after this, and libc calls `malloc` with a stream locked.
    let locks_streams = super::startup::is_malloc();
    if locks_streams {
        StreamList::lock();
    }
    step::freeze();
    gate::close();
    region::freeze();
    #[cfg(sampling)]
    crate::sampling::freeze();
    cgroup::freeze();
    HOLDS_STREAMS.store(locks_streams, Relaxed);
    sync::set_forking(true);
}

/// Returns whether the streams are still to be unlocked.
///
/// # Safety
/// This thread ran `before`.
unsafe fn thaw(is_in_child: bool) -> bool {
    let holds_streams = HOLDS_STREAMS.load(Relaxed);
    sync::set_forking(false);
    // SAFETY: the caller's promise. A forking thread cannot attach.
    unsafe {
        cgroup::thaw();
        #[cfg(sampling)]
        crate::sampling::thaw();
        region::thaw();
        gate::open(is_in_child);
        step::thaw();
    }
    holds_streams
}

/// # Safety
/// As for `thaw`.
unsafe extern "C" fn in_parent() {
    // SAFETY: the caller's promise.
    unsafe {
        if !end_unguarded() && thaw(false) {
            StreamList::unlock();
        }
    }
}

/// # Safety
/// As for `thaw`, in the child.
unsafe extern "C" fn in_child() {
    registry::rename(current());
    reclaimer::forget();
    if end_unguarded() {
        return;
    }
    // Before the thaw: an earlier handler may have started a thread, which now waits for an arena.
    // SAFETY: no other thread can have claimed one in this process.
    unsafe { registry::keep_only(current()) };
    region::forget_other_threads();
    #[cfg(sampling)]
    crate::sampling::after_fork_in_child();
    // SAFETY: the caller's promise.
    unsafe {
        if thaw(true) {
            StreamList::reset();
        }
    }
}
