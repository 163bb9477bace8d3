//! Which ranges may be huge pages. One that goes back in part is split first, or the kernel would free nothing.

use core::ops::Range;
use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering::Relaxed;

use super::map::Granule;
use super::{ledger, pages};
use crate::config;
use crate::os::memory::{self, COMMITS, HUGE_PAGE};
use crate::os::paging;
use crate::policy;

/// Whether this system, the settings and the heap's size allow huge pages, with `more` bytes in it.
pub(crate) fn are_allowed(more: usize) -> bool {
    policy::is_fit_for_huge_pages(ledger::resident() + more, config::limit())
        && !COMMITS
        && config::huge_pages()
        && memory::page_size() == pages::UNIT
        && paging::has_huge_pages()
}

pub(super) fn pointer(address: usize) -> NonNull<u8> {
    NonNull::new(ptr::with_exposed_provenance_mut(address)).unwrap_or(NonNull::dangling())
}

/// The whole huge pages in a range.
pub(super) fn within(range: Range<usize>) -> Range<usize> {
    let start = range.start.next_multiple_of(HUGE_PAGE);
    start..(range.end / HUGE_PAGE * HUGE_PAGE).max(start)
}

/// Relaxed, like `mark`: a race costs a split that was not needed, or memory that goes back late.
pub(super) fn may_be_huge(address: usize) -> bool {
    Granule::find(address).is_some_and(|granule| granule.may_be_huge().load(Relaxed))
}

/// The inside of a mapped block has no records.
fn mark(range: Range<usize>, is_huge: bool) {
    let pages = (range.start / HUGE_PAGE * HUGE_PAGE..range.end).step_by(HUGE_PAGE);
    for flag in pages.filter_map(Granule::find).map(Granule::may_be_huge) {
        if flag.load(Relaxed) != is_huge {
            flag.store(is_huge, Relaxed);
        }
    }
}

/// Records that the kernel may back any of the range with huge pages.
pub(super) fn note_huge(range: Range<usize>) {
    mark(range, true);
}

/// Records that the range has been purged.
pub(super) fn note_small(range: Range<usize>) {
    mark(range, false);
}

/// Makes small pages of the huge one around `address`.
pub(super) fn split(address: usize) {
    paging::split(pointer(address & !(memory::page_size() - 1)));
}

/// Splits the huge pages that lie across the range's ends, so that it can be freed or moved.
pub(super) fn separate(range: Range<usize>) {
    for (end, inside) in [(range.start, range.start), (range.end, range.end - 1)] {
        if end % HUGE_PAGE != 0 && may_be_huge(inside) {
            split(inside);
            mark(inside..inside + 1, false);
        }
    }
}
