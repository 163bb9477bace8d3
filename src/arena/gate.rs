//! How `fork` gets arenas that nobody is changing, without visiting those at rest.
//!
//! Whoever locks an arena looks at the gate next, and lets go again if it is closed. So after closing it, `fork` only
//! waits for each lock on the work list (rule 6). An arena that joins the list later does so before a fence, after which
//! its holder sees the gate closed.
//!
//! The child may inherit a lock that a vanished thread was just letting go of. So each fork starts a new epoch there,
//! and an arena's lock is reset before its first use in that.

use super::Arena;
use super::table::{self, WORK_LIST};
use crate::sync::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::{self, AtomicU32, Mutex, Reach, fence};

const CLOSED: u32 = 1;

sync::statics! {
    /// The epoch, which is even, and `CLOSED`. The arenas' locks and the fences order its closing.
    static STATE: AtomicU32 = AtomicU32::new(0);
    /// Held while the gate is closed, and to reset a lock.
    static KEEPER: Mutex<()> = sync::mutex(Reach::OneThread, ());
}

impl Arena {
    /// Whether the gate is open, and the lock is of this epoch.
    #[inline]
    pub(super) fn may_pass(&self) -> bool {
        // Acquire: pairs with `enter_epoch`, and with `open`.
        self.epoch.load(Acquire) == STATE.load(Acquire) || sync::is_forking_thread()
    }

    /// Waits until the gate is open, and readies the lock. The caller holds no arena's.
    #[cold]
    pub(super) fn enter_epoch(&self) {
        let _open = KEEPER.lock();
        let epoch = STATE.load(Relaxed);
        if self.epoch.load(Relaxed) != epoch {
            // SAFETY: no thread of this process has passed to the lock, so any holder has vanished.
            unsafe { self.lock.reset() };
            // Release: pairs with `may_pass`.
            self.epoch.store(epoch, Release);
        }
    }
}

/// Waits while another thread forks.
pub(crate) fn wait() {
    // Acquire: pairs with `open`.
    if STATE.load(Acquire) & CLOSED != 0 {
        drop(KEEPER.lock());
    }
}

/// Returns once no arena is being changed, nor will be but by this thread. No sweep is in a step.
pub(crate) fn close() {
    sync::freeze(&KEEPER);
    let epoch = STATE.load(Relaxed);
    STATE.store(epoch | CLOSED, Relaxed);
    // Pairs with the fence that follows each insertion in the work list.
    fence(SeqCst);
    for arena in WORK_LIST.members(table::len()).map(table::get).filter(|arena| arena.epoch.load(Relaxed) == epoch) {
        arena.lock.acquire();
        // SAFETY: it was just locked.
        unsafe { arena.lock.release() };
    }
}

/// # Safety
/// This thread called [`close`].
pub(crate) unsafe fn open(is_in_child: bool) {
    let epoch = STATE.load(Relaxed) & !CLOSED;
    // Release: pairs with `may_pass` and `wait`. A handler may have changed an arena whose lock another thread holds.
    STATE.store(if is_in_child { epoch.wrapping_add(2) } else { epoch }, Release);
    // SAFETY: `close` froze it.
    unsafe { sync::thaw(&KEEPER) }
}
