//! When free runs go back to the kernel.

use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::entry::Kind;
use super::span::Span;
use super::{GRANULE, Manager, dirty_bytes, ledger, lookup, map, pages_of, source, with_manager};
use crate::config;
use crate::os::memory;

/// A clean run with spans on both sides is unmapped from this size up. Each such hole costs the
/// process one of its 65,530 mappings.
const LEAST_HOLE: usize = 64 << 20;
/// The same when address space has run out.
const LEAST_HOLE_IN_NEED: usize = 256 << 10;

/// Dirty runs that fit no request may add this much to the peak, or that share of it if more.
const PEAK_SLACK: usize = 8 << 20;
const PEAK_SLACK_SHARE: usize = 16;

/// With no reclaimer to come back later, dirty runs up to this much are kept for reuse...
const UNATTENDED_CACHE: usize = 128 << 20;
/// ...but only this much after a huge block, or once a burst has overflowed the cache.
const UNATTENDED_REST: usize = 4 << 20;

/// Dirty bytes up to which `shed` has nothing to do. Relaxed: a hint, checked under the lock.
static SHED_ABOVE: AtomicUsize = AtomicUsize::new(UNATTENDED_CACHE);

/// The length of the huge block that was freed last, and the fresh bytes that smaller requests may
/// still take in order to leave it a run. Losing one granule would cost a loop all of the block's
/// page faults. Relaxed: hints.
static LAST_HUGE: AtomicUsize = AtomicUsize::new(0);
static DETOUR_LEFT: AtomicUsize = AtomicUsize::new(0);

pub(super) fn note_huge_free(len: usize) {
    LAST_HUGE.store(len, Relaxed);
    DETOUR_LEFT.store(len / PEAK_SLACK_SHARE, Relaxed);
}

/// The length of the dirty run that a request for `len` bytes should leave whole, or zero.
pub(super) fn reserved_against(len: usize) -> usize {
    if len <= DETOUR_LEFT.load(Relaxed) { LAST_HUGE.load(Relaxed) } else { 0 }
}

/// What the program has shown that it needs.
pub(super) struct Demand {
    /// The least dirty bytes since the last sweep: nobody needed those.
    low_water: usize,
    /// Bytes shed lately and not taken again.
    shed: usize,
    /// Bytes that were shed and at once needed again. That much is kept from then on.
    regretted: usize,
}

impl Demand {
    pub(super) const fn new() -> Self {
        Self { low_water: 0, shed: 0, regretted: 0 }
    }

    pub(super) fn observe(&mut self, dirty: usize) {
        self.low_water = self.low_water.min(dirty);
    }

    pub(super) fn note_fresh(&mut self, len: usize) {
        DETOUR_LEFT.store(DETOUR_LEFT.load(Relaxed).saturating_sub(len), Relaxed);
        if self.shed > 0 {
            let again = len.min(self.shed);
            self.shed -= again;
            self.regretted += again;
            self.publish();
        }
    }

    fn publish(&self) {
        let cache = if self.shed > 0 { 2 * UNATTENDED_REST } else { UNATTENDED_CACHE };
        SHED_ABOVE.store(self.regretted + cache, Relaxed);
    }
}

/// Purges what nobody needed since the last sweep.
pub(crate) fn sweep() {
    memory::unmap_strays();
    let mut unneeded = with_manager(|manager| {
        let demand = &mut manager.demand;
        demand.regretted = demand.regretted.saturating_sub(demand.low_water);
        demand.shed /= 2;
        demand.shed -= demand.shed % UNATTENDED_REST;
        demand.publish();
        demand.low_water
    });
    while let Some(run) = with_manager(|manager| manager.dirty.take_unchanged()) {
        unneeded = unneeded.saturating_sub(run.len());
        purge(run, LEAST_HOLE);
    }
    // A nibble would spoil a run that one huge block keeps using.
    purge_coldest_of(unneeded, unneeded.saturating_mul(4));
    with_manager(|manager| {
        manager.dirty.next_epoch();
        manager.demand.low_water = manager.dirty.bytes();
    });
}

/// Purges every dirty run.
pub(crate) fn purge_dirty() {
    purge_coldest(dirty_bytes());
}

/// Purges and unmaps all that can be, what an earlier call failed on included. `wanted` is the
/// size of a request that the kernel refused, if there was one.
pub(crate) fn trim(wanted: Option<usize>) {
    memory::unmap_strays();
    purge_dirty();
    let least_hole = if wanted.is_some_and(holes_would_help) { LEAST_HOLE_IN_NEED } else { LEAST_HOLE };
    with_manager(|manager| {
        manager.clean.next_epoch();
        manager.demand = Demand::new();
        note_huge_free(0);
        manager.demand.publish();
    });
    while let Some(run) = with_manager(|manager| manager.clean.take_unchanged()) {
        purge(run, least_hole);
    }
}

/// Whether the kernel would map `wanted` bytes once it had the clean runs back.
fn holes_would_help(wanted: usize) -> bool {
    let lacking = wanted.saturating_sub(with_manager(|manager| manager.clean.bytes())).next_multiple_of(GRANULE);
    // SAFETY: the mapping is new and unused.
    lacking == 0 || memory::map(lacking).map(|probe| unsafe { memory::abandon(probe, lacking) }).is_some()
}

/// Bounds the dirty runs of a process that has no reclaimer. `huge` is the length of a huge block
/// that was just freed, or zero.
#[inline]
pub(crate) fn shed(huge: usize) {
    if huge > 0 || dirty_bytes() > SHED_ABOVE.load(Relaxed) {
        shed_slow(huge);
    }
}

#[cold]
fn shed_slow(huge: usize) {
    let amount = with_manager(|manager| {
        let (dirty, demand) = (manager.dirty.bytes(), &mut manager.demand);
        let excess = dirty.saturating_sub(demand.regretted + UNATTENDED_REST);
        let amount = if dirty > SHED_ABOVE.load(Relaxed) { excess } else { excess.min(huge) };
        demand.shed += amount;
        demand.publish();
        amount
    });
    purge_coldest(amount);
}

/// Before `len` fresh bytes raise the peak, gives back as many from dirty runs that did not fit.
pub(super) fn make_room(len: usize) {
    let peak = ledger::peak_resident();
    let spare = dirty_bytes().saturating_sub(PEAK_SLACK.max(peak / PEAK_SLACK_SHARE) + reserved_against(len));
    let rise = (ledger::resident() + len).saturating_sub(peak);
    if spare > 0 && rise > 0 && config::purge_delay().is_some() {
        purge_coldest(spare.min(rise));
    }
}

fn purge_coldest(bytes: usize) {
    purge_coldest_of(bytes, usize::MAX);
}

fn purge_coldest_of(bytes: usize, longest_run: usize) {
    let mut left = bytes.next_multiple_of(GRANULE);
    while left > 0 {
        let Some(span) = with_manager(|manager| manager.dirty.take_coldest(left, longest_run)) else { break };
        left -= span.len();
        purge(span, LEAST_HOLE);
    }
}

/// Purges a held span, and makes it a clean run or unmaps it.
fn purge(span: Span, least_hole: usize) {
    // SAFETY: the span is free, and we hold it.
    unsafe {
        if span.len() > 2 * GRANULE {
            map::forget_descriptors(span.address() + GRANULE, span.end() - GRANULE);
        }
        pages_of(span).purge();
    }
    let Some((run, in_break)) = with_manager(|manager| manager.settle(span, least_hole)) else { return };

    // Locked pages are still marked dirty, and their marks must go before the range does.
    let pages = pages_of(run);
    let locked = pages.dirty_hull();
    let locked_bytes = pages.mark_clean();
    // SAFETY: we hold the run, and no page is marked. The break moves only under the lock.
    let gone = unsafe {
        if in_break {
            with_manager(|manager| manager.program_break.ends_with(run) && manager.program_break.shrink(run))
        } else {
            source::disown(run, |start, len| memory::unmap(start, len))
        }
    };
    if gone && locked_bytes > 0 {
        ledger::note_purge(locked_bytes);
    } else if !gone {
        ledger::refund(locked_bytes);
        // SAFETY: we still hold the run.
        unsafe { super::Pages::around(locked) }.touch();
        with_manager(|manager| manager.clean.insert(run));
    }
}

impl Manager {
    /// Adds a purged span to the clean runs. If the run that it joins should go back to the kernel,
    /// takes that out, and says whether it came from the break.
    fn settle(&mut self, span: Span, least_hole: usize) -> Option<(Span, bool)> {
        let run = self.clean.insert(span);
        let in_break = self.program_break.overlaps(run);
        let leaves = if in_break {
            self.program_break.ends_with(run)
        } else {
            let outside = |address| matches!(lookup(address).kind(), Kind::NONE | Kind::MAPPING);
            run.len() >= least_hole || outside(run.address() - GRANULE) || outside(run.end())
        };
        leaves.then(|| {
            self.clean.remove(run);
            (run, in_break)
        })
    }
}
