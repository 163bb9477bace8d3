//! Where an arena's slabs come from, and the empty granules that it keeps at hand.

use crate::arena::class::Class;
use crate::policy::Fill;
use crate::region::pages::UNIT;
use crate::region::{self, Entry, GRANULE, Span, SpanList, Trial, frontier, huge_pages, ledger};

/// Granules moved in one hold of the region manager's lock.
const BATCH: usize = 8;
/// Or this many, when all go back: trades the time of one hold against how many merge before it.
const MOST_RELEASED: usize = 64;
/// How fast the batches for classes' first slabs grow: trades that lock against resident memory that a thread may not
/// use, and for new memory only against address space.
const FIRST_DIRTY_FACTOR: usize = 1;
const FIRST_FRESH_FACTOR: usize = 4;
/// The spare granules that an arena keeps: trades memory that only it can use against the shared lock.
const MOST_SPARE: usize = 128;

/// Valid when all zeroes.
#[repr(C)]
pub(in crate::arena) struct Spares {
    /// Empty granules, the most recently used in front.
    granules: SpanList,
    /// Whether they have been too many since one was last taken. The rest of such a burst is not kept either.
    has_overflowed: bool,
    /// The granules that were asked for as first slabs, since a sweep last took the spare ones.
    first_slabs: u8,
    /// For classes whose blocks are longer than a page.
    pub(in crate::arena) trial: Trial,
}

impl Spares {
    pub(in crate::arena) fn bytes(&self) -> usize {
        self.granules.len() * GRANULE
    }

    pub(in crate::arena) fn dirty_bytes(&self) -> usize {
        self.granules.iter().map(|granule| region::pages_of(granule).dirty_bytes()).sum()
    }

    /// Whether they are more than the rest of the last batch.
    pub(in crate::arena) fn are_many(&self) -> bool {
        self.granules.len() > 2 * BATCH
    }

    /// Takes a granule that was used before. `is_busy` says whether its class is likely to fill it.
    #[inline]
    pub(super) fn take_dirty(&mut self, is_busy: bool) -> Option<Span> {
        self.has_overflowed = false;
        self.granules.pop_front().or_else(|| {
            (ledger::dirty_bytes() > 0).then_some(())?;
            let most = if is_busy { BATCH * GRANULE } else { self.next_len(FIRST_DIRTY_FACTOR) };
            region::take_dirty(GRANULE, most, GRANULE).map(|span| self.keep_rest(span))
        })
    }

    /// How much to take for a class's first slab: `factor` times what was taken so far, so that a thread takes few locks
    /// for all its classes.
    fn next_len(&mut self, factor: usize) -> usize {
        let count = (factor * usize::from(self.first_slabs)).clamp(1, 2 * BATCH);
        self.first_slabs = self.first_slabs.saturating_add(count as u8);
        count * GRANULE
    }

    pub(super) fn take_new(&mut self, class: Class, is_busy: bool) -> Option<Span> {
        let is_written = class.size() <= UNIT;
        if let Some(span) = (is_busy && huge_pages::are_allowed(0)).then(|| self.take_batch(is_written)).flatten() {
            return Some(self.keep_rest(span));
        }
        // A busy class takes one granule, to have it backed in one call.
        let len = if is_busy { GRANULE } else { self.next_len(FIRST_FRESH_FACTOR) };
        let Some(span) = region::take_fresh_up_to(len).map(|span| self.keep_rest(span)) else {
            return region::take_dirty(GRANULE, GRANULE, GRANULE);
        };
        if is_busy && is_written {
            region::prefault(span);
        }
        Some(span)
    }

    fn take_batch(&mut self, is_written: bool) -> Option<Span> {
        const LEN: usize = BATCH * GRANULE;
        if is_written {
            return frontier::take(LEN);
        }
        // The second half may still be in a list when the next batch is needed.
        let dense = (self.trial.fill(false) == Fill::Filled).then(|| self.trial.take_dense(LEN, LEN / 2, false));
        dense.flatten().or_else(|| {
            region::take_fresh(LEN, GRANULE)
                .inspect(|span| self.trial.watch(span.address()..span.address() + LEN / 2, false))
        })
    }

    fn keep_rest(&mut self, span: Span) -> Span {
        while span.len() > GRANULE {
            // SAFETY: we hold the span, and it is longer than a granule.
            self.granules.push_front(unsafe { span.split_off(span.len() - GRANULE) });
        }
        span
    }

    /// Takes back a granule that holds nothing.
    pub(super) fn put(&mut self, span: Span) {
        span.first().entry().publish(Entry::TAKEN);
        self.granules.push_front(span);
        self.has_overflowed |= self.granules.len() > MOST_SPARE;
        while self.has_overflowed && self.granules.len() >= 2 * BATCH {
            self.release_oldest(BATCH);
        }
    }

    fn release_oldest(&mut self, most: usize) {
        region::release_all(core::iter::from_fn(|| self.granules.pop_back()).take(most));
    }

    pub(in crate::arena) fn release_all(&mut self) {
        self.first_slabs = 0;
        while self.granules.len() > 0 {
            self.release_oldest(MOST_RELEASED);
        }
    }
}
