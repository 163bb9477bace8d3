//! The one step that gives memory back. It takes a depth and a budget, and goes on where the last stopped.
//!
//! A slow path takes one step. The reclaimer and `trim` take steps until a sweep is done.

use core::time::Duration;

use super::sweep::{Goal, Sweep};
use super::timer;
use crate::arena::Arena;
use crate::config::cgroup::{self, Pressure};
use crate::heap::Corruption;
use crate::policy::huge_pages::LEAST_HEAP;
use crate::policy::{Budget, Depth, Orders, Terms};
use crate::region::{self, Promoter, huge, ledger, purge};
use crate::sync::{self, Mutex, MutexGuard, Reach};
use crate::thread::registry;
use crate::{config, os};

/// The steps that the reclaimer spends on collapsing huge pages after each sweep.
const PROMOTION_STEPS: usize = 16;

/// Held for one step at a time, ahead of every other lock. A request only tries it, unless it is about to fail.
static MAINTENANCE: Mutex<Maintenance> = sync::mutex(
    Reach::OneThread,
    Maintenance {
        sweep: None,
        begun: 0,
        finished: [0; 4],
        has_work: false,
        last_timed: Duration::ZERO,
        pressure: Pressure::Low,
        ceiling: 0,
        promoter: Promoter::new(),
    },
);

pub(super) struct Maintenance {
    /// The sweep under way, whose number is `begun`.
    sweep: Option<Sweep>,
    begun: u64,
    /// For each depth, the number of the last sweep that went as deep and ended.
    finished: [u64; 4],
    /// Whether the last sweep that purges left work for another.
    has_work: bool,
    last_timed: Duration,
    pressure: Pressure,
    /// The most that has been resident after a sweep.
    ceiling: usize,
    promoter: Promoter,
}

type Guard = MutexGuard<'static, Maintenance>;

/// Waits only if the next pages might get the process killed.
pub(super) fn try_lock() -> Option<Guard> {
    MAINTENANCE
        .try_lock()
        .or_else(|| (ledger::may_have_surplus() && heap_fills_container()).then(|| MAINTENANCE.lock()))
}

/// By the heap's own count, since the container does not see a new block until it is touched.
fn heap_fills_container() -> bool {
    config::purge_delay().is_some() && cgroup::limit().is_some_and(|limit| ledger::resident() > limit / 10 * 9)
}

pub(super) fn budget() -> Budget {
    Budget::new(os::now)
}

impl Maintenance {
    fn terms(&self) -> Terms {
        let delay = config::purge_delay().unwrap_or(Duration::MAX);
        Terms { delay, delay_is_chosen: config::purge_delay_is_chosen(), pressure: self.pressure }
    }

    pub(super) fn is_sweeping(&self) -> bool {
        self.sweep.is_some()
    }

    /// Begins a sweep, unless one as deep is under way. A shallower one is dropped.
    fn begin(&mut self, depth: Depth, goal: Goal) {
        if self.sweep.as_ref().is_none_or(|sweep| sweep.orders.depth < depth) {
            self.begun += 1;
            self.sweep = Some(Sweep::new(Orders { depth, now: os::coarse_now(), terms: self.terms() }, goal));
        }
    }

    /// Works on the sweep under way. Returns whether none is left.
    pub(super) fn step(&mut self, budget: &Budget) -> bool {
        let Some(sweep) = &mut self.sweep else { return true };
        let ceiling = if config::purge_delay().is_some() { self.ceiling } else { usize::MAX };
        // SAFETY: we hold the lock, and this is the only sweep.
        let Some(has_work) = (unsafe { sweep.advance(ceiling, budget) }) else { return false };
        let depth = sweep.orders.depth;
        self.sweep = None;
        self.finished[..=depth as usize].fill(self.begun);
        self.ceiling = self.ceiling.max(ledger::resident());
        if depth > Depth::Surplus {
            self.has_work = has_work;
            timer::set_next_look(timer::next_look().map(|next| next.max(self.last_timed + self.terms().tick())));
        }
        true
    }

    /// Looks at the clock and the container, and returns the sweep that is due.
    fn look(&mut self) -> Option<Depth> {
        self.pressure = cgroup::pressure();
        let (now, terms) = (os::coarse_now(), self.terms());
        timer::set_next_look(Some(now + terms.tick()));
        // A slow path's first look only starts the clock.
        let since = if self.last_timed.is_zero() { Duration::ZERO } else { now.saturating_sub(self.last_timed) };
        let due = terms.due(since);
        if due.is_some() || self.last_timed.is_zero() {
            self.last_timed = now;
        }
        due
    }

    pub(super) fn begin_if_due(&mut self) {
        if let Some(depth) = self.look() {
            self.begin(depth, Goal::default());
        }
    }

    /// The heap has grown, or blocks have piled up in queues. Returns true, and begins nothing, if it is
    /// time to [`make_room`].
    pub(super) fn begin_for_surplus(&mut self) -> bool {
        if ledger::resident() >= LEAST_HEAP {
            self.pressure = cgroup::pressure();
        }
        let is_tight =
            (self.pressure == Pressure::Critical && config::purge_delay().is_some()) || heap_fills_container();
        if !is_tight {
            self.begin(Depth::Surplus, Goal::default());
        }
        is_tight
    }

    /// Brings the free runs down to what may be left if no sweep ever comes. Returns whether they are.
    pub(super) fn bound_runs(&mut self, budget: &Budget) -> bool {
        let terms = self.terms();
        let (cache, expected) = purge::with_demand(|demand| demand.unattended(os::coarse_now(), terms));
        let keep = cache + expected;
        let is_done = purge::purge_runs(keep, &mut { usize::MAX }, budget) && purge::offer_runs(budget);
        purge::watch_for(keep, is_done);
        is_done
    }
}

/// Takes steps until a sweep of `depth` that began after this call has ended.
fn run_to_the_end(maintenance: &mut Guard, depth: Depth, goal: Goal) {
    let earlier = maintenance.begun;
    while maintenance.finished[depth as usize] <= earlier {
        maintenance.begin(depth, goal);
        maintenance.step(&budget());
        sync::give_way(maintenance);
    }
}

/// Gives back all that is free, however long it takes: the container is about to be full.
pub(super) fn make_room(maintenance: &mut Guard) {
    run_to_the_end(maintenance, Depth::Free, Goal::default());
}

/// What the reclaimer found.
pub(super) struct Outlook {
    pub(super) has_work: bool,
    /// The time until the next look.
    pub(super) tick: Duration,
}

/// The longest time between looks under this purge delay.
pub(super) fn tick(delay: Duration) -> Duration {
    Terms { delay, delay_is_chosen: true, pressure: Pressure::Low }.tick()
}

/// The reclaimer's work on one tick.
pub(super) fn sweep_on_time() -> Outlook {
    let mut maintenance = MAINTENANCE.lock();
    timer::set_reclaimer_is_late(false);
    let due = maintenance.look();
    let has_work = due.is_none_or(|depth| sweep_and_promote(&mut maintenance, depth));
    let tick = maintenance.terms().tick();
    timer::set_next_look(has_work.then(|| os::coarse_now() + tick));
    Outlook { has_work, tick }
}

fn sweep_and_promote(maintenance: &mut Guard, depth: Depth) -> bool {
    run_to_the_end(maintenance, depth, Goal::default());
    let may_promote = maintenance.pressure == Pressure::Low;
    let promote = |_| {
        sync::give_way(maintenance);
        maintenance.promoter.advance(&budget())
    };
    let promotes =
        may_promote && (0..PROMOTION_STEPS).find_map(promote).unwrap_or_else(|| maintenance.promoter.has_work());
    maintenance.has_work || promotes
}

/// The reclaimer's last work: nobody may come back for what the threads that have gone left behind.
pub(super) fn sweep_for_the_last_time() {
    let mut maintenance = MAINTENANCE.lock();
    let terms = maintenance.terms();
    let (_, keep) = purge::with_demand(|demand| demand.unattended(os::coarse_now(), terms));
    run_to_the_end(&mut maintenance, Depth::Free, Goal { keep, wanted: None });
    while !maintenance.bound_runs(&budget()) {
        sync::give_way(&mut maintenance);
    }
}

/// For tests: does what the reclaimer does when a sweep is due, and returns whether another has work.
pub(crate) fn sweep_once() -> bool {
    sweep_and_promote(&mut MAINTENANCE.lock(), Depth::Idle)
}

/// Gives back all that can be, and returns its bytes. `wanted` is the size of a request that failed.
pub(crate) fn trim(wanted: Option<usize>) -> usize {
    if os::process::has_lost_its_threads() {
        return 0;
    }
    let mut maintenance = MAINTENANCE.lock();
    // One that is under way was not told what is wanted.
    if wanted.is_some() {
        maintenance.sweep.take_if(|sweep| sweep.goal.wanted.is_none());
    }
    let before = ledger::purged_bytes();
    run_to_the_end(&mut maintenance, Depth::All, Goal { keep: 0, wanted });
    if maintenance.has_work {
        region::WORK.raise();
    }
    ledger::purged_bytes().wrapping_sub(before)
}

/// Looks at the container under the maintenance lock, so that no fork comes in the middle.
pub(crate) fn container_limit() -> Option<usize> {
    let _alone = MAINTENANCE.lock();
    cgroup::survey();
    cgroup::limit()
}

/// Checks every invariant of the heap, and that every mapped byte has one holder. No other thread
/// may use the allocator meanwhile, apart from the reclaimer.
pub(crate) fn check_heap() -> Result<(), Corruption> {
    let _alone = MAINTENANCE.lock();
    let in_arenas = registry::arenas().map(Arena::check).sum::<Result<usize, _>>()?;
    let held = in_arenas + region::check::check_runs()? + huge::bytes() + registry::mapped_bytes();
    if held != ledger::mapped() {
        return Err(Corruption { what: "some mapped bytes have no holder, or two", address: held });
    }
    Ok(())
}

/// Holds the lock across a fork.
pub(crate) fn freeze() {
    sync::freeze(&MAINTENANCE);
}

/// # Safety
/// This thread called `freeze`.
pub(crate) unsafe fn thaw() {
    // SAFETY: the caller's promise.
    unsafe { sync::thaw(&MAINTENANCE) }
}
