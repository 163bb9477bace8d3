//! Locking an arena, and its place on the work list.

use core::ops::{Deref, DerefMut};

use super::Arena;
use super::back::Back;
use super::table::{LEFTOVERS, WORK_LIST};
use crate::region::WORK;
use crate::sync::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::{self, fence};

/// What the sweeps that follow growth know of an arena's owner.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u32)]
pub(super) enum Activity {
    /// It has not come since one took what the arena could spare.
    Collected = 0,
    /// It has not come since the last one.
    Resting,
    /// It has not come since the one before, and this one takes what the arena can spare.
    Collecting,
    Busy,
}

/// Holds an arena's lock.
pub(super) struct Guard(&'static Arena);

impl Deref for Guard {
    type Target = Back;

    #[inline]
    fn deref(&self) -> &Back {
        // SAFETY: we hold the lock (rule 2).
        unsafe { &*self.0.body.back.get() }
    }
}

impl DerefMut for Guard {
    #[inline]
    fn deref_mut(&mut self) -> &mut Back {
        // SAFETY: as in `deref`.
        unsafe { &mut *self.0.body.back.get() }
    }
}

impl Drop for Guard {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: we hold it.
        unsafe { self.0.lock.release() }
    }
}

impl Guard {
    #[inline]
    pub(super) fn arena(&self) -> &'static Arena {
        self.0
    }

    /// Runs `work` without the lock. Only for a sweep, which no fork comes in the middle of.
    pub(super) fn unlocked<T>(&mut self, work: impl FnOnce() -> T) -> T {
        // SAFETY: we hold it, and take it again below. Nothing here unwinds.
        unsafe { self.0.lock.release() };
        let result = work();
        self.0.lock.acquire();
        result
    }

    /// Lets a thread that waits for the lock have it first. Only for a sweep.
    pub(super) fn give_way(&mut self) {
        if self.0.lock.is_wanted() {
            self.unlocked(sync::pause_for_waiter);
        }
    }

    /// Has the next thread that locks the arena to change it put it on the work list, whether or not it is there.
    pub(super) fn watch_for_changes(&mut self) {
        self.0.listed.store(0, Relaxed);
    }

    /// Whether one has come since `watch_for_changes`.
    pub(super) fn has_changed(&self) -> bool {
        // Acquire: pairs with `pass_gate`.
        self.0.listed.load(Acquire) != 0
    }

    /// Takes the arena off the work list, unless blocks have just arrived. `has_leftovers` has deep sweeps come
    /// all the same. Only for a sweep.
    pub(super) fn delist(&mut self, has_leftovers: bool) {
        let number = self.0.number();
        self.watch_for_changes();
        if has_leftovers {
            LEFTOVERS.insert(number);
        }
        WORK_LIST.remove(number);
        // Pairs with the fence in `note_mail`: we see the blocks, or their sender sees the arena off the list.
        fence(SeqCst);
        if !self.0.mailbox.queue.is_empty() {
            self.0.enlist();
        }
    }
}

impl Arena {
    /// Locks the back in order to change it.
    #[inline]
    pub(super) fn lock(&'static self) -> Guard {
        self.pass_gate(true, || (self.lock.acquire(), true).1).unwrap_or_else(|| self.lock_after_fork(true))
    }

    /// As `lock`, if that needs no wait.
    pub(super) fn try_lock(&'static self) -> Option<Guard> {
        self.try_with(true)
    }

    /// Locks the back in order to read it, or for a sweep, which has the arena from the work list.
    pub(super) fn visit(&'static self) -> Guard {
        self.lock_after_fork(false)
    }

    /// As `visit`, unless another thread holds the lock.
    pub(super) fn try_visit(&'static self) -> Option<Guard> {
        self.try_with(false)
    }

    fn try_with(&'static self, changes: bool) -> Option<Guard> {
        if !self.may_pass() {
            self.enter_epoch();
        }
        self.pass_gate(changes, || self.lock.try_acquire())
    }

    /// Fails if `acquire` does, or a fork is in the way.
    #[inline(always)]
    fn pass_gate(&'static self, changes: bool, acquire: impl FnOnce() -> bool) -> Option<Guard> {
        let back = (self.may_pass() && acquire()).then(|| Guard(self))?;
        if changes {
            if !back.has_changed() {
                self.enlist();
                // Release: pairs with `has_changed`. If this is a fork handler, a holder that skips the fence above
                // still sees the gate closed.
                self.listed.store(1, Release);
            }
            self.set_activity(Activity::Busy);
        }
        self.may_pass().then_some(back)
    }

    #[cold]
    fn lock_after_fork(&'static self, changes: bool) -> Guard {
        loop {
            match self.pass_gate(changes, || (self.lock.acquire(), true).1) {
                Some(back) => return back,
                None => self.enter_epoch(),
            }
        }
    }

    #[cold]
    pub(super) fn enlist(&self) {
        WORK_LIST.insert(self.number());
        // Its fence also pairs with that of `gate::close`.
        WORK.raise();
    }

    /// Makes sure that a sweep will come, after a push. The sender that found the queue empty sees to that,
    /// unless a fork has ended it first.
    pub(super) fn note_mail(&self, was_empty: bool) {
        if was_empty {
            // Pairs with the fence in `delist`.
            fence(SeqCst);
        }
        if !WORK_LIST.contains(self.number()) {
            self.enlist();
        }
    }

    pub(super) fn is_at(&self, activity: Activity) -> bool {
        self.activity.load(Relaxed) == activity as u32
    }

    #[inline]
    pub(super) fn set_activity(&self, activity: Activity) {
        self.activity.store(activity as u32, Relaxed);
    }
}
