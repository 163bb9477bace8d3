//! The chain under the remote queues, and a kernel.

#[path = "../../../src/os/chain.rs"]
pub(crate) mod chain;
pub(crate) mod memory;

use crate::sync::AtomicPtr;

pub(crate) mod process {
    pub(crate) fn id() -> i32 {
        1
    }

    pub(crate) fn has_lost_its_threads() -> bool {
        false
    }
}

pub(crate) mod thread {
    use std::cell::Cell;
    use std::time::Duration;

    use crate::sync::Ordering::{Acquire, Release};
    use crate::sync::{AtomicUsize, statics};

    statics! {
        /// loom does not see this one, so it orders nothing.
        static LAST_ID: Cell<i32> = Cell::new(0);
    }

    /// A bit for each id.
    static DEAD: AtomicUsize = AtomicUsize::new(0);

    loom::thread_local! {
        static ID: i32 = LAST_ID.replace(LAST_ID.get() + 1) + 1;
    }

    /// The first thread to ask has the process's.
    pub(crate) fn id() -> i32 {
        ID.with(|&id| id)
    }

    pub(crate) fn handle() -> usize {
        id() as usize
    }

    pub(crate) fn sleep(_: Duration) {}

    /// The calling thread's last act.
    pub(crate) fn die() {
        // Release: pairs with `exists`, as the kernel's locks do.
        DEAD.fetch_or(1 << id(), Release);
    }

    pub(crate) fn exists(_: i32, thread: i32) -> Option<bool> {
        // The main thread outlives each model.
        Some(thread == 1 || DEAD.load(Acquire) & 1 << thread == 0)
    }
}
