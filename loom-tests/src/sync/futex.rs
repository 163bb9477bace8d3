//! A futex. A sleeper that nobody wakes ends the model as a deadlock.
//!
//! loom switches threads only at its own operations, so what follows one is atomic with it, as it is
//! under the kernel's lock.

use std::cell::RefCell;
use std::time::Duration;

use loom::thread::{self, Thread};

use super::Ordering::Relaxed;
use super::{AtomicU32, statics};

/// A timeout that never runs out. Any other does so at once.
pub(crate) const NEVER: Duration = Duration::MAX;

statics! {
    /// With the address that each sleeps on, oldest first.
    static SLEEPERS: RefCell<Vec<(usize, Thread)>> = RefCell::default();
}

/// The newest value, which a load may miss.
fn newest(word: &AtomicU32) -> u64 {
    word.word().update(Relaxed, Relaxed, |_| None).unwrap_err()
}

pub(crate) fn futex_wait(word: &AtomicU32, expected: u32, timeout: Option<Duration>) {
    if timeout.unwrap_or(NEVER) == NEVER && newest(word) == expected.into() {
        SLEEPERS.borrow_mut().push((word.word().address, thread::current()));
        thread::park();
    }
}

pub(crate) fn futex_wake(word: &AtomicU32) {
    // Lets loom run other threads between the caller's store and the wake-up.
    newest(word);
    let first = SLEEPERS.borrow().iter().position(|sleeper| sleeper.0 == word.word().address);
    if let Some(index) = first.filter(|_| !std::thread::panicking()) {
        let (_, sleeper) = SLEEPERS.borrow_mut().remove(index);
        sleeper.unpark();
    }
}
