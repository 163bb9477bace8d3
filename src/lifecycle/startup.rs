//! What happens once, before the first thread gets an arena.
//!
//! Nobody waits for it. Until it is done, requests go to the shared arena, its own included.

use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use super::{aside, fork, threads};
use crate::arena::Arena;
use crate::config::{Reclaimer, store};
use crate::sync::Once;
use crate::{config, os, thread};

/// Whether this build may export `malloc`.
const MAY_BE_MALLOC: bool = cfg!(all(can_be_malloc, any(feature = "override", feature = "__preload")));

static START: Once = Once::new();
/// The thread that is asking libc whose `malloc` it calls, or zero. Relaxed: only it can match.
static PROBING: AtomicUsize = AtomicUsize::new(0);
/// What the probe found. Relaxed: it is set while the process starts, or else stays false.
static IS_MALLOC: AtomicBool = AtomicBool::new(false);

/// This thread's arena, which it gets now if it can.
#[inline]
pub(crate) fn arena() -> Option<&'static Arena> {
    thread::current().or_else(|| ensure_started().then(threads::attach)?)
}

/// Returns whether the start is complete.
#[cold]
pub(crate) fn ensure_started() -> bool {
    // The dynamic loader calls `malloc` before libc is ready, and clears TLS afterwards.
    START.is_done() || ((!MAY_BE_MALLOC || os::env::is_ready()) && start())
}

fn start() -> bool {
    let prepare = || {
        let is_malloc = MAY_BE_MALLOC && libc_calls_us();
        IS_MALLOC.store(is_malloc, Relaxed);
        config::load_environment(is_malloc);
        let is_aside = aside::decide(MAY_BE_MALLOC);
        fork::install_handlers();
        if !is_aside {
            // Now, while the process most likely has one thread, and no lock is held.
            os::thread::register_for_fences();
            // It reads a file, and a request should need no descriptor.
            os::paging::has_huge_pages();
            // It needs more stack than a sweep has to spare.
            os::memory::probe_kernel();
            note_scheduling();
            threads::start();
            #[cfg(guards)]
            start_guards();
        }
        prepare_for_exit();
    };
    START.run(|| os::keeping_errno(prepare))
}

pub(super) fn is_malloc() -> bool {
    IS_MALLOC.load(Relaxed)
}

/// Before any library or thread has changed it for its own ends.
fn note_scheduling() {
    if config::reclaimer() != Reclaimer::Off {
        os::spawn::note_ordinary_scheduling();
    }
}

/// Has threads draw points for guard pages, if the setting asks for them. Returns false if there is no memory for that.
#[cfg(guards)]
pub(crate) fn start_guards() -> bool {
    thread::sampler().inspect(|sampler| sampler.forget_guard_point());
    store::guard_interval().is_none() || crate::sampling::switch::start_guards(thread::samplers)
}

/// Readies what the environment asks for when the process exits.
fn prepare_for_exit() {
    let wants_profile = store::profile_path().is_some_and(|path| !path.is_empty());
    if wants_profile || config::stats_at_exit() {
        os::keep_stderr();
    }
    #[cfg(feature = "profile")]
    if wants_profile {
        crate::sampling::switch::start(thread::samplers);
    }
}

/// Exporting `malloc` is not enough: in a library that was opened late, it loses to libc's.
fn libc_calls_us() -> bool {
    PROBING.store(os::thread::handle(), Relaxed);
    os::process::make_libc_allocate();
    PROBING.swap(0, Relaxed) == 0
}

/// Whether this call of `malloc` is the one that `libc_calls_us` caused. It needs no block.
#[inline]
pub(crate) fn answers_probe() -> bool {
    let prober = PROBING.load(Relaxed);
    prober != 0 && prober == os::thread::handle() && PROBING.swap(0, Relaxed) != 0
}

os::loader::at_load!(on_load);

extern "C" fn on_load() {
    os::keeping_errno(|| {
        // A Rust program that only uses pools never starts.
        if MAY_BE_MALLOC {
            start();
        }
        fork::install_handlers();
        note_scheduling();
        os::loader::survey();
        // Otherwise it came with the program, and cannot be unloaded.
        if !is_malloc() {
            os::loader::stay_loaded();
        }
    });
}

os::loader::at_exit!(on_unload);

extern "C" fn on_unload() {
    crate::reclaim::reclaimer::note_process_exit();
}
