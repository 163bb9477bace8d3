//! A thread gets an arena at its first slow path, and gives it back when it exits.

use core::ffi::c_void;
use std::sync::OnceLock;

use crate::arena::Arena;
use crate::os::thread::ExitHook;
use crate::reclaim::{self, Caller, reclaimer};
use crate::sync;
use crate::thread::tls::{self, State};
use crate::thread::{current, registry};

/// Set by one thread and only read by others, so nobody waits on it.
static EXIT_HOOK: OnceLock<ExitHook> = OnceLock::new();

/// Lets threads have arenas from now on. Called once. It may allocate.
pub(super) fn start() {
    registry::start();
    if let Some(hook) = ExitHook::new(on_exit) {
        let _ = EXIT_HOOK.set(hook);
    }
}

/// This thread's arena, which it gets now if it may. Without one it uses the shared arena.
#[cold]
pub(super) fn attach() -> Option<&'static Arena> {
    let State::Unattached = tls::state() else { return current() };
    let hook = EXIT_HOOK.get().filter(|_| !sync::is_forking_thread())?;
    // Arming the hook may allocate.
    tls::set_state(State::Barred);
    let is_armed = hook.arm();
    let arena = sync::critical_section(|| {
        let arena = is_armed.then(registry::claim).flatten();
        tls::set_state(arena.map_or(State::Unattached, State::Attached));
        arena
    });
    reclaimer::note_attach();
    arena
}

extern "C" fn on_exit(_: *mut c_void) {
    let arena = current();
    tls::set_state(State::Barred);
    if let Some(arena) = arena {
        // SAFETY: this thread was the owner, and no longer reaches the front.
        reclaimer::note_exit(sync::critical_section(|| unsafe { registry::give_back(arena) }));
        reclaim::upkeep(Caller::MaybeLibc);
    }
}
