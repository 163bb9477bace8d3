//! Giving free runs back to the kernel. Each call returns false if its deadline came first.
//!
//! One thread at a time calls these, and no fork comes in the middle.

use core::ops::Range;

use super::entry::Kind;
use super::huge_pages::{self, pointer};
use super::pages::MOST_IN_ONE_CALL;
use super::span::Span;
use super::{GRANULE, Manager, Pages, frontier, huge, ledger, lookup, map, pages_of, source, with_manager};
use crate::os::memory::{self, HUGE_PAGE};
use crate::os::paging;
use crate::policy::{Deadline, runs};

/// A clean run with spans on both sides is unmapped from this size up. Each such hole costs the
/// process one of its 65,530 mappings.
const LEAST_HOLE: usize = 32 << 20;
/// The same when the kernel has refused address space.
const LEAST_HOLE_IN_NEED: usize = 256 << 10;

/// The least and the most that the dirty runs have been since the last call.
pub(crate) fn take_range_of_dirty_bytes() -> (usize, usize) {
    with_manager(|manager| {
        let now = manager.dirty.bytes();
        core::mem::replace(&mut manager.range_of_dirty, (now, now))
    })
}

/// Has [`super::is_overfull`] say so when the dirty runs exceed `keep` by a call's worth. `is_settled` says that
/// they have just been purged and offered as far as they can be.
pub(crate) fn watch_for(keep: usize, is_settled: bool) {
    with_manager(|manager| {
        manager.most_dirty = keep.saturating_add(keep.min(MOST_IN_ONE_CALL));
        let excess = manager.dirty.unoffered_bytes().saturating_sub(runs::to_keep_unoffered(huge::reused_bytes()));
        manager.unofferable = if is_settled { excess } else { 0 };
    });
}

/// Purges dirty runs, coldest first, until `keep` bytes are left or `most` have gone.
pub(crate) fn purge_runs(keep: usize, most: &mut usize, deadline: &Deadline) -> bool {
    memory::unmap_strays();
    while ledger::dirty_bytes() > keep {
        let take = |manager: &mut Manager| {
            let excess = manager.dirty.bytes().saturating_sub(keep).min(*most);
            (excess > 0).then(|| manager.dirty.take_coldest(excess.next_multiple_of(GRANULE).min(MOST_IN_ONE_CALL)))?
        };
        let Some(span) = with_manager(take) else { break };
        *most = most.saturating_sub(span.len());
        purge(span, LEAST_HOLE);
        if deadline.has_passed() {
            return false;
        }
    }
    true
}

/// Lets the kernel take most of the dirty runs whenever it likes.
pub(crate) fn offer_runs(deadline: &Deadline) -> bool {
    let keep = runs::to_keep_unoffered(huge::reused_bytes());
    let take = |manager: &mut Manager| {
        (manager.dirty.unoffered_bytes() > keep).then(|| manager.dirty.take_unoffered(MOST_IN_ONE_CALL))?
    };
    while let Some((run, piece, offered)) = with_manager(take) {
        frontier::withdraw(piece.clone());
        huge_pages::separate(piece.clone());
        // SAFETY: the run is free, and we hold it. Its pages stay marked dirty, so nobody takes them for zero.
        unsafe { paging::offer(pointer(piece.start), piece.len()) };
        with_manager(|manager| manager.dirty.insert_offered(run, offered));
        if deadline.has_passed() {
            return false;
        }
    }
    true
}

/// Readies [`unmap_runs`] to visit each clean run, if any may be able to go, and returns the least hole that it
/// should make. `wanted` is the size of a request that the kernel refused, if there was one.
pub(crate) fn begin_unmapping(wanted: Option<usize>) -> Option<usize> {
    let (clean, has_leftovers) = with_manager(|manager| {
        manager.clean.next_epoch();
        (manager.clean.bytes(), core::mem::take(&mut manager.has_leftovers))
    });
    // Whether the kernel would map that much once it had the clean runs back.
    let holes_would_help = |wanted: usize| {
        let lacking = wanted.saturating_sub(clean).next_multiple_of(GRANULE);
        // SAFETY: the mapping is new and unused.
        lacking == 0 || memory::map(lacking).map(|probe| unsafe { memory::abandon(probe, lacking) }).is_some()
    };
    if wanted.is_some_and(holes_would_help) { Some(LEAST_HOLE_IN_NEED) } else { has_leftovers.then_some(LEAST_HOLE) }
}

/// Unmaps the clean runs that can be, and tries again what an earlier call failed on.
pub(crate) fn unmap_runs(least_hole: usize, deadline: &Deadline) -> bool {
    while let Some(run) = with_manager(|manager| manager.clean.take_unchanged()) {
        purge(run, least_hole);
        if deadline.has_passed() {
            return false;
        }
    }
    true
}

/// Purges a held span, and makes it a clean run or unmaps it.
fn purge(span: Span, least_hole: usize) {
    let purged = span.addresses();
    frontier::withdraw(purged.clone());
    // SAFETY: the span is free, and we hold it.
    unsafe { pages_of(span).purge() };
    let Some((run, exit)) = with_manager(|manager| manager.settle(span, least_hole)) else { return };
    let near = |range: Range<usize>| {
        range.start.max(purged.start.saturating_sub(MOST_IN_ONE_CALL))..range.end.min(purged.end + MOST_IN_ONE_CALL)
    };
    // SAFETY: we hold the run, whose ends are left out.
    unsafe { map::forget_descriptors(near(run.address() + GRANULE..run.end() - GRANULE)) };
    if exit == Exit::None {
        // It may have gained a neighbour meanwhile.
        return with_manager(|manager| manager.leave_for_trim(run));
    }
    let part = memory::unmappable(run.addresses());
    if part.is_empty() {
        return keep(run);
    }
    // SAFETY: we hold the run, and the part is whole granules of it.
    let run = unsafe { cut_out(run, part) };
    if !unmap(run, exit) {
        keep(run);
        with_manager(|manager| manager.has_leftovers = true);
    }
}

fn keep(run: Span) {
    with_manager(|manager| manager.clean.insert(run));
}

/// Returns a part of a purged run, and keeps what lies around it.
///
/// # Safety
/// The caller holds the run, and `part` is one or more of its granules.
unsafe fn cut_out(mut run: Span, part: Range<usize>) -> Span {
    // SAFETY: the caller's promise.
    unsafe {
        if part.end < run.end() {
            keep(run.split_off(part.end - run.address()));
        }
        if part.start > run.address() {
            let before = run;
            run = before.split_off(part.start - before.address());
            keep(before);
        }
    }
    run
}

/// Returns false if the caller still holds the run.
fn unmap(run: Span, exit: Exit) -> bool {
    let pages = pages_of(run);
    // Locked pages are still marked dirty, and their marks must go before the range does.
    let locked = pages.dirty_hull();
    let locked_bytes = pages.mark_clean();
    // SAFETY: we hold the run, and no page is marked. The break moves only under the lock.
    let gone = unsafe {
        if exit == Exit::LowersBreak {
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
        unsafe { Pages::around(locked) }.touch();
    }
    gone
}

/// How a clean run goes back to the kernel, if at all.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Exit {
    None,
    Unmapped,
    LowersBreak,
}

impl Manager {
    /// Adds a purged span to the clean runs. Takes out the run that it joins if that should go back to
    /// the kernel, or is long enough for whole pages of records to.
    fn settle(&mut self, span: Span, least_hole: usize) -> Option<(Span, Exit)> {
        let run = self.clean.insert(span);
        let exit = self.exit_of(run, least_hole);
        (exit != Exit::None || run.len() > HUGE_PAGE).then(|| {
            self.clean.remove(run);
            (run, exit)
        })
    }

    /// Adds a span to the clean runs, and has the next trim look at those if it may now unmap one.
    pub(super) fn leave_for_trim(&mut self, span: Span) {
        let run = self.clean.insert(span);
        self.has_leftovers |= self.exit_of(run, LEAST_HOLE) != Exit::None;
    }

    fn exit_of(&self, run: Span, least_hole: usize) -> Exit {
        let outside = |address| matches!(lookup(address).kind(), Kind::NONE | Kind::MAPPING);
        match self.program_break.overlaps(run) {
            true if self.program_break.ends_with(run) => Exit::LowersBreak,
            false if run.len() >= least_hole || outside(run.address() - GRANULE) || outside(run.end()) => {
                Exit::Unmapped
            }
            _ => Exit::None,
        }
    }
}
