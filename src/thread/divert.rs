//! Sends one thread's requests to the slow paths for a while, at no cost to any fast path.
//!
//! The thread keeps its arena, and `current` still finds it. Only the fast paths see closed lists.

use core::marker::PhantomData;

use super::tls;
use crate::os::process::has_lost_its_threads;

/// Puts things back as they were when it is dropped, so scopes nest and survive a panic.
///
/// A fiber may carry it to another thread. It changes only the thread that it is on, and any thread may be diverted
/// or not at any time between requests.
#[must_use]
pub(crate) struct Diversion {
    was_diverted: bool,
    on_this_thread: PhantomData<*const ()>,
}

impl Diversion {
    fn set(diverted: bool) -> Self {
        let was_diverted = tls::is_diverted();
        tls::set_diverted(diverted);
        Self { was_diverted, on_this_thread: PhantomData }
    }
}

impl Drop for Diversion {
    fn drop(&mut self) {
        tls::set_diverted(self.was_diverted || has_lost_its_threads());
    }
}

/// Diverts this thread. `engine::diverted` then gets each of its requests.
pub(crate) fn divert() -> Diversion {
    Diversion::set(true)
}

/// The last thread of a process that has lost the others always is. Not for code that is inlined into the program's.
#[inline(always)]
pub(crate) fn is_diverted() -> bool {
    tls::is_diverted_out_of_line() || has_lost_its_threads()
}

/// Runs `work` with the thread's own lists.
#[inline]
pub(crate) fn undiverted<T>(work: impl FnOnce() -> T) -> T {
    let _until_done = Diversion::set(false);
    work()
}
