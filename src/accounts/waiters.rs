//! Wakes the futures that wait under an account when it is stopped.
//!
//! A waker is the program's code. It may allocate, or take a lock that the allocator's caller holds, so it is never
//! called inside the allocator or under one of avalloc's locks. A stop only says that wake-ups are *due*. They are
//! delivered by the next thread that leaves a budget, or by the *watcher*: a thread that lives while futures wait.
//!
//! None is lost. A future first [`wait`]s, and then looks at its account. Either a delivery locks the future's part of
//! the table later, and finds it, or earlier, and the future sees the stop.

use core::task::Waker;
use core::time::Duration;

use super::account::Ref;
use crate::sync::Ordering::{AcqRel, Relaxed, Release};
use crate::sync::{AtomicUsize, Signal, statics};
use crate::tables::Shards;
use crate::tables::mapped::{Mapped, MappedVec, reserve};

pub(super) struct Waiter {
    /// The future has a handle on it for as long as it waits.
    account: Ref,
    /// The account's stops when the future began.
    stops: usize,
    waker: Waker,
}

statics! {
    static WAITERS: Shards<Waiter> = Shards::new();
    /// Release on setting it, and Acquire on clearing it, so that a delivery sees the stops.
    static IS_DUE: AtomicUsize = AtomicUsize::new(0);
    static SIGNAL: Signal = Signal::new();
    /// Relaxed: the table's locks order it. See [`retire`].
    static HAS_WATCHER: AtomicUsize = AtomicUsize::new(0);
}

pub(super) fn table() -> &'static Shards<Waiter> {
    &WAITERS
}

/// Has `waker` woken once the account has had more than these `stops`. It replaces the one that `key` had. Returns
/// false if the kernel has no memory for it.
///
/// # Safety
/// The caller keeps a handle on the account until it has called [`leave`].
pub(crate) unsafe fn wait(key: usize, account: Ref, stops: usize, waker: Waker) -> bool {
    WAITERS.insert(key, Waiter { account, stops, waker }).is_ok()
}

pub(crate) fn leave(key: usize) {
    WAITERS.remove_if(key, |_| true);
}

/// An account has been stopped. This may be called inside the allocator.
pub(crate) fn announce_stop() {
    IS_DUE.swap(1, Release);
    SIGNAL.raise();
}

/// Calls the wakers that are due. The caller is outside the allocator.
#[inline]
pub(crate) fn deliver() {
    if IS_DUE.load(Relaxed) != 0 {
        deliver_slow();
    }
}

#[cold]
fn deliver_slow() {
    if IS_DUE.swap(0, AcqRel) == 0 {
        return;
    }
    let due = core::cell::RefCell::new(MappedVec::new_in(Mapped));
    let has_room = || {
        reserve(&mut due.borrow_mut(), 1).is_some() || {
            // The rest wait for the next delivery.
            IS_DUE.swap(1, Release);
            false
        }
    };
    let is_due = |waiter: &Waiter| waiter.account.stops() != waiter.stops && has_room();
    WAITERS.remove_all(is_due, |_, waiter| due.borrow_mut().push(waiter.waker));
    // A waker's panic has been reported. It is no business of this thread's, or of the other futures.
    due.into_inner().into_iter().for_each(|waker| _ = std::panic::catch_unwind(|| waker.wake()));
}

/// Whether the caller, who has just begun to wait, must start the watcher, or else call [`forget_watcher`].
#[inline]
pub(crate) fn must_start_watcher() -> bool {
    HAS_WATCHER.load(Relaxed) == 0 && HAS_WATCHER.swap(1, Relaxed) == 0
}

/// The watcher could not be started, or a fork has left it behind.
pub(crate) fn forget_watcher() {
    HAS_WATCHER.swap(0, Relaxed);
}

/// The watcher's round is this, and then [`sleep`].
pub(crate) fn deliver_as_watcher() {
    SIGNAL.lower();
    deliver();
}

/// Until there has been a stop since the round began, or for `pause`.
pub(crate) fn sleep(pause: Option<Duration>) {
    SIGNAL.wait(pause);
}

/// Whether the watcher may end. A future that begins to wait meanwhile is seen here, or sees that there is none.
pub(crate) fn retire() -> bool {
    WAITERS.is_empty() && {
        forget_watcher();
        WAITERS.is_empty() || !must_start_watcher()
    }
}
