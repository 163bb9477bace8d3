//! A futex. A sleeper that nobody wakes ends the model as a deadlock.
//!
//! loom switches threads only at its own operations, so what follows one is atomic with it, as it is
//! under the kernel's lock.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::ops::Deref;
use std::time::Duration;

use loom::sync::atomic::{self, Ordering::Relaxed};
use loom::thread::{self, Thread};

use super::atomic::Explored;

/// A timeout that never runs out. Any other does so at once.
pub(crate) const NEVER: Duration = Duration::MAX;

pub(crate) struct AtomicU32 {
    word: Explored<atomic::AtomicU32>,
    sleepers: RefCell<VecDeque<Thread>>,
}

impl AtomicU32 {
    pub(crate) fn new(value: u32) -> Self {
        Self { word: Explored::new(value), sleepers: RefCell::default() }
    }

    /// The newest value, which a load may miss. No word ever holds `u32::MAX`.
    fn newest(&self) -> u32 {
        self.word.compare_exchange(u32::MAX, u32::MAX, Relaxed, Relaxed).unwrap_err()
    }
}

impl Deref for AtomicU32 {
    type Target = atomic::AtomicU32;

    fn deref(&self) -> &Self::Target {
        &self.word
    }
}

pub(crate) fn futex_wait(word: &AtomicU32, expected: u32, timeout: Option<Duration>) {
    if timeout.unwrap_or(NEVER) == NEVER && word.newest() == expected {
        word.sleepers.borrow_mut().push_back(thread::current());
        thread::park();
    }
}

pub(crate) fn futex_wake(word: &AtomicU32) {
    // Lets loom run other threads between the caller's store and the wake-up.
    word.newest();
    let sleeper = word.sleepers.borrow_mut().pop_front();
    if let Some(sleeper) = sleeper {
        sleeper.unpark();
    }
}
