//! The heap profiler's totals and reports. `sampling` feeds them, and `api::profile` is their public face.
//!
//! A sample takes one lock here, under which no other is taken, and no memory from the heap.

mod elf;
pub(crate) mod estimate;
pub(crate) mod file;
#[cfg(guards)]
pub(crate) mod guard;
pub(crate) mod labels;
pub(crate) mod report;
mod sites;
mod table;
mod unwind;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

pub(crate) use estimate::Totals;
use table::Table;
pub(crate) use table::{Allocation, Mark};

use crate::config::store;
use crate::os;
use crate::sync::{self, Mutex, Reach};
use crate::tables::hash;

/// Deeper stacks lose their outermost frames: trades the root of a flame graph against time and stack.
const MOST_FRAMES: usize = 128;

pub(crate) static TABLE: Mutex<Table> = sync::mutex(Reach::AllThreads, Table::new());
/// Relaxed: the table has the last word.
static IS_RUNNING: AtomicBool = AtomicBool::new(false);

#[inline]
pub(crate) fn is_running() -> bool {
    IS_RUNNING.load(Relaxed)
}

/// Begins a new profile unless one is running, or leaves the totals as they are now.
pub(crate) fn set_running(running: bool) {
    let seed = os::process::random_word() as u64;
    let mut table = TABLE.lock();
    table.set_running(running, seed);
    IS_RUNNING.store(running, Relaxed);
}

/// Records a sample, in place of the one that its block was `before` at some size. Returns its mark, and whether it is
/// time for a look at the limits. The caller has paused its sampler: the walk calls libc, where a wrapper may allocate.
#[inline(always)]
pub(crate) fn record(allocation: Allocation, before: Option<(Mark, usize)>) -> Option<(Mark, bool)> {
    let before = before.map(|(mark, size)| (mark, mark.amount(size)));
    if store::profile_stacks() { record_stack(allocation, before) } else { TABLE.lock().add(allocation, &[], before) }
}

/// Out of line, so that only a sample with a stack needs the room for one.
#[inline(never)]
fn record_stack(allocation: Allocation, before: Option<(Mark, estimate::Amount)>) -> Option<(Mark, bool)> {
    let mut frames = [0; MOST_FRAMES];
    let depth = unwind::walk(&mut frames);
    TABLE.lock().add(allocation, &frames[..depth], before)
}

/// A sampled block has been resized. Returns its mark, if it is still a sample.
pub(crate) fn resize(mark: Mark, size: usize, new_size: usize) -> Option<Mark> {
    let (before, after) = (mark.amount(size), mark.amount(new_size));
    TABLE.lock().resize(mark, before, after).then_some(mark)
}

/// A sampled block has been freed.
pub(crate) fn end(mark: Mark, size: usize) {
    let amount = mark.amount(size);
    TABLE.lock().end(mark, amount);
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
