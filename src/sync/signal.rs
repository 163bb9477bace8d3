//! "There is work": many threads raise it, one sleeps on it, and no wake-up is lost.
//!
//! A producer publishes its work and then calls `raise`. The consumer calls `lower`, looks for
//! work, and calls `wait` if it found none.

use core::time::Duration;

use crate::sync::Ordering::{Relaxed, SeqCst};
use crate::sync::{AtomicU32, const_fn, fence, futex_wait, futex_wake};

const LOWERED: u32 = 0;
const RAISED: u32 = 1;
const ASLEEP: u32 = 2;

/// The word itself is Relaxed throughout: the two fences do the ordering.
pub(crate) struct Signal(AtomicU32);

impl Signal {
    const_fn! {
        pub(crate) fn new() -> Self {
            Self(AtomicU32::new(LOWERED))
        }
    }

    pub(crate) fn raise(&self) {
        // Pairs with the fence in `lower`: the consumer sees the work, or we see it lowered.
        fence(SeqCst);
        if self.0.load(Relaxed) != RAISED && self.0.swap(RAISED, Relaxed) == ASLEEP {
            futex_wake(&self.0);
        }
    }

    pub(crate) fn lower(&self) {
        self.0.swap(LOWERED, Relaxed);
        // Pairs with the fence in `raise`.
        fence(SeqCst);
    }

    /// Sleeps unless the signal was raised since `lower`. May return early.
    pub(crate) fn wait(&self, timeout: Option<Duration>) {
        if self.0.compare_exchange(LOWERED, ASLEEP, Relaxed, Relaxed).is_ok() {
            futex_wait(&self.0, ASLEEP, timeout);
        }
    }
}
