//! The region manager: spans of address space for every arena, under one lock.
//!
//! Free spans merge into runs, dirty with dirty and clean with clean. Each granule of a dirty run has a resident
//! page, so those serve first. Slow system calls happen outside the lock, on a span that was taken out.
//! Only the program break moves under it.

pub(crate) mod check;
mod entry;
pub(crate) mod frontier;
mod gather;
pub(crate) mod huge;
pub(crate) mod huge_pages;
pub(crate) mod ledger;
mod map;
mod mapping;
pub(crate) mod pages;
pub(crate) mod purge;
mod runs;
mod source;
mod span;
mod trial;
mod zero;

use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

pub(crate) use entry::{Entry, Kind};
pub(crate) use map::{Granule, entries, lookup};
pub(crate) use pages::Pages;
pub(crate) use span::{Span, SpanList};
pub(crate) use trial::Trial;
pub(crate) use zero::{zero, zero_for_filling};

use crate::config::{self, Source};
use crate::os::memory::HUGE_PAGE;
use crate::os::{self, paging};
use crate::policy::runs::InUse;
use crate::policy::{self, Credit};
use crate::sync::{self, Mutex, Reach, Signal};
use frontier::Frontier;
use runs::Runs;
use source::MOST_FROM_BREAK;

/// The unit of spans and lookups, and the largest page size: trades the size of the page map
/// against what a class costs an arena.
pub(crate) const GRANULE: usize = 64 << 10;

/// The kernel maps nothing at or above this unless it is asked to.
pub(crate) const ADDRESS_LIMIT: usize = 1 << if cfg!(target_arch = "x86_64") { 47 } else { 48 };

/// Address space doubles from the first of these to the second, and then grows by this share, at most by the third:
/// trades calls against `RLIMIT_AS` and `RLIMIT_MEMLOCK`.
const GROWTH: (usize, usize, usize) = (256 << 10, 4 << 20, 256 << 20);
const GROWTH_SHARE: usize = 8;
/// Runs that one call may join, which bounds the time under the lock.
const MOST_JOINED: usize = 8;

/// Raised whenever memory may have become ready to give back.
pub(crate) static WORK: CachePadded<Signal> = CachePadded::new(Signal::new());

static MANAGER: CachePadded<Mutex<Manager>> = CachePadded::new(sync::mutex(
    Reach::AllThreads,
    Manager {
        dirty: Runs::new(Kind::DIRTY_RUN),
        clean: Runs::new(Kind::CLEAN_RUN),
        frontier: Frontier::new(),
        program_break: source::Break::new(),
        credit: Credit::new(),
        peak_in_use: 0,
        range_of_dirty: (0, 0),
        most_dirty: 0,
        unofferable: 0,
        has_leftovers: false,
    },
));

/// A copy of the manager's state. Relaxed: a hint, and a decision is checked under the lock.
static IS_OVERFULL: CachePadded<AtomicBool> = CachePadded::new(AtomicBool::new(false));

struct Manager {
    dirty: Runs,
    clean: Runs,
    frontier: Frontier,
    program_break: source::Break,
    credit: Credit,
    /// The most that has been resident outside the dirty runs.
    peak_in_use: usize,
    /// The least and the most that the dirty runs have been since the last timed sweep.
    range_of_dirty: (usize, usize),
    /// The bounds behind `is_overfull`. The ends of long runs are never offered.
    most_dirty: usize,
    unofferable: usize,
    /// Whether a clean run may be fit to unmap: the kernel refused to, or nobody has looked.
    has_leftovers: bool,
}

impl Manager {
    fn run_at(&self, address: usize) -> Option<Span> {
        self.dirty.starting_at(address).or_else(|| self.clean.starting_at(address))
    }

    /// Whether free runs follow `span` until it would have `len` bytes.
    fn can_extend(&self, span: Span, len: usize) -> bool {
        let runs = core::iter::successors(self.run_at(span.end()), |run| self.run_at(run.end()));
        runs.take(MOST_JOINED).any(|run| run.end() >= span.address() + len)
    }

    /// Grows a held span to `len` bytes over the free runs that follow it, if they reach.
    fn extend(&mut self, span: Span, len: usize) -> bool {
        if !self.can_extend(span, len) {
            return false;
        }
        while let Some(run) = self.run_at(span.end()).filter(|_| span.len() < len) {
            let runs =
                if run.first().entry().get().kind() == Kind::DIRTY_RUN { &mut self.dirty } else { &mut self.clean };
            // SAFETY: we hold both, and they are adjacent.
            unsafe { span.absorb(runs.cut(run, 0, len - span.len())) };
        }
        true
    }

    fn note_change(&mut self) {
        let dirty = self.dirty.bytes();
        ledger::set_dirty_bytes(dirty);
        self.range_of_dirty = (self.range_of_dirty.0.min(dirty), self.range_of_dirty.1.max(dirty));
        let most_unoffered = policy::runs::to_keep_unoffered(huge::reused_bytes()) + self.unofferable + HUGE_PAGE;
        let overfull = dirty > self.most_dirty || self.dirty.unoffered_bytes() > most_unoffered;
        if overfull != is_overfull() {
            IS_OVERFULL.store(overfull, Relaxed);
        }
    }

    fn note_use(&mut self) -> usize {
        let now = ledger::resident().saturating_sub(self.dirty.bytes());
        self.peak_in_use = self.peak_in_use.max(now);
        now
    }
}

fn with_manager<T>(work: impl FnOnce(&mut Manager) -> T) -> T {
    let mut manager = MANAGER.lock();
    let result = work(&mut manager);
    manager.note_change();
    result
}

/// Whether the dirty runs are more than may be left if no sweep comes.
#[inline]
pub(crate) fn is_overfull() -> bool {
    IS_OVERFULL.load(Relaxed)
}

/// What the policy goes by. It makes a system call.
pub(crate) fn in_use() -> InUse {
    let (now, peak) = with_manager(|manager| (manager.note_use(), manager.peak_in_use));
    InUse { now, peak, reused: huge::reused_bytes(), peak_rss: os::paging::peak_rss() }
}

/// Spends between `least` and `most` bytes of the credit for huge pages, or none.
fn buy_huge_pages(least: usize, most: usize) -> usize {
    let written = ledger::resident().min(os::paging::peak_rss());
    with_manager(|manager| manager.credit.buy(least, most, written))
}

/// A number below `bound` that has no simple relation to `address`.
fn scatter(address: usize, bound: usize) -> usize {
    ((address.wrapping_mul(0x9E37_79B9_7F4A_7C15) as u128 * bound as u128) >> 64) as usize
}

/// How far into its first page a large block should start, so that such blocks do not all use the same cache sets.
pub(crate) fn colour() -> usize {
    const LINE: usize = 64;
    /// Odd, so that the colours take turns, and large, so that a prefetcher's next lines are free too.
    const STRIDE: usize = 27;
    // Relaxed: any value will do.
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    let turn = NEXT.load(Relaxed);
    NEXT.store(turn.wrapping_add(STRIDE), Relaxed);
    turn % (pages::UNIT / LINE) * LINE
}

/// All of a span's pages.
pub(crate) fn pages_of(span: Span) -> Pages {
    // SAFETY: the range is a span.
    unsafe { Pages::around(span.address()..span.end()) }
}

/// Takes between `least` and `most` bytes that were used before. All are whole granules.
pub(crate) fn take_dirty(least: usize, most: usize, align: usize) -> Option<Span> {
    (ledger::dirty_bytes() >= least).then_some(())?;
    with_manager(|manager| manager.dirty.take(least, most, align)).inspect(|span| ledger::note_reuse(span.len()))
}

/// Takes `len` bytes that are not resident, from the kernel if need be.
pub(crate) fn take_fresh(len: usize, align: usize) -> Option<Span> {
    take_clean(len, len, align).or_else(|| grow(len, align))
}

/// As [`take_fresh`], but as little as a granule if more would need new address space.
pub(crate) fn take_fresh_up_to(len: usize) -> Option<Span> {
    let in_one_hold =
        |manager: &mut Manager| [len, GRANULE].into_iter().find_map(|least| manager.clean.take(least, len, GRANULE));
    with_manager(in_one_hold)
        .inspect(|span| map::prefault_descriptors_after(span.addresses()))
        .or_else(|| grow(len, GRANULE))
        .or_else(|| (len > GRANULE).then(|| grow(GRANULE, GRANULE))?)
}

fn take_clean(least: usize, most: usize, align: usize) -> Option<Span> {
    with_manager(|manager| manager.clean.take(least, most, align))
        .inspect(|span| map::prefault_descriptors_after(span.addresses()))
}

/// Takes between `least` and `most` bytes that are not resident, as whole huge pages.
fn take_whole_huge_pages(least: usize, most: usize) -> Option<Span> {
    let span = take_clean(least, most, HUGE_PAGE).or_else(|| {
        // Or a heap whose free runs are all too short for that would grow for ever.
        let is_mostly_unused = with_manager(|manager| manager.clean.bytes() > ledger::mapped() / 2 + GROWTH.2);
        (!is_mostly_unused).then(|| grow(most, HUGE_PAGE).or_else(|| grow(least, HUGE_PAGE)))?
    })?;
    let whole = span.len() / HUGE_PAGE * HUGE_PAGE;
    if whole < span.len() {
        // SAFETY: we hold the span, which has at least one huge page and a part of another.
        with_manager(|manager| manager.clean.insert(unsafe { span.split_off(whole) }));
    }
    // Pages that could not be purged are not zero, and a new mapping may have merged with some.
    if pages_of(span).dirty_bytes() > 0 {
        with_manager(|manager| manager.clean.insert(span));
        return None;
    }
    Some(span)
}

/// Takes a granule for metadata that lasts, of which only the pages that it uses should be resident.
pub(crate) fn take_for_metadata() -> Option<Span> {
    // In a break that was chosen to serve the whole heap, it would hold up all that lies below.
    let apart = source::break_is_chosen().then(|| source::map_span(GRANULE, GRANULE)).flatten();
    // SAFETY: the span is ours, and unused.
    let purged = || take_dirty(GRANULE, GRANULE, GRANULE).inspect(|&span| unsafe { pages_of(span).purge() });
    apart.or_else(|| take_clean(GRANULE, GRANULE, GRANULE)).or_else(purged).or_else(|| grow(GRANULE, GRANULE))
}

/// Backs a held span with small pages in one call, which costs less than a fault for each.
pub(crate) fn prefault(span: Span) {
    if pages_of(span).try_touch() {
        paging::prefault(span.start(), span.len());
    }
}

#[cold]
fn grow(len: usize, align: usize) -> Option<Span> {
    let mapped = ledger::mapped();
    let usual = (mapped / GROWTH_SHARE).clamp(mapped.clamp(GROWTH.0, GROWTH.1), GROWTH.2);
    let step = usual.max(len);
    let generous = step.next_multiple_of(if step < HUGE_PAGE { GRANULE } else { HUGE_PAGE });
    // The new span is cut in the same hold that adds it, so no other thread can take it first.
    let carve = |manager: &mut Manager, span: Span| {
        let run = manager.clean.insert(span);
        manager.clean.cut(run, run.address().wrapping_neg() & (align - 1), len)
    };
    if config::source() == Source::Sbrk && len + align <= MOST_FROM_BREAK {
        let from_break = with_manager(|manager| {
            let span = manager.program_break.grow(generous.max(len + align))?;
            Some(carve(manager, span))
        });
        if from_break.is_some() {
            return from_break;
        }
    }
    let span = source::map_span(generous, align).or_else(|| source::map_span(len, align))?;
    if len < span.len() {
        map::prefault_descriptors_of_run(span.address() + len..span.end());
    }
    Some(with_manager(|manager| carve(manager, span)))
}

/// Takes back a span. Only its ends may have entries.
pub(crate) fn release(span: Span) {
    release_all([span]);
}

/// Takes back a few spans in one hold of the lock. Their granules that have no resident page become clean runs, or they
/// would serve before those that have, and count as memory to give back.
pub(crate) fn release_all(spans: impl IntoIterator<Item = Span>) {
    let (mut dirty, mut clean) = (SpanList::new(), SpanList::new());
    for span in spans {
        let mut rest = Some(span);
        while let Some(part) = rest {
            let (is_dirty, len) = pages_of(part).first_granules_alike();
            // SAFETY: we hold the part, and `len` is one or more of its granules.
            rest = (len < part.len()).then(|| unsafe { part.split_off(len) });
            // SAFETY: we hold them all.
            unsafe { if is_dirty { &mut dirty } else { &mut clean }.push_merging(part) };
        }
    }
    let has_work = dirty.len() > 0;
    with_manager(|manager| {
        manager.note_use();
        core::iter::from_fn(|| dirty.pop_front()).for_each(|span| _ = manager.dirty.insert(span));
        core::iter::from_fn(|| clean.pop_front()).for_each(|span| manager.leave_for_trim(span));
    });
    if has_work {
        WORK.raise();
    }
}

/// Holds the lock across a fork.
pub(crate) fn freeze() {
    sync::freeze(&MANAGER);
}

/// # Safety
/// This thread called [`freeze`].
pub(crate) unsafe fn thaw() {
    // SAFETY: the caller's promise.
    unsafe { sync::thaw(&MANAGER) }
}

/// In a forked child, no other thread is in the middle of anything.
pub(crate) fn forget_other_threads() {
    frontier::forget_other_threads();
}
