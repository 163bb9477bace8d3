//! Address space that each run of a model gets anew. Whatever is asked to be discarded is zeroed, in use or not.

use std::cell::Cell;
use std::ops::Range;
use std::ptr::{self, NonNull};

use crate::region::GRANULE;
use crate::shadow::{cells, words};

pub(crate) const COMMITS: bool = false;
pub(crate) const PAGE: usize = 4 << 10;
pub(crate) const HUGE_PAGE: usize = 2 << 20;
pub(crate) const SPACE: usize = 64 * GRANULE;

std::thread_local! {
    static START: usize = vec![0_u8; 2 * SPACE].leak().as_mut_ptr().expose_provenance().next_multiple_of(SPACE);
    static USED: Cell<usize> = const { Cell::new(0) };
}

fn start() -> usize {
    START.with(|&start| start)
}

pub(crate) fn pointer(address: usize) -> NonNull<u8> {
    NonNull::new(ptr::with_exposed_provenance_mut(address)).unwrap()
}

pub(crate) fn is_mapped(address: usize) -> bool {
    address.wrapping_sub(start()) < SPACE
}

pub(crate) fn mapped() -> Range<usize> {
    start()..start() + USED.get()
}

/// Takes back all that the last run had.
pub(crate) fn reset() {
    USED.set(0);
}

pub(crate) fn page_size() -> usize {
    PAGE
}

/// Whole granules, which hold what the last run left.
pub(crate) fn reserve(len: usize) -> NonNull<u8> {
    let offset = USED.replace(USED.get() + len.next_multiple_of(GRANULE));
    assert!(USED.get() <= SPACE, "the model needs more than SPACE");
    pointer(start() + offset)
}

pub(crate) fn zero(range: Range<usize>) {
    assert!(is_mapped(range.start) && is_mapped(range.end - 1));
    // SAFETY: the range is in this thread's space.
    unsafe { pointer(range.start).write_bytes(0, range.len()) }
}

pub(crate) fn map(len: usize) -> Option<NonNull<u8>> {
    let start = reserve(len).addr().get();
    zero(start..start + len);
    // Stands for what the caller writes there, which loom does not see.
    cells::replace_pages(start..start + PAGE);
    Some(pointer(start))
}

pub(crate) unsafe fn abandon(start: NonNull<u8>, _: usize) {
    cells::replace_pages(start.addr().get()..start.addr().get() + PAGE);
}

pub(crate) unsafe fn discard(start: NonNull<u8>, len: usize) -> bool {
    let range = start.addr().get()..start.addr().get() + len;
    cells::replace_pages(range.clone());
    zero(range.clone());
    words::wipe(range);
    true
}

pub(crate) use discard as decommit;

pub(crate) unsafe fn decommit_all(ranges: &[[usize; 2]]) -> bool {
    // SAFETY: the caller's promise.
    ranges.iter().all(|&[start, len]| unsafe { discard(pointer(start), len) })
}

pub(crate) unsafe fn commit(_: NonNull<u8>, _: usize) -> bool {
    true
}
