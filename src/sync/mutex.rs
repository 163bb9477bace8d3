//! `lock_api` guards over [`Lock`]. parking_lot's own locks allocate when they park a thread.

use core::sync::atomic::{Ordering::SeqCst, compiler_fence};
use core::time::Duration;

use parking_lot::lock_api::{self, GuardNoSend, RawMutex};

use super::counters::Meter;
use super::lock::Lock;
use super::{AtomicUsize, Ordering::Relaxed};
use crate::os;
use crate::per_thread::per_thread;

per_thread!(
    /// The locks that this thread holds or is taking, and its other steps that a fork must not come in the middle of.
    static CRITICAL_SECTIONS: isize
);

#[inline]
fn count_entries(change: isize) {
    if cfg!(unix) {
        // Only this thread's signal handlers read it.
        compiler_fence(SeqCst);
        CRITICAL_SECTIONS.update(|count| count + change);
        compiler_fence(SeqCst);
    }
}

/// Runs `work`, which takes no lock but must not be taken for finished by a fork in a signal handler.
pub(crate) fn critical_section<T>(work: impl FnOnce() -> T) -> T {
    count_entries(1);
    let result = work();
    count_entries(-1);
    result
}

/// Whether the caller is a signal handler that has interrupted this thread in a critical section.
pub(crate) fn has_interrupted() -> bool {
    CRITICAL_SECTIONS.get() > 0
}

pub(crate) type Mutex<T> = lock_api::Mutex<RawLock, T>;
pub(crate) type MutexGuard<'a, T> = lock_api::MutexGuard<'a, RawLock, T>;

/// Who may wait for a lock in the normal course of things.
#[derive(Clone, Copy)]
pub(crate) enum Reach {
    OneThread,
    AllThreads,
}

pub(crate) const fn mutex<T>(reach: Reach, value: T) -> Mutex<T> {
    Mutex::from_raw(RawLock::new(reach), value)
}

pub(crate) struct RawLock {
    lock: Lock,
    meter: Meter,
}

impl RawLock {
    pub(crate) const fn new(reach: Reach) -> Self {
        Self { lock: Lock::new(), meter: Meter::new(reach) }
    }

    #[inline]
    pub(crate) fn acquire(&self) {
        count_entries(1);
        self.lock.lock();
        self.meter.locked();
    }

    #[inline]
    pub(crate) fn try_acquire(&self) -> bool {
        count_entries(1);
        let taken = self.lock.try_lock();
        if taken {
            self.meter.locked()
        } else {
            count_entries(-1)
        }
        taken
    }

    /// # Safety
    /// This thread holds it.
    #[inline]
    pub(crate) unsafe fn release(&self) {
        self.meter.unlocking(|| self.lock.unlock());
        count_entries(-1);
    }

    /// Whether another thread waits for it, and this one need not stay out of its way.
    pub(crate) fn is_wanted(&self) -> bool {
        self.lock.has_waiters() && !is_forking_thread()
    }

    /// # Safety
    /// No living thread holds it, or waits for it.
    pub(crate) unsafe fn reset(&self) {
        self.lock.reset();
    }
}

// SAFETY: `Lock` admits one thread at a time. A forking thread enters again only from another
// library's handler, when it holds the lock through `freeze` and so has no guard.
unsafe impl RawMutex for RawLock {
    const INIT: Self = Self::new(Reach::AllThreads);
    type GuardMarker = GuardNoSend;

    #[inline]
    fn lock(&self) {
        self.acquire();
    }

    #[inline]
    fn try_lock(&self) -> bool {
        self.try_acquire()
    }

    #[inline]
    unsafe fn unlock(&self) {
        // SAFETY: `lock_api` calls this for the holder.
        unsafe { self.release() }
    }
}

/// Lets a thread that waits for the lock have it first.
pub(crate) fn give_way<T>(guard: &mut MutexGuard<'_, T>) {
    // SAFETY: the raw lock is only read.
    if unsafe { MutexGuard::mutex(guard).raw() }.is_wanted() {
        MutexGuard::unlocked(guard, pause_for_waiter);
    }
}

/// Taking a lock again at once would beat its waiter's wake-up every time.
pub(crate) fn pause_for_waiter() {
    os::thread::sleep(Duration::from_micros(50));
}

/// Holds `mutex` across a fork, without a guard.
pub(crate) fn freeze<T>(mutex: &Mutex<T>) {
    core::mem::forget(mutex.lock());
}

/// # Safety
/// This thread froze `mutex`.
pub(crate) unsafe fn thaw<T>(mutex: &Mutex<T>) {
    // SAFETY: `freeze` forgot the guard.
    unsafe { mutex.force_unlock() }
}

/// The thread that has frozen every lock, or zero. Relaxed: only that thread can match it.
static FORKING: AtomicUsize = AtomicUsize::new(0);

/// Set once every lock is frozen, and cleared before the first thaws.
pub(crate) fn set_forking(forking: bool) {
    FORKING.store(if forking { os::thread::handle() } else { 0 }, Relaxed);
}

/// Whether this thread may enter locks that are held. So may the last one, once the system has ended the holders.
pub(crate) fn is_forking_thread() -> bool {
    FORKING.load(Relaxed) == os::thread::handle() || os::process::has_lost_its_threads()
}
