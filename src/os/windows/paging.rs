//! Windows takes no advice. Its large pages need a privilege, and can never be given back in part.

use core::ptr::NonNull;

pub(crate) fn has_huge_pages() -> bool {
    false
}

pub(crate) fn prefault(_: NonNull<u8>, _: usize) -> bool {
    false
}

pub(crate) fn split(_: NonNull<u8>) {}

/// `MEM_RESET` would leave the pages in the commit charge, which is what runs out here.
pub(crate) unsafe fn offer(_: NonNull<u8>, _: usize) {}

pub(crate) fn copy_page(_: usize, _: &mut [u64]) -> bool {
    false
}

/// What was handed out counts here, whether it is touched or not.
pub(crate) fn peak_rss() -> usize {
    usize::MAX
}
