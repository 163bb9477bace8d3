//! Which pages are dirty, and which of those have lain idle.
//!
//! A granule has one word: a dirty bit and an idle bit for each 4 KiB. A page that is not dirty
//! reads as zero and is not resident. A sweep sets the idle bit of a free dirty page, use clears
//! it, and the next sweep purges the page if it is still set. Where pages are larger, their bits
//! change together. Only the span's holder writes the word, so Relaxed is enough.
//!
//! Where the system commits pages, the dirty ones are the committed ones, and no other may even be read.

use core::ops::Range;
use core::sync::atomic::Ordering::Relaxed;

use super::huge_pages::{self, pointer};
use super::map::Granule;
use super::{GRANULE, frontier, ledger};
use crate::os::memory::{self, COMMITS, HUGE_PAGE, page_size};
use crate::policy::WORTH_SPLITTING;

/// The bytes under one bit.
pub(crate) const UNIT: usize = GRANULE / 16;
/// The most that is purged in one system call: trades calls against how far a step overruns its deadline.
pub(crate) const MOST_IN_ONE_CALL: usize = 2 << 20;
const DIRTY: u32 = 0xFFFF;
const IDLE_SHIFT: u32 = 16;

/// Whole pages within spans.
#[derive(Clone, Copy)]
pub(crate) struct Pages {
    start: usize,
    end: usize,
}

impl Pages {
    pub(crate) const NONE: Self = Self { start: 0, end: 0 };

    /// The pages that `range` touches.
    ///
    /// # Safety
    /// The range lies in spans. To change the pages' state, the caller holds those spans.
    #[inline]
    pub(crate) unsafe fn around(range: Range<usize>) -> Self {
        let offset = page_size() - 1;
        Self { start: range.start & !offset, end: (range.end + offset) & !offset }
    }

    /// The pages that lie wholly in `range`.
    ///
    /// # Safety
    /// As for [`Pages::around`].
    pub(crate) unsafe fn within(range: Range<usize>) -> Self {
        let offset = page_size() - 1;
        let start = (range.start + offset) & !offset;
        Self { start, end: (range.end & !offset).max(start) }
    }

    pub(crate) fn len(self) -> usize {
        self.end - self.start
    }

    pub(crate) fn addresses(self) -> Range<usize> {
        self.start..self.end
    }

    /// Those that come before `part`.
    pub(crate) fn before(self, part: Self) -> Self {
        Self { start: self.start, end: part.start }
    }

    /// Each granule's address, records and bits in these pages.
    #[inline]
    fn granules(self) -> impl DoubleEndedIterator<Item = (usize, Granule, u32)> {
        let first = self.start / GRANULE;
        let stop = if self.len() == 0 { first } else { self.end.div_ceil(GRANULE) };
        (first..stop).map(move |number| {
            let base = number * GRANULE;
            let from = self.start.saturating_sub(base) / UNIT;
            let to = (self.end - base).min(GRANULE) / UNIT;
            // SAFETY: the pages lie in spans.
            (base, unsafe { Granule::of(base) }, (1 << to) - (1 << from))
        })
    }

    fn count(self, select: impl Fn(u32) -> u32) -> usize {
        let units = self.granules().map(|(_, granule, bits)| match select(granule.page_state().load(Relaxed)) & bits {
            0 => 0,
            found => found.count_ones() as usize,
        });
        units.sum::<usize>() * UNIT
    }

    fn update(self, change: impl Fn(u32, u32) -> u32) {
        for (_, granule, bits) in self.granules() {
            let before = granule.page_state().load(Relaxed);
            let after = change(before, bits);
            // Neighbouring words belong to other arenas: do not take their line for nothing.
            if after != before {
                granule.page_state().store(after, Relaxed);
            }
        }
    }

    pub(crate) fn dirty_bytes(self) -> usize {
        self.count(|state| state)
    }

    /// Whether the first granule has a dirty page, and for how many bytes the granules from there are like it.
    pub(super) fn first_granules_alike(self) -> (bool, usize) {
        let mut states = self.granules().map(|(_, granule, bits)| granule.page_state().load(Relaxed) & bits != 0);
        let first = states.next() == Some(true);
        (first, (1 + states.take_while(|&is_dirty| is_dirty == first).count()) * GRANULE)
    }

    /// Marks the pages as in use, unless that would pass the limit or the system will not commit them.
    #[inline]
    #[must_use]
    pub(crate) fn try_touch(self) -> bool {
        self.are_in_use() || self.try_touch_slow()
    }

    /// Whether all are dirty, and none is idle.
    #[inline]
    pub(crate) fn are_in_use(self) -> bool {
        self.granules()
            .all(|(_, granule, bits)| granule.page_state().load(Relaxed) & (bits | bits << IDLE_SHIFT) == bits)
    }

    fn try_touch_slow(self) -> bool {
        let clean = self.count(|state| !state);
        let allowed = clean == 0 || (ledger::try_charge(clean) && (!COMMITS || self.commit_or_refund(clean)));
        if allowed {
            self.mark_dirty();
        }
        allowed
    }

    /// Commits the `clean` bytes among the pages, or none of them.
    fn commit_or_refund(self, clean: usize) -> bool {
        // SAFETY: the caller holds the pages, and nothing uses the clean ones.
        unsafe {
            if memory::commit(pointer(self.start), self.len()) {
                return true;
            }
            let mut start = self.start;
            for dirty in self.stretches(false).chain([Self { start: self.end, end: self.end }]) {
                if start < dirty.start {
                    memory::decommit(pointer(start), dirty.start - start);
                }
                start = dirty.end;
            }
        }
        ledger::refund(clean);
        false
    }

    /// Marks pages that have been written already, whatever the limit.
    pub(crate) fn touch(self) {
        ledger::charge(self.count(|state| !state));
        self.mark_dirty();
    }

    /// Marks pages that the ledger counts already.
    pub(super) fn mark_dirty(self) {
        self.update(|state, bits| (state | bits) & !(bits << IDLE_SHIFT));
    }

    /// Marks pages that are gone, and returns the dirty bytes among them.
    pub(crate) fn mark_clean(self) -> usize {
        let dirty = self.dirty_bytes();
        self.update(|state, bits| state & !(bits | bits << IDLE_SHIFT));
        dirty
    }

    /// Marks the dirty pages idle. Returns whether any was not yet.
    pub(crate) fn age(self) -> bool {
        let any = self.count(|state| state & !(state >> IDLE_SHIFT)) > 0;
        self.update(|state, bits| state | (state & bits) << IDLE_SHIFT);
        any
    }

    /// The part of these idle pages that a timed sweep should purge: none of a huge page that has few idle ones.
    pub(crate) fn worth_purging(self) -> Self {
        let stays = |address: usize| {
            let start = address / HUGE_PAGE * HUGE_PAGE;
            // The records of a huge page are in one leaf, and a stale count does no harm.
            huge_pages::may_be_huge(start)
                && Self { start, end: start + HUGE_PAGE }.count(|state| state >> IDLE_SHIFT) < WORTH_SPLITTING
        };
        let start = if stays(self.start) { (self.start + 1).next_multiple_of(HUGE_PAGE) } else { self.start };
        let end = if stays(self.end - 1) { (self.end - 1) / HUGE_PAGE * HUGE_PAGE } else { self.end };
        if start < end { Self { start, end } } else { Self::NONE }
    }

    /// Whether purging them may split a huge page, which takes as long as a whole step.
    pub(crate) fn may_split(self) -> bool {
        huge_pages::may_be_huge(self.start) || huge_pages::may_be_huge(self.end - 1)
    }

    /// The first stretch of dirty pages, or of idle ones, and the pages after it. A stretch is short
    /// enough for one system call.
    pub(crate) fn first_stretch(self, idle_only: bool) -> Option<(Self, Self)> {
        let shift = if idle_only { IDLE_SHIFT } else { 0 };
        let first_where = |pages: Self, flip: u32| {
            pages.granules().find_map(|(base, granule, bits)| {
                let found = ((granule.page_state().load(Relaxed) >> shift) ^ flip) & bits;
                (found != 0).then(|| base + found.trailing_zeros() as usize * UNIT)
            })
        };
        let start = first_where(self, 0)?;
        let most = self.end.min((start + 1).next_multiple_of(MOST_IN_ONE_CALL));
        let end = first_where(Self { start, end: most }, DIRTY).unwrap_or(most);
        Some((Self { start, end }, Self { start: end, end: self.end }))
    }

    /// Every stretch of dirty pages, or of idle ones.
    pub(crate) fn stretches(mut self, idle_only: bool) -> impl Iterator<Item = Self> {
        core::iter::from_fn(move || {
            let (stretch, rest) = self.first_stretch(idle_only)?;
            self = rest;
            Some(stretch)
        })
    }

    /// Records that the stretches whose bits are set in `gone` went back in one call.
    pub(crate) fn note_discarded(stretches: &[Self], gone: u32) {
        if gone != 0 {
            let gone = stretches.iter().enumerate().filter(|&(index, _)| gone >> index & 1 != 0);
            ledger::note_purge(gone.map(|(_, pages)| pages.mark_clean()).sum());
        }
    }

    /// Gives back the dirty pages that the kernel will take.
    ///
    /// # Safety
    /// Nothing uses the pages.
    pub(crate) unsafe fn purge(self) {
        // SAFETY: the caller's promise.
        let purge = |pages: Self| unsafe { discard(pages) }.then(|| ledger::note_purge(pages.mark_clean())).is_some();
        // One locked page fails a whole call, so a failure is tried again granule by granule.
        for stretch in self.stretches(false).filter(|&stretch| !purge(stretch)) {
            for (base, ..) in stretch.granules() {
                purge(Self { start: stretch.start.max(base), end: stretch.end.min(base + GRANULE) });
            }
        }
    }

    /// The addresses from the first dirty page to the last: all others read as zero.
    pub(crate) fn dirty_hull(self) -> Range<usize> {
        let dirty = |(base, granule, bits): (usize, Granule, u32)| {
            Some(granule.page_state().load(Relaxed) & bits).filter(|&dirty| dirty != 0).map(|dirty| (base, dirty))
        };
        let start = self.granules().find_map(dirty).map(|(base, bits)| base + bits.trailing_zeros() as usize * UNIT);
        let end = start.and_then(|_| self.granules().rev().find_map(dirty));
        start.zip(end).map_or(0..0, |(start, (base, bits))| start..base + (bits.ilog2() as usize + 1) * UNIT)
    }
}

/// Whether every page of the granule is dirty and none is idle, so that no use needs marking.
#[inline]
pub(crate) fn all_in_use(granule: Granule) -> bool {
    granule.page_state().load(Relaxed) == DIRTY
}

/// Whether a page that was handed out has gone back since. Any address may be asked about.
pub(super) fn was_purged(address: usize) -> bool {
    let is_clean = |granule: Granule| granule.page_state().load(Relaxed) >> (address % GRANULE / UNIT) & 1 == 0;
    Granule::find(address).is_some_and(is_clean)
}

/// Gives pages to the kernel so that the container's charge falls too, and leaves their bits as they are. Returns
/// whether they are gone.
///
/// # Safety
/// Nothing uses the pages.
#[must_use]
pub(super) unsafe fn discard(pages: Pages) -> bool {
    // SAFETY: the caller's promise.
    unsafe { discard_all(&[pages]) == 1 }
}

/// The most stretches in one call of [`discard_all`]: trades system calls against the stack.
pub(crate) const MOST_BATCHED: usize = 8;

/// As `discard`, in one system call where the kernel allows it. Returns a bit for each that is gone. It needs no
/// lock, and [`Pages::note_discarded`] follows it.
///
/// # Safety
/// Nothing uses the pages.
#[must_use]
pub(crate) unsafe fn discard_all(stretches: &[Pages]) -> u32 {
    let mut ranges = [[0; 2]; MOST_BATCHED];
    for (range, pages) in ranges.iter_mut().zip(stretches) {
        frontier::withdraw(pages.addresses());
        huge_pages::separate(pages.addresses());
        *range = [pages.start, pages.len()];
    }
    // SAFETY: the caller's promise, and the ranges are the stretches.
    let is_all_gone = stretches.len() > 1 && unsafe { memory::decommit_all(&ranges[..stretches.len()]) };
    stretches.iter().enumerate().fold(0, |gone, (index, pages)| {
        // SAFETY: as above.
        let is_gone = is_all_gone || unsafe { memory::decommit(pointer(pages.start), pages.len()) };
        if is_gone {
            huge_pages::note_small(pages.addresses());
        }
        gone | u32::from(is_gone) << index
    })
}
