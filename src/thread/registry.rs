//! Which thread has each arena. Starting and ending a thread take no lock that others share.

use crate::arena::table::{self, VACANT};
use crate::arena::{Arena, gate};
use crate::os;
use crate::sync::Ordering::Relaxed;
use crate::sync::counters::count_shared_rmw;
use crate::sync::{self, AtomicU32, AtomicUsize};

/// The arenas whose owners each new thread checks for life. Each thread can leave one dead owner, so at most about
/// half of the arenas have one.
const CHECKS_PER_CLAIM: usize = 2;
/// An `Arena::owner` that is never taken for dead: there is none, or its id is not known.
const NOBODY: usize = 0;

sync::statics! {
    /// Relaxed: the reclaimer reads it after its signal's fence.
    static OWNERS: AtomicUsize = AtomicUsize::new(0);
    /// Where the search for dead owners goes on. Relaxed: any value will do.
    static NEXT_TO_CHECK: AtomicUsize = AtomicUsize::new(0);
    /// The process whose threads the ids name, and how many forks it is from the first. Relaxed: both are set before
    /// that process has a second owner.
    static PROCESS: AtomicU32 = AtomicU32::new(0);
    static GENERATION: AtomicU32 = AtomicU32::new(0);
}

/// An `Arena::owner` for a thread of this process. Those of its ancestors then match no thread.
fn name_of(thread: i32) -> usize {
    (GENERATION.load(Relaxed) as usize) << u32::BITS | thread as usize
}

fn process() -> i32 {
    PROCESS.load(Relaxed) as i32
}

/// The threads that have an arena.
#[inline]
pub(crate) fn owners() -> usize {
    OWNERS.load(Relaxed)
}

/// Called once, before the first `claim`.
pub(crate) fn start() {
    PROCESS.store(os::process::id() as u32, Relaxed);
}

/// The calling thread's id, unless it may be a child of `vfork`. That runs on a thread's memory and
/// TLS under an id of its own, and is gone long before the thread.
pub(crate) fn lasting_id() -> Option<i32> {
    let thread = os::thread::id();
    (thread == process() || thread != os::process::id()).then_some(thread)
}

/// Finds the calling thread an arena: the first that is vacant, so that the later ones can stay wiped.
pub(crate) fn claim() -> Option<&'static Arena> {
    // A thread that a fork handler has started waits here for `keep_only`.
    gate::wait();
    let name = lasting_id().map_or(NOBODY, name_of);
    let (first, len) = (NEXT_TO_CHECK.load(Relaxed), table::len());
    NEXT_TO_CHECK.store((first + CHECKS_PER_CLAIM) % len, Relaxed);
    (first..first + CHECKS_PER_CLAIM).for_each(|number| _ = reap(table::get(number % len)));

    let arena = VACANT.take_first(table::len()).map(table::get).or_else(table::add)?;
    count_shared_rmw();
    OWNERS.fetch_add(1, Relaxed);
    // SAFETY: the arena was vacant or is new, and after a failure nobody uses its front.
    unsafe {
        if !arena.adopt() {
            give_back(arena);
            return None;
        }
    }
    // Relaxed: only the exchange in `reap` races with it, and that expects another name.
    arena.owner().store(name, Relaxed);
    #[cfg(sampling)]
    arena.front.sampler.adopt();
    Some(arena)
}

/// Leaves an arena for the next thread. Returns whether its owner was the main thread.
///
/// # Safety
/// The caller was the owner or speaks for a dead one, and no longer uses the front.
pub(crate) unsafe fn give_back(arena: &'static Arena) -> bool {
    let was_main = arena.owner().swap(NOBODY, Relaxed) == name_of(process());
    // SAFETY: the caller's promise.
    unsafe { arena.vacate() };
    count_shared_rmw();
    OWNERS.fetch_sub(1, Relaxed);
    was_main
}

/// Takes back the arenas of threads that died with them, until it has seen `enough` living owners.
pub(crate) fn reap_until_living(enough: usize) {
    let next_owned = |after: usize| VACANT.next(after + 1, table::len(), false);
    let owned = core::iter::successors(next_owned(0), |&number| next_owned(number));
    owned.filter(|&number| !reap(table::get(number))).take(enough).for_each(drop);
}

/// A thread that first allocates after its last key destructor never gives its arena back. Returns whether this
/// arena had such an owner.
fn reap(arena: &'static Arena) -> bool {
    let name = arena.owner().load(Relaxed);
    let thread = name as i32;
    // A child made without the fork handlers has a thread that the ids do not name.
    let is_dead = thread != 0
        && name == name_of(thread)
        && os::thread::exists(process(), thread) == Some(false)
        && process() == os::process::id();
    // Relaxed: it only elects the caller. The kernel orders it after all that the dead thread did.
    let is_elected = is_dead && arena.owner().compare_exchange(name, NOBODY, Relaxed, Relaxed).is_ok();
    if is_elected {
        // SAFETY: the owner is dead.
        unsafe { give_back(arena) };
    }
    is_elected
}

/// In a forked child: its one thread has a new id.
pub(crate) fn rename(mine: Option<&'static Arena>) {
    start();
    GENERATION.store(GENERATION.load(Relaxed).wrapping_add(1), Relaxed);
    mine.inspect(|mine| mine.owner().store(name_of(os::thread::id()), Relaxed));
}

/// In a forked child: frees the arenas of the threads that did not come along, without touching them.
///
/// # Safety
/// No other thread of this process has an arena, and `mine` is the caller's.
pub(crate) unsafe fn keep_only(mine: Option<&'static Arena>) {
    VACANT.fill(table::len());
    mine.inspect(|mine| _ = VACANT.remove(mine.number()));
    OWNERS.store(mine.is_some().into(), Relaxed);
}
