//! Making one long span of scattered dirty runs, by having the kernel move their pages.
//!
//! Huge blocks of changing sizes fit the runs that others leave only if about half as much again is kept free. Moving
//! a huge page's worth costs a small part of clearing a new one.

use core::ops::Range;
use core::ptr::NonNull;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::span::Span;
use super::{Manager, Pages, frontier, huge_pages, ledger, map, pages_of, source, with_manager};
use crate::os::memory::{self, HUGE_PAGE, Unmoved};

/// Each page that has moved may be a mapping of its own, and so may what it has left on either side. A process has
/// 65,530, so only a heap of up to this size gathers.
const MOST_MAPPED: usize = 4096 * HUGE_PAGE;
/// This share of a span may be new pages. They are small ones, so more would cost more than a new span.
const MOST_LACKING_SHARE: usize = 8;

/// Each refusal may cost a huge page of address space, so there are only so many.
const MOST_REFUSALS: usize = 8;

/// Relaxed: a soft bound.
static REFUSALS: AtomicUsize = AtomicUsize::new(0);

impl Manager {
    /// The dirty runs that have pages to move, shortest first, each with those pages.
    fn movable(&self) -> impl Iterator<Item = (Span, Range<usize>)> {
        let runs = self.dirty.at_least(HUGE_PAGE).filter(|&run| !self.program_break.overlaps(run));
        runs.map(|run| (run, huge_pages::within(run.addresses()))).filter(|(_, pages)| !pages.is_empty())
    }
}

/// Takes `len` bytes, aligned to a huge page, of which nearly all were used before.
pub(super) fn take(len: usize) -> Option<Span> {
    let (least, whole) = (len - len / MOST_LACKING_SHARE, len.next_multiple_of(HUGE_PAGE));
    let is_possible =
        memory::CAN_REMAP && REFUSALS.load(Relaxed) < MOST_REFUSALS && ledger::mapped() + whole <= MOST_MAPPED;
    let movable = || with_manager(|manager| manager.movable().map(|(_, pages)| pages.len()).sum::<usize>());
    (is_possible && ledger::dirty_bytes() >= least && movable() >= least).then_some(())?;
    let start = memory::reserve(whole, HUGE_PAGE)?;
    // SAFETY: the mapping is new, and whole granules.
    let span = unsafe { fill(start, whole) }?;
    if span.len() < whole {
        super::release(span);
        return None;
    }
    if len < whole {
        // SAFETY: we hold the span, and `len` lies inside it.
        super::release(unsafe { span.split_off(len) });
    }
    Some(span)
}

/// Moves pages to a new mapping while there are any, and returns as much of it as is still ours.
///
/// # Safety
/// The range is whole huge pages that the caller has just got from the kernel.
unsafe fn fill(start: NonNull<u8>, len: usize) -> Option<Span> {
    // SAFETY: each part that is abandoned is the caller's and unused, and each target lies in the range.
    unsafe {
        if !map::cover(start.addr().get(), len) {
            memory::abandon(start, len);
            return None;
        }
        let mut filled = 0;
        while let Some(piece) = (filled < len).then(|| take_movable(len - filled)).flatten() {
            let end = filled + piece.len();
            filled += move_piece(piece, start.add(filled));
            if filled < end {
                // The kernel may have unmapped that target first, and another thread may have mapped it since.
                memory::abandon(start.add(filled + HUGE_PAGE), len - filled - HUGE_PAGE);
                return (filled > 0).then(|| source::adopt(start, filled))?;
            }
        }
        source::adopt(start, len)
    }
}

/// Takes up to `most` bytes of whole huge pages, all marked dirty.
fn take_movable(most: usize) -> Option<Span> {
    let piece = with_manager(|manager| {
        let (run, pages) = manager.movable().next()?;
        Some(manager.dirty.cut(run, pages.start - run.address(), pages.len().min(most)))
    })?;
    if !pages_of(piece).try_touch() {
        super::release(piece);
        return None;
    }
    Some(piece)
}

/// Moves pages with their marks, and returns the bytes that went. The rest is free again.
///
/// # Safety
/// The caller gives up a result of `take_movable`, and holds as many bytes at `target`, which have records and are unused.
unsafe fn move_piece(piece: Span, target: NonNull<u8>) -> usize {
    let (start, len, mut moved, mut refusal) = (piece.start(), piece.len(), 0, None);
    let may_be_huge = piece.addresses().step_by(HUGE_PAGE).any(huge_pages::may_be_huge);
    frontier::withdraw(piece.addresses());
    huge_pages::note_small(piece.addresses());
    // The charge moves with the pages.
    pages_of(piece).mark_clean();
    // SAFETY: the caller's promise, and no page is marked. Both parts are then ours, and have records.
    unsafe {
        source::disown(piece, |_, _| {
            // One at a time, since a call takes only what lies in one of the kernel's mappings.
            while moved < len && refusal.is_none() {
                refusal = memory::move_pages(start.add(moved), HUGE_PAGE, target.add(moved)).err();
                moved += if refusal.is_none() { HUGE_PAGE } else { 0 };
            }
            true
        });
        // A page of which a part may have gone is given up, and stays charged.
        let lost = if refusal == Some(Unmoved::InPart) { HUGE_PAGE } else { 0 };
        let (rest, rest_len) = (start.add(moved + lost), len - moved - lost);
        for (part, len) in [(target, moved), (rest, rest_len)] {
            let part = part.addr().get()..part.addr().get() + len;
            Pages::around(part.clone()).mark_dirty();
            if may_be_huge {
                huge_pages::note_huge(part);
            }
        }
        if refusal.is_some() {
            REFUSALS.fetch_add(if lost > 0 { MOST_REFUSALS } else { 1 }, Relaxed);
        }
        if let Some(rest) = (rest_len > 0).then(|| source::adopt(rest, rest_len)).flatten() {
            // Or the next request would be refused the same page.
            pages_of(rest).purge();
            super::release(rest);
        }
    }
    moved
}
