//! Threads and their arenas: start, exit, fork, and the reclaimer.
//!
//! Locks are taken in this order: maintenance, registry, one arena, the region manager, the profiler.

mod fork;
mod pace;
mod post;
mod reclaimer;
mod registry;
mod sweep;
mod tls;
mod upkeep;

use core::ffi::c_void;
use std::sync::OnceLock;

pub(crate) use registry::arenas;
pub(crate) use sweep::{check_heap, container_limit, trim};
pub(crate) use tls::front;
pub(crate) use upkeep::{Caller, settings_changed, upkeep};

use crate::arena::census::Census;
use crate::arena::{Arena, Depth};
use crate::os::thread::ExitHook;
use crate::sync;
use tls::State;

/// Set by one thread and only read by others, so nobody waits on it.
static EXIT_HOOK: OnceLock<ExitHook> = OnceLock::new();

/// Lets threads have arenas from now on. Called once. It may allocate.
pub(crate) fn start() {
    fork::install_handlers();
    registry::start();
    if let Some(hook) = ExitHook::new(on_exit) {
        let _ = EXIT_HOOK.set(hook);
    }
}

/// This thread's arena, if it has one.
#[inline]
pub(crate) fn current() -> Option<&'static Arena> {
    match tls::state() {
        State::Attached(arena) => Some(arena),
        State::Unattached | State::Barred => None,
    }
}

/// This thread's arena, which it gets now if it may. Without one it uses the shared arena.
#[cold]
pub(crate) fn attach() -> Option<&'static Arena> {
    let State::Unattached = tls::state() else { return current() };
    let hook = EXIT_HOOK.get().filter(|_| !sync::is_forking_thread())?;
    // Arming the hook may allocate.
    tls::set_state(State::Barred);
    let arena = hook.arm().then(registry::claim).flatten();
    tls::set_state(arena.map_or(State::Unattached, State::Attached));
    reclaimer::POST.note_wanted();
    arena
}

extern "C" fn on_exit(_: *mut c_void) {
    let arena = current();
    tls::set_state(State::Barred);
    if let Some(arena) = arena {
        // SAFETY: this thread was the owner, and no longer reaches the front.
        unsafe { arena.vacate() };
        reclaimer::note_exit(registry::give_back(arena));
        upkeep(Caller::MaybeLibc, 0);
    }
}

/// Counts each arena in turn, the shared one included. `visit` runs with no lock held.
pub(crate) fn census(mut visit: impl FnMut(&Census)) {
    arenas().for_each(|arena| visit(&arena.census()));
}

/// Does what the reclaimer does on one tick, and returns whether another has work.
pub(crate) fn sweep_once() -> bool {
    sweep::sweep(core::time::Duration::ZERO, Depth::Idle).has_work
}
