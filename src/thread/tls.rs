//! This thread's front, in one thread-local pointer that has no destructor.
//!
//! A thread without an arena points at a front whose lists are all closed, so the fast paths need no
//! test of their own. So does a [diverted](super::divert) thread, whose own pointer is set aside.
//!
//! A fiber may move to another thread in any call that the program makes, and the compiler would keep the address of
//! a thread-local across it. So [`front`] and [`is_diverted_out_of_line`] are only for code that is never inlined into
//! the program's, and calls none of it. All else here reads the thread pointer afresh.

use core::ptr;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::OnceLock;

use crate::arena::{Arena, Front, MOST_SMALL};
use crate::heap::WORD;
use crate::os::memory;

/// For a thread that has not needed an arena yet.
static UNATTACHED: Front = Front::stand_in();
/// For a thread that must not get one: it is exiting, getting one, or the reclaimer.
static BARRED: Front = Front::stand_in();
/// For a thread whose requests must all take the slow paths.
static DIVERTED: Front = Front::stand_in();

#[cfg(sampling)]
pub(super) static CLOSED_FRONTS: [&Front; 3] = [&UNATTACHED, &BARRED, &DIVERTED];

/// The thread's two pointers: the one that the fast paths read, and the one that a diversion set aside.
const IN_USE: usize = 0;
const SET_ASIDE: usize = 1;

#[derive(Clone, Copy)]
pub(crate) enum State {
    Unattached,
    Barred,
    Attached(&'static Arena),
}

/// Not for code that is inlined into the program's.
#[inline(always)]
pub(crate) fn front() -> &'static Front {
    // SAFETY: the slot leads to a static, or to an arena, which lives for ever.
    unsafe { &*slot::get_out_of_line::<IN_USE>() }
}

/// The front, for a fast path that is inlined into the program's code. There is none for a request that is not
/// small, nor in a shared library.
#[inline(always)]
pub(crate) fn front_for_inlined(size: usize, align: usize) -> Option<&'static Front> {
    // The index that `Class::small` works out, so that the two share one comparison.
    let front = slot::first_if_below((size.wrapping_sub(1) | (align - 1)) / WORD)?;
    // SAFETY: as in `front`.
    Some(unsafe { front.as_ref().unwrap_unchecked() })
}

#[inline]
pub(crate) fn state() -> State {
    let in_use = slot::get::<IN_USE>();
    match if ptr::eq(in_use, &DIVERTED) { slot::get::<SET_ASIDE>() } else { in_use } {
        front if ptr::eq(front, &UNATTACHED) => State::Unattached,
        // SAFETY: as in `front`.
        front => unsafe { &*front }.arena().map_or(State::Barred, State::Attached),
    }
}

pub(crate) fn set_state(state: State) {
    let front: *const Front = match state {
        State::Unattached => &UNATTACHED,
        State::Barred => &BARRED,
        State::Attached(arena) => arena.front,
    };
    if is_diverted() { slot::set::<SET_ASIDE>(front) } else { slot::set::<IN_USE>(front) }
}

/// Bars a thread that will never have an arena. Each of its requests will write to a closed list, so it gets a front
/// that few other threads have.
pub(crate) fn leave_for_good() {
    /// Trades a page or two for each against cores that share a cache line.
    static FRONTS: [OnceLock<&Front>; 256] = [const { OnceLock::new() }; 256];
    /// Relaxed: it only hands out numbers.
    static THREADS: AtomicUsize = AtomicUsize::new(0);
    #[cold]
    #[inline(never)]
    fn next_front() -> Option<&'static Front> {
        let number = THREADS.fetch_add(1, Relaxed);
        if let Some(vacant) = FRONTS.get(number) {
            let front = memory::map(size_of::<Front>().next_multiple_of(memory::page_size()))?.cast();
            // SAFETY: the mapping is ours, and stays for ever.
            let _ = vacant.set(unsafe {
                front.write(const { Front::stand_in() });
                front.as_ref()
            });
        }
        FRONTS[number % FRONTS.len()].get().copied()
    }
    if ptr::eq(front(), &UNATTACHED) {
        slot::set::<IN_USE>(next_front().unwrap_or(&BARRED));
    }
}

#[inline(always)]
pub(super) fn is_diverted() -> bool {
    ptr::eq(slot::get::<IN_USE>(), &DIVERTED)
}

#[inline(always)]
pub(super) fn is_diverted_out_of_line() -> bool {
    ptr::eq(front(), &DIVERTED)
}

/// Leaves the [`state`] as it is.
pub(super) fn set_diverted(diverted: bool) {
    match (is_diverted(), diverted) {
        (false, true) => {
            slot::set::<SET_ASIDE>(slot::get::<IN_USE>());
            slot::set::<IN_USE>(&DIVERTED);
        }
        (true, false) => slot::set::<IN_USE>(slot::get::<SET_ASIDE>()),
        _ => {}
    }
}

mod slot {
    use super::{Front, MOST_SMALL, UNATTACHED};

    crate::os::thread::thread_pointers!(UNATTACHED: Front, MOST_SMALL / super::WORD);
}
