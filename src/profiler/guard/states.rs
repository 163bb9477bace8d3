//! Who may use each guarded slot. A change of state hands over the slot's record and its pages.

use crate::sync::AtomicU64;
use crate::sync::Ordering::{Acquire, Relaxed, Release};

const BUSY: u64 = 1 << 62;
const LIVE: u64 = 1 << 63;

/// Relaxed: it only hands out numbers.
static FREES: AtomicU64 = AtomicU64::new(0);

/// `BUSY` while one thread changes the slot, or `LIVE` with the hash of the block's stack, or else the number of the
/// free that closed it, or zero.
pub(super) struct State(AtomicU64);

/// Zeroes are slots that were never used.
pub(super) struct States<const SLOTS: usize>(pub(super) [State; SLOTS]);

impl<const SLOTS: usize> States<SLOTS> {
    /// Claims the slot that has been closed for longest, unless too many blocks are live, in all or from this stack.
    /// `most_live` is at most `SLOTS`, or a busy slot could pass for the oldest.
    pub(super) fn claim(&self, stack_hash: u64, most_live: usize, most_of_one_stack: usize) -> Option<usize> {
        debug_assert!(most_live <= SLOTS);
        let (mut oldest, mut live, mut of_this_stack) = ((BUSY, 0), 0, 0);
        // Relaxed: the exchange checks the one that is chosen.
        for (index, state) in self.0.iter().map(|state| state.0.load(Relaxed)).enumerate() {
            oldest = oldest.min((state, index));
            live += usize::from(state >= BUSY);
            of_this_stack += usize::from(state == LIVE | stack_hash);
        }
        let (state, index) = oldest;
        let has_room = live < most_live && of_this_stack < most_of_one_stack;
        // Acquire: pairs with `close` and `give_up`.
        (has_room && self.0[index].0.compare_exchange(state, BUSY, Acquire, Relaxed).is_ok()).then_some(index)
    }
}

impl State {
    /// Ends a claim with a live block.
    pub(super) fn publish(&self, stack_hash: u64) {
        // Release: pairs with `is_live` and `seize`.
        self.0.store(LIVE | stack_hash, Release);
    }

    /// Ends a claim without a block.
    pub(super) fn give_up(&self) {
        // Release: pairs with `claim`.
        self.0.store(FREES.load(Relaxed), Release);
    }

    pub(super) fn is_live(&self) -> bool {
        // Acquire: pairs with `publish`, and with `close` for the report of a use after it.
        self.0.load(Acquire) >= LIVE
    }

    /// Begins to free the block, unless it is not live.
    pub(super) fn seize(&self) -> bool {
        // Acquire: pairs with `publish`, and on failure with `close`, for the report of a double free.
        self.0.fetch_update(Acquire, Acquire, |state| (state >= LIVE).then_some(BUSY)).is_ok()
    }

    /// Ends the free that `seize` began.
    pub(super) fn close(&self) {
        // Release: pairs with `claim`, `is_live` and `seize`.
        self.0.store(FREES.fetch_add(1, Relaxed) + 1, Release);
    }
}
