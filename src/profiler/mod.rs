//! The heap profiler's books. `engine::sampling` feeds them, and `api::profile` is their public face.
//!
//! Sampling takes one lock, which is last in the order, and no memory from the heap.

mod elf;
mod estimate;
pub(crate) mod file;
mod filter;
mod hashed;
pub(crate) mod labels;
mod mapped;
pub(crate) mod report;
mod sampler;
mod sites;
pub(crate) mod switch;
mod table;
mod unwind;

pub(crate) use estimate::Totals;
pub(crate) use sampler::Sampler;
pub(crate) use table::Sample;
use table::{Allocation, Table};

use crate::config::store;
use crate::sync::{self, Mutex, Reach};

/// Deeper stacks lose their outermost frames: trades the root of a flame graph against time and stack.
const MOST_FRAMES: usize = 128;

pub(crate) static TABLE: Mutex<Table> = sync::mutex(Reach::AllThreads, Table::new());

/// The caller has reached a point while it allocated `added` of a block's `size` bytes. If that draws a
/// sample, this records it in place of the one that the block was, and returns whether it is time for a
/// look at the limits.
#[inline(always)]
pub(crate) fn record(
    sampler: &Sampler,
    address: usize,
    size: usize,
    added: usize,
    before: Option<Sample>,
) -> Option<bool> {
    let allocation = Allocation::new(address, size, added, sampler.draws(added)?, sampler.label());
    Some(if store::profile_stacks() {
        record_stack(sampler, allocation, before)
    } else {
        TABLE.lock().add(allocation, &[], before)
    })
}

/// Out of line, so that only a sample with a stack needs the room for one.
#[inline(never)]
fn record_stack(sampler: &Sampler, allocation: Allocation, before: Option<Sample>) -> bool {
    let mut frames = [0; MOST_FRAMES];
    // The walk calls libc, where a wrapper may allocate.
    let depth = sampler.paused(|| unwind::walk(&mut frames));
    TABLE.lock().add(allocation, &frames[..depth], before)
}

/// Hashes addresses, which no outsider chooses.
#[inline(always)]
fn hash(words: impl IntoIterator<Item = usize>) -> u64 {
    words.into_iter().fold(0, |hash, word| (hash ^ word as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(32))
}

/// Holds the lock across a fork.
pub(crate) fn freeze() {
    sync::freeze(&TABLE);
}

/// # Safety
/// This thread called [`freeze`].
pub(crate) unsafe fn thaw() {
    // SAFETY: the caller's promise.
    unsafe { sync::thaw(&TABLE) }
}

/// Forgets what the threads that did not come along were doing.
pub(crate) fn after_fork_in_child() {
    #[cfg(can_be_malloc)]
    crate::os::loader::free_list_lock_in_child();
    report::after_fork_in_child();
    file::arm();
}
