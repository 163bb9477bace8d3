//! Where huge pages come from: one stretch of address space that is advised for them, and cut from its front.
//!
//! All else is marked `MADV_NOHUGEPAGE`. A change of advice takes the kernel's mmap lock for writing, so it covers
//! many huge pages at a time. It is withdrawn before any of them is purged, or khugepaged would fill it again.

use core::ops::Range;
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use super::huge_pages::{self, pointer};
use super::pages::UNIT;
use super::span::Span;
use super::{Manager, Pages, WORK, ledger, map, source, with_manager};
use crate::os::memory::{self, HUGE_PAGE};

/// A new stretch is this share of the heap, or this many of the request, within the bounds: trades address space
/// against changes of advice.
const HEAP_SHARE: usize = 4;
const REQUESTS: usize = 8;
const LENGTHS: (usize, usize) = (16 << 20, 256 << 20);

/// Whether a thread is opening a stretch. The others take small pages meanwhile. Relaxed: it only elects that thread.
static IS_OPENING: AtomicBool = AtomicBool::new(false);
/// `ledger::ever_resident` at the last trim. Relaxed: a hint.
static LAST_TRIM: AtomicUsize = AtomicUsize::new(0);
/// Copies of the ends of the two advised ranges. Relaxed: they change under the lock, and before memory in a
/// range is handed out.
static ADVISED: [[AtomicUsize; 2]; 2] = [const { [const { AtomicUsize::new(0) }; 2] }; 2];

/// Which of the two advised ranges.
const STRETCH: usize = 0;
/// A part of one block that is too long for the stretch.
const BLOCK: usize = 1;

pub(super) struct Frontier {
    /// What is left of the stretch. Up to its first whole huge page it is marked dirty.
    rest: Option<Span>,
    /// Whether it was cut since the last timed sweep.
    is_in_use: bool,
}

impl Frontier {
    pub(super) const fn new() -> Self {
        Self { rest: None, is_in_use: false }
    }

    pub(super) fn bytes(&self) -> usize {
        self.rest.map_or(0, Span::len)
    }

    /// `None` if the stretch is too short, and `Some(None)` at the limit.
    fn cut(&mut self, len: usize) -> Option<Option<Span>> {
        let span = self.rest.filter(|rest| rest.len() >= len)?;
        let backed = span.address()..(span.address() + len).next_multiple_of(HUGE_PAGE);
        // SAFETY: we hold the stretch, which ends with a whole huge page and has `len` bytes.
        unsafe {
            if !Pages::around(backed.clone()).try_touch() {
                return Some(None);
            }
            self.rest = (span.len() > len).then(|| span.split_off(len));
        }
        huge_pages::note_huge(backed);
        self.is_in_use = true;
        Some(Some(span))
    }
}

fn advised(which: usize) -> Range<usize> {
    ADVISED[which][0].load(Relaxed)..ADVISED[which][1].load(Relaxed)
}

impl Manager {
    /// Returns the range that was advised before.
    fn set_advised(&mut self, which: usize, range: Range<usize>) -> Range<usize> {
        let before = advised(which);
        ADVISED[which][0].store(range.start, Relaxed);
        ADVISED[which][1].store(range.end, Relaxed);
        before
    }
}

fn set_advice(range: Range<usize>, is_huge: bool) {
    if !range.is_empty() {
        memory::allow_huge_pages(pointer(range.start), range.len(), is_huge);
    }
}

/// Takes `len` bytes that read as zero and are marked dirty, in which a fault brings a huge page.
pub(crate) fn take(len: usize) -> Option<Span> {
    let span = with_manager(|manager| manager.frontier.cut(len)).unwrap_or_else(|| {
        // Or a program that trims after each small request would have huge pages cleared for each.
        let has_grown = ledger::ever_resident().wrapping_sub(LAST_TRIM.load(Relaxed)) >= HUGE_PAGE;
        let is_elected = has_grown && !IS_OPENING.swap(true, Relaxed);
        let span = is_elected.then(|| open(len))?;
        IS_OPENING.store(false, Relaxed);
        span
    });
    span.inspect(|span| map::prefault_descriptors_after(span.addresses()))
}

#[cold]
fn open(len: usize) -> Option<Span> {
    close();
    let least = len.next_multiple_of(HUGE_PAGE);
    let most = if source::break_is_chosen() { source::MOST_FROM_BREAK - HUGE_PAGE } else { LENGTHS.1 };
    let usual = (ledger::resident() / HEAP_SHARE).max(REQUESTS * len).clamp(LENGTHS.0, most);
    let stretch = super::take_whole_huge_pages(least, usual.next_multiple_of(HUGE_PAGE).max(least))?;
    set_advice(stretch.addresses(), true);
    let span = with_manager(|manager| {
        manager.set_advised(STRETCH, stretch.addresses());
        manager.frontier.rest = Some(stretch);
        manager.frontier.cut(len)
    });
    WORK.raise();
    span?
}

/// No stretch opens until the heap has grown by a huge page.
pub(crate) fn note_trim() {
    LAST_TRIM.store(ledger::ever_resident(), Relaxed);
}

/// Takes the stretch's advice back, and makes free runs of what is left of it.
pub(crate) fn close() {
    if advised(STRETCH).end == 0 {
        return;
    }
    let (range, rest) = with_manager(|manager| (manager.set_advised(STRETCH, 0..0), manager.frontier.rest.take()));
    set_advice(range, false);
    super::release_all(rest);
}

/// At a timed sweep: closes a stretch that has not been cut since the last. Returns whether one stays open.
pub(crate) fn close_if_idle() -> bool {
    if with_manager(|manager| core::mem::take(&mut manager.frontier.is_in_use)) {
        return true;
    }
    close();
    set_advice(with_manager(|manager| manager.set_advised(BLOCK, 0..0)), false);
    false
}

/// Has faults take huge pages in a part of a block that the caller holds, until another block asks.
///
/// # Safety
/// Nobody needs the part's contents, and its first page is marked dirty or about to be.
pub(super) unsafe fn advise_block(part: Range<usize>) {
    let (first, part) = (part.start, huge_pages::within(part.start + UNIT..part.end));
    if !part.is_empty() {
        // The pieces of a mapping that was split before its first fault never merge again, and `mremap` needs one.
        // SAFETY: the byte is the caller's.
        unsafe { pointer(first).write_volatile(0) };
        huge_pages::note_huge(part.clone());
        // Before another thread can see the range, and take its advice back.
        set_advice(part.clone(), true);
        let before = with_manager(|manager| manager.set_advised(BLOCK, part.clone()));
        set_advice(before.start..before.end.min(part.start), false);
        set_advice(before.start.max(part.end)..before.end, false);
        WORK.raise();
    }
}

/// Takes the advice back from a range that is about to be purged, moved or unmapped, and from all before it.
/// What follows may be a block that the program has yet to touch.
#[inline]
pub(super) fn withdraw(range: Range<usize>) {
    let overlaps = |which| advised(which).start < range.end && range.start < advised(which).end;
    for which in [STRETCH, BLOCK].into_iter().filter(|&which| overlaps(which)) {
        let part = with_manager(|manager| {
            let Range { start, end } = advised(which);
            let middle = if overlaps(which) { range.end.next_multiple_of(HUGE_PAGE).min(end) } else { start };
            manager.set_advised(which, middle..end);
            start..middle
        });
        set_advice(part, false);
    }
}

/// In a forked child, no other thread is in the middle of anything.
pub(super) fn forget_other_threads() {
    IS_OPENING.store(false, Relaxed);
}
