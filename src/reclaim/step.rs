//! The one step that gives memory back. It takes a depth and a deadline, and goes on where the last stopped.
//!
//! A slow path takes one step. The reclaimer and `trim` take steps until a sweep is done.

use core::time::Duration;

use super::sweep::Sweep;
use super::timer;
use crate::arena::{Arena, table};
use crate::config::cgroup::{self, Pressure};
use crate::heap::Corruption;
use crate::policy::{Allowance, Conditions, Deadline, Depth, LEAST_DENSE_HEAP, SweepRequest, runs};
use crate::region::{self, huge, ledger, purge};
use crate::sync::{self, Mutex, MutexGuard, Reach};
use crate::{config, os};

/// Held for one step at a time, ahead of every other lock. A request only tries it, unless it is about to fail.
static MAINTENANCE: Mutex<Maintenance> = sync::mutex(
    Reach::OneThread,
    Maintenance {
        sweep: None,
        begun: 0,
        finished: [0; Depth::All as usize + 1],
        has_work: false,
        last_timed: Duration::ZERO,
        pressure: Pressure::Low,
        allowance: Allowance::new(),
        ever_resident: 0,
        growth_to_skip: 0,
        peak: 0,
    },
);

pub(super) struct Maintenance {
    /// The sweep under way, whose number is `begun`.
    sweep: Option<Sweep>,
    begun: u64,
    /// For each depth, the number of the last sweep that went as deep and ended.
    finished: [u64; Depth::All as usize + 1],
    /// Whether the last sweep that purges left work for another.
    has_work: bool,
    last_timed: Duration,
    pressure: Pressure,
    allowance: Allowance,
    /// The ledger's figure when the allowance was last told of growth.
    ever_resident: usize,
    /// The growth that must pay for the last sweep that growth began, before it begins another.
    growth_to_skip: usize,
    /// The most that has been resident after a sweep.
    peak: usize,
}

type Guard = MutexGuard<'static, Maintenance>;

/// Waits only if the next pages might get the process killed.
pub(super) fn try_lock() -> Option<Guard> {
    MAINTENANCE.try_lock().or_else(|| (ledger::has_grown() && heap_fills_container()).then(|| MAINTENANCE.lock()))
}

/// By the heap's own count, since the container does not see a new block until it is touched.
fn heap_fills_container() -> bool {
    config::purge_delay().is_some() && cgroup::limit().is_some_and(|limit| runs::fills(ledger::resident(), limit))
}

pub(super) fn deadline() -> Deadline {
    Deadline::for_one_step(os::now)
}

impl Maintenance {
    fn conditions(&self) -> Conditions {
        let delay = config::purge_delay().unwrap_or(Duration::MAX);
        Conditions { delay, delay_is_chosen: config::purge_delay_is_chosen(), pressure: self.pressure }
    }

    pub(super) fn is_sweeping(&self) -> bool {
        self.sweep.is_some()
    }

    pub(super) fn is_sweeping_at(&self, depth: Depth) -> bool {
        self.sweep.as_ref().is_some_and(|sweep| sweep.depth() == depth)
    }

    /// Begins a sweep, unless one as deep is under way. A shallower one is dropped.
    fn begin(&mut self, mut request: SweepRequest, wanted: Option<usize>) {
        if self.sweep.as_ref().is_some_and(|sweep| sweep.depth() >= request.depth) {
            return;
        }
        let in_use = if request.depth <= Depth::Idle { region::in_use() } else { runs::InUse::UNKNOWN };
        request.peak_rss = in_use.peak_rss;
        match request.depth {
            Depth::Holes => {
                request.keep =
                    runs::holes_to_keep_unattended(self.conditions(), &self.allowance, ledger::dirty_bytes());
            }
            Depth::Growth if config::purge_delay().is_none() => request.enough = usize::MAX,
            Depth::Growth => (request.keep, request.enough) = (runs::look_ahead(in_use), self.peak),
            Depth::Idle => {
                let conditions = self.conditions();
                (request.keep, request.bypassed) = (conditions.keeps(&self.allowance), conditions.calm_requests());
            }
            Depth::Room | Depth::Free | Depth::All => {}
        }
        self.begun += 1;
        self.sweep = Some(Sweep::new(request, in_use, wanted));
    }

    /// Works on the sweep under way. Returns whether none is left.
    pub(super) fn step(&mut self, deadline: &Deadline) -> bool {
        let (Some(sweep), purged) = (&mut self.sweep, ledger::purged_bytes()) else { return true };
        let dirty = ledger::dirty_bytes();
        // SAFETY: we hold the lock, which a fork takes too, and this is the only sweep.
        let outcome = unsafe { sweep.advance(deadline) };
        let (depth, found, runs) = (sweep.depth(), sweep.arenas.findings, sweep.range_of_runs);
        match depth {
            Depth::Holes | Depth::Idle => self.note_purge_since(purged),
            Depth::Growth if ledger::dirty_bytes() >= dirty + ledger::GROWTH_STEP / 2 => ledger::renew_reuse_steps(),
            _ => {}
        }
        let Some(has_work) = outcome else { return false };
        self.sweep = None;
        self.finished[..=depth as usize].fill(self.begun);
        self.peak = self.peak.max(ledger::resident());
        if depth == Depth::Growth {
            self.growth_to_skip = runs::growth_that_pays_for(found.listed);
        }
        if depth <= Depth::Growth {
            return true;
        }
        if depth == Depth::Idle {
            self.allowance.note_idle_holes(os::coarse_now(), found.least_free);
            self.allowance.note_sweep(os::coarse_now(), found.least_free + runs.0, found.free + runs.1);
        }
        self.has_work = has_work;
        timer::set_next_look(timer::next_look().map(|next| next.max(self.last_timed + self.conditions().tick())));
        true
    }

    /// Tells the allowance of new pages, and returns their size.
    fn note_growth(&mut self) -> usize {
        let now = ledger::ever_resident();
        // Memory that never came is taken off again.
        let grown = usize::try_from(now.wrapping_sub(self.ever_resident) as isize).unwrap_or(0);
        self.ever_resident = self.ever_resident.wrapping_add(grown);
        self.allowance.note_growth(os::coarse_now(), grown);
        grown
    }

    /// Tells the allowance of idle memory that has gone since the ledger counted `purged`.
    fn note_purge_since(&mut self, purged: usize) {
        self.allowance.note_purge(os::coarse_now(), ledger::purged_bytes().wrapping_sub(purged));
    }

    /// Looks at the clock and the container, and returns the sweep that is due.
    fn look(&mut self) -> Option<Depth> {
        self.pressure = cgroup::pressure();
        self.note_growth();
        let (now, conditions) = (os::coarse_now(), self.conditions());
        timer::set_next_look(Some(now + conditions.tick()));
        // A slow path's first look only starts the clock.
        let since = if self.last_timed.is_zero() { Duration::ZERO } else { now.saturating_sub(self.last_timed) };
        let due = conditions.due(since);
        if due.is_some() || self.last_timed.is_zero() {
            self.last_timed = now;
        }
        due
    }

    pub(super) fn begin_if_due(&mut self) {
        if let Some(depth) = self.look() {
            self.begin(SweepRequest::whole(depth), None);
        }
    }

    /// The heap has grown. Returns true, and begins nothing, if it is time to [`free_all`].
    pub(super) fn begin_for_growth(&mut self) -> bool {
        self.growth_to_skip = self.growth_to_skip.saturating_sub(self.note_growth().max(ledger::GROWTH_STEP));
        if ledger::resident() >= LEAST_DENSE_HEAP {
            self.pressure = cgroup::pressure();
        }
        let is_tight =
            (self.pressure == Pressure::Critical && config::purge_delay().is_some()) || heap_fills_container();
        if !is_tight && self.growth_to_skip == 0 {
            self.begin(SweepRequest::whole(Depth::Growth), None);
        }
        is_tight
    }

    /// This thread has freed much between its live blocks, and no sweep may ever come. Returns false while a sweep of
    /// another kind is in the way.
    pub(super) fn begin_for_holes(&mut self) -> bool {
        self.note_growth();
        self.begin(SweepRequest::whole(Depth::Holes), None);
        self.is_sweeping_at(Depth::Holes)
    }

    /// Brings the free runs down to what may be left if no sweep ever comes. Returns whether they are.
    pub(super) fn bound_runs(&mut self, deadline: &Deadline) -> bool {
        self.note_growth();
        let (keep, purged) = (runs::to_keep_unattended(self.conditions(), &self.allowance), ledger::purged_bytes());
        let is_done = purge::purge_runs(keep, &mut { usize::MAX }, deadline) && purge::offer_runs(deadline);
        self.note_purge_since(purged);
        purge::watch_for(keep, is_done);
        is_done
    }
}

/// After growth: purges the free runs that would add to the peak. Returns whether they are gone. The caller holds the lock.
pub(super) fn bound_peak(deadline: &Deadline) -> bool {
    config::purge_delay().is_none()
        || ledger::dirty_bytes() == 0
        || purge::purge_runs(runs::to_keep_at_growth(region::in_use()), &mut { usize::MAX }, deadline)
}

/// Takes steps until a sweep as deep as this one, that began after this call, has ended.
fn run_to_the_end(maintenance: &mut Guard, request: SweepRequest, wanted: Option<usize>) {
    let earlier = maintenance.begun;
    while maintenance.finished[request.depth as usize] <= earlier {
        maintenance.begin(request, wanted);
        maintenance.step(&deadline());
        sync::give_way(maintenance);
    }
}

/// Gives back all that is free, however long it takes: the container is about to be full.
pub(super) fn free_all(maintenance: &mut Guard) {
    run_to_the_end(maintenance, SweepRequest::whole(Depth::Free), None);
}

/// The longest time between looks under this purge delay.
pub(super) fn tick(delay: Duration) -> Duration {
    Conditions { delay, delay_is_chosen: true, pressure: Pressure::Low }.tick()
}

/// The reclaimer's work on one tick. Returns whether the next has any, and the time until then.
pub(super) fn sweep_on_time() -> (bool, Duration) {
    let mut maintenance = MAINTENANCE.lock();
    timer::set_reclaimer_is_late(false);
    cgroup::survey();
    let due = maintenance.look();
    let has_work = due.is_none_or(|depth| sweep(&mut maintenance, depth));
    let tick = maintenance.conditions().tick();
    timer::set_next_look(has_work.then(|| os::coarse_now() + tick));
    (has_work, tick)
}

fn sweep(maintenance: &mut Guard, depth: Depth) -> bool {
    run_to_the_end(maintenance, SweepRequest::whole(depth), None);
    maintenance.has_work
}

/// The reclaimer's last work: nobody may come back for what the threads that have gone left behind.
pub(super) fn sweep_for_the_last_time() {
    let mut maintenance = MAINTENANCE.lock();
    let keep = runs::to_keep_unattended(maintenance.conditions(), &maintenance.allowance);
    let request = SweepRequest { keep: runs::without_floor(keep), ..SweepRequest::whole(Depth::Free) };
    let purged = ledger::purged_bytes();
    run_to_the_end(&mut maintenance, request, None);
    maintenance.note_purge_since(purged);
    while !maintenance.bound_runs(&deadline()) {
        sync::give_way(&mut maintenance);
    }
}

/// For tests: does what the reclaimer does when a sweep is due, and returns whether another has work.
pub(crate) fn sweep_once() -> bool {
    sweep(&mut MAINTENANCE.lock(), Depth::Idle)
}

/// Gives back about what a request of `wanted` bytes needs under the limit. Returns false if there is no limit.
pub(crate) fn make_room(wanted: usize) -> bool {
    let Some(limit) = config::limit().filter(|_| !os::process::has_lost_its_threads()) else { return false };
    let request = SweepRequest { enough: runs::level_for_room(limit, wanted), ..SweepRequest::whole(Depth::Room) };
    run_to_the_end(&mut MAINTENANCE.lock(), request, None);
    true
}

/// Gives back all that can be, and returns its bytes. `wanted` is the size of a request that failed.
pub(crate) fn trim(wanted: Option<usize>) -> usize {
    if os::process::has_lost_its_threads() {
        return 0;
    }
    let mut maintenance = MAINTENANCE.lock();
    // One that is under way was not told what is wanted.
    if wanted.is_some() {
        maintenance.sweep.take_if(|sweep| sweep.wanted.is_none());
    }
    let before = ledger::purged_bytes();
    run_to_the_end(&mut maintenance, SweepRequest::whole(Depth::All), wanted);
    region::frontier::note_trim();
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
    let in_arenas = table::all().map(Arena::check).sum::<Result<usize, _>>()?;
    let held = in_arenas + region::check::check_runs()? + huge::bytes() + table::mapped_bytes();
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
