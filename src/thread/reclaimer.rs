//! The one background thread. It sweeps while there is work, and otherwise sleeps with no timer.

use core::cell::Cell;
use core::ffi::c_void;
use core::ptr;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use core::time::Duration;

use super::pace::{Next, Pace};
use super::post::Post;
use super::tls::{self, State};
use super::{registry, sweep};
use crate::arena::Depth;
use crate::config::{self, Reclaimer};
use crate::os;
use crate::region::{WORK, ledger};
use crate::sync::{self, Signal};

/// Less than this is not worth a thread.
const LEAST_WATCHED: usize = 4 << 20;
/// How often to look for dead owners once the main thread has exited.
const REAP_INTERVAL: Duration = Duration::from_secs(1);

pub(super) static POST: Post = Post::new();
/// Relaxed: `interrupt` follows each store.
static MAIN_HAS_EXITED: AtomicBool = AtomicBool::new(false);

fn pace() -> Pace<'static> {
    static ORDERS: Signal = Signal::new();
    Pace { work: &WORK, orders: &ORDERS }
}

#[inline]
pub(super) fn is_running() -> bool {
    POST.is_filled()
}

/// Starts the thread if the process should have it. The caller holds no lock, of ours or of libc's.
pub(super) fn consider_starting() {
    let threads_needed = match config::reclaimer() {
        Reclaimer::Auto => 2,
        Reclaimer::On => 1,
        Reclaimer::Off => return,
    };
    let worth_it = threads_needed == 1 || ledger::resident() >= LEAST_WATCHED;
    if registry::owners() >= threads_needed && worth_it && !sync::is_forking_thread() {
        // A thread that a child of `vfork` starts dies with that child, whatever locks it holds.
        POST.try_fill(|| registry::lasting_id().is_some() && os::thread::spawn(run));
    }
}

/// Makes the thread look again at the settings and at who is left.
pub(super) fn interrupt() {
    pace().interrupt();
}

/// A thread has given its arena back.
pub(super) fn note_exit(was_main: bool) {
    if was_main {
        MAIN_HAS_EXITED.store(true, Relaxed);
    }
    if was_main || registry::owners() == 0 {
        interrupt();
    }
}

/// A forked child has no reclaimer, and its one thread is its main thread.
pub(super) fn forget() {
    POST.vacate();
    MAIN_HAS_EXITED.store(false, Relaxed);
}

/// The delay to work by, unless the thread should end. It must not keep a process alive, so it
/// ends when no other thread has an arena.
fn orders() -> Option<Duration> {
    config::purge_delay().filter(|_| config::reclaimer() != Reclaimer::Off && registry::owners() > 0)
}

extern "C" fn run(_: *mut c_void) -> *mut c_void {
    tls::set_state(State::Barred);
    os::thread::set_name(c"avalloc");
    POST.hold(|| orders().is_some(), serve);
    // After leaving the post, so that a thread that starts meanwhile does not count on this one.
    if registry::owners() == 0 {
        sweep::trim(None);
    }
    ptr::null_mut()
}

fn serve() {
    let tick = Cell::new(Duration::MAX);
    let rest = || orders().map(|delay| tick.get().min(sweep::tick(delay)));
    pace().run(rest, || {
        let Some(delay) = orders() else { return Next::Sweep };
        let outlook = sweep::sweep(delay, Depth::Idle);
        tick.set(outlook.tick);
        let orphaned = MAIN_HAS_EXITED.load(Relaxed);
        if orphaned {
            registry::reap_all();
        }
        if outlook.has_work { Next::Sweep } else { Next::Sleep(orphaned.then_some(REAP_INTERVAL)) }
    });
}
