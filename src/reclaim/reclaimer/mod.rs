//! The one background thread. It sweeps while there is work, and otherwise sleeps with no timer.
//!
//! - **It starts** from a slow path, once two threads have arenas and the heap is worth watching, at
//!   a moment when no thread is inside the dynamic loader.
//! - **It leaves** when fewer than two have, so that a program with one thread is a process with one
//!   thread. Its last act is to give back what they left.
//! - **The thread that exits waits for that** if it is cheap: the heap is small, and no other did so
//!   just before. Otherwise the reclaimer lingers, so that a run of short threads shares one.

mod schedule;
mod state;

use core::cell::Cell;
use core::sync::atomic::{AtomicBool, AtomicI32, AtomicU64, Ordering::Relaxed};
use core::time::Duration;

use super::step;
use crate::config::{self, Reclaimer};
use crate::os::{self, thread::ExitHook};
use crate::per_thread::per_thread;
use crate::region::{WORK, ledger};
use crate::sync::{self, Signal};
use crate::thread::registry;
use crate::thread::tls::{self, State};
use schedule::{Next, Schedule};
use state::ReclaimerState;

/// Less than this is not worth a thread.
const LEAST_WATCHED: usize = 4 << 20;
/// A heap up to this size is given back in a few milliseconds, which a `join` can wait for.
const MOST_AWAITED: usize = 16 << 20;
/// How long it outstays the last worker. Longer saves starts, and delays `unshare` and the like.
const LINGER: Duration = Duration::from_secs(1);
/// The longest time between looks at who is left, while that may change without a word.
const OWNER_CHECK: Duration = Duration::from_millis(500);
/// How long anyone waits for it to go. It may need a lock that the waiter holds, as in a signal handler.
const PATIENCE: Duration = Duration::from_secs(2);

pub(crate) static STATE: ReclaimerState = ReclaimerState::new();

// Relaxed: one of the schedule's signals is raised after each store that the thread must see.
static MAIN_HAS_EXITED: AtomicBool = AtomicBool::new(false);
static PROCESS_IS_ENDING: AtomicBool = AtomicBool::new(false);
/// When it stops lingering.
static STAYS_UNTIL: Moment = Moment::new();
/// Until when a thread that exits does not wait for it.
static RESTARTS_UNTIL: Moment = Moment::new();

// Relaxed: the thread sets both before it vacates `STATE`.
/// The kernel's id for the last reclaimer.
static THREAD: AtomicI32 = AtomicI32::new(0);
/// Until when that may be on its way out. Later the id may be another thread's.
static LEAVING_UNTIL: Moment = Moment::new();

/// A time that any thread may move.
struct Moment(AtomicU64);

impl Moment {
    const fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    fn set_in(&self, time: Duration) {
        self.0.store((os::coarse_now() + time).as_nanos() as u64, Relaxed);
    }

    fn clear(&self) {
        self.0.store(0, Relaxed);
    }

    fn is_ahead(&self) -> bool {
        Duration::from_nanos(self.0.load(Relaxed)) > os::coarse_now()
    }
}

fn schedule() -> Schedule<'static> {
    static SETTINGS: Signal = Signal::new();
    Schedule { work: &WORK, settings: &SETTINGS }
}

#[inline]
pub(crate) fn is_running() -> bool {
    STATE.is_filled()
}

/// How many threads must have arenas for there to be a reclaimer, if there may be one.
fn owners_needed() -> Option<usize> {
    let needed = match config::reclaimer() {
        Reclaimer::Auto => 2,
        Reclaimer::On => 1,
        Reclaimer::Off => return None,
    };
    (config::purge_delay().is_some() && !PROCESS_IS_ENDING.load(Relaxed)).then_some(needed)
}

fn is_needed() -> bool {
    owners_needed().is_some_and(|needed| registry::owners() >= needed)
}

fn should_stay() -> bool {
    is_needed() || (owners_needed().is_some() && STAYS_UNTIL.is_ahead())
}

/// Starts the thread if the process should have it. The caller holds no lock of ours, and is not
/// `free`, which libc calls under the lock on its threads' stacks.
pub(crate) fn consider_starting() {
    let worth_it = || config::reclaimer() == Reclaimer::On || ledger::resident() >= LEAST_WATCHED;
    if is_needed() && worth_it() && STATE.is_vacant() && !sync::is_forking_thread() && os::loader::is_idle() {
        // A thread that a child of `vfork` starts dies with that child, whatever locks it holds.
        STATE.try_fill(|| registry::lasting_id().is_some() && spawn());
    }
}

per_thread!(
    /// Whether this thread is in `pthread_create` for it.
    static IS_SPAWNING: bool
);

fn spawn() -> bool {
    IS_SPAWNING.set(true);
    let has_started = crate::thread::unsampled(|| os::spawn::spawn(run));
    IS_SPAWNING.set(false);
    has_started
}

/// Whether this request is libc's, inside the one that starts the reclaimer. A sweep there would need too much stack.
pub(super) fn is_nested_request() -> bool {
    IS_SPAWNING.get()
}

/// Makes the thread look again at the settings. If they forbid it, waits until it has gone.
pub(crate) fn interrupt() {
    schedule().interrupt();
    if owners_needed().is_none() {
        dismiss();
    }
}

/// A thread has got an arena.
pub(crate) fn note_attach() {
    STATE.note_wanted();
}

/// A thread has given its arena back.
pub(crate) fn note_exit(was_main: bool) {
    if was_main {
        MAIN_HAS_EXITED.store(true, Relaxed);
    }
    if !is_running() {
        return;
    }
    if is_needed() {
        // Those who are left may be dead.
        return WORK.raise();
    }
    let is_cheap = !RESTARTS_UNTIL.is_ahead() && ledger::resident() <= MOST_AWAITED;
    RESTARTS_UNTIL.set_in(LINGER);
    // It must not keep a process alive.
    if is_cheap || (MAIN_HAS_EXITED.load(Relaxed) && registry::owners() == 0) {
        if ask_to_leave() && ExitHook::MAY_WAIT {
            await_exit();
        }
    } else {
        STAYS_UNTIL.set_in(LINGER);
        WORK.raise();
    }
}

/// Ends the thread now if the program is down to one of its own. The caller holds no lock.
pub(crate) fn dismiss_if_alone() {
    if is_running() && !sync::is_forking_thread() {
        registry::reap_until_living(2);
    }
    dismiss();
}

/// Leak checkers report a thread that is alive at the end, unless the program has left some too.
pub(crate) fn note_process_exit() {
    if is_running() && registry::owners() < 2 && registry::lasting_id().is_some() {
        PROCESS_IS_ENDING.store(true, Relaxed);
        dismiss();
    }
}

/// Unless the thread is needed, ends it and waits until the kernel no longer counts it.
fn dismiss() {
    if ask_to_leave() {
        await_exit();
    }
}

/// Returns whether it did.
fn ask_to_leave() -> bool {
    // A child made without the fork handlers has its parent's word that the thread runs.
    if is_needed() || sync::is_forking_thread() || (is_running() && registry::lasting_id().is_none()) {
        return false;
    }
    STAYS_UNTIL.clear();
    schedule().interrupt();
    true
}

fn await_exit() {
    const POLL: Duration = Duration::from_micros(100);
    let is_gone = || {
        let thread = || Some(THREAD.load(Relaxed)).filter(|&thread| thread != os::thread::id());
        let exists = |thread| os::thread::exists(os::process::id(), thread);
        STATE.is_unfilled() && !(LEAVING_UNTIL.is_ahead() && thread().and_then(exists) == Some(true))
    };
    let deadline = os::now() + PATIENCE;
    while !is_gone() && !should_stay() && os::loader::allows_waiting() && os::now() < deadline {
        os::thread::sleep(POLL);
    }
}

/// A forked child has no reclaimer, and its one thread is its main thread.
pub(crate) fn forget() {
    STATE.vacate();
    MAIN_HAS_EXITED.store(false, Relaxed);
    [&STAYS_UNTIL, &RESTARTS_UNTIL, &LEAVING_UNTIL].into_iter().for_each(Moment::clear);
}

fn run() {
    tls::set_state(State::Barred);
    os::thread::set_name(c"avalloc");
    STATE.hold(should_stay, || {
        serve();
        // Nobody may come back for what the other threads have left.
        if owners_needed().is_some() {
            step::sweep_for_the_last_time();
        }
        THREAD.store(os::thread::id(), Relaxed);
        LEAVING_UNTIL.set_in(PATIENCE);
    });
}

fn serve() {
    let delay = || config::purge_delay().filter(|_| should_stay());
    let tick = Cell::new(Duration::MAX);
    let rest = || delay().map(|delay| tick.get().min(step::tick(delay)).min(OWNER_CHECK));
    schedule().run(rest, || {
        registry::reap_until_living(2);
        if delay().is_none() {
            return Next::Sweep;
        }
        let (has_work, next_tick) = step::sweep_on_time();
        tick.set(next_tick);
        if has_work || !is_needed() {
            Next::Sweep
        } else {
            // A thread that dies with its arena would leave this one to keep the process alive.
            Next::Sleep(MAIN_HAS_EXITED.load(Relaxed).then_some(OWNER_CHECK))
        }
    });
}
