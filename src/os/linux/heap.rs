//! The heap's address space. Linux backs a page when it is touched, so there is nothing to commit.
//!
//! For tests, the feature `__decommit` makes a page inaccessible until it is committed, as Windows has it.

use core::ptr::NonNull;

use super::memory::{discard, discard_all, map_aligned, page_size, probe_purging};
use super::syscall::syscall;

pub(crate) const COMMITS: bool = cfg!(feature = "__decommit");

/// # Safety
/// The range is ours, and is not in use if this bars it.
unsafe fn protect(start: NonNull<u8>, len: usize, protection: i32) -> bool {
    // SAFETY: the caller's promise.
    !COMMITS || unsafe { syscall!(SYS_mprotect, start.as_ptr(), len, protection) }.is_ok()
}

/// Takes `len` bytes at a multiple of `align`, which is a power of two and at least a page.
pub(crate) fn reserve(len: usize, align: usize) -> Option<NonNull<u8>> {
    // SAFETY: the mapping is new.
    map_aligned(len, align).inspect(|&start| _ = unsafe { protect(start, len, libc::PROT_NONE) })
}

/// Makes pages usable. After a failure, some may be.
///
/// # Safety
/// The range is ours.
pub(crate) unsafe fn commit(start: NonNull<u8>, len: usize) -> bool {
    // SAFETY: the caller's promise.
    unsafe { protect(start, len, libc::PROT_READ | libc::PROT_WRITE) }
}

/// Gives the pages back. Returns whether they will read as zero: locked pages do not, and stay usable.
///
/// # Safety
/// The range is ours and nothing needs its contents.
pub(crate) unsafe fn decommit(start: NonNull<u8>, len: usize) -> bool {
    // SAFETY: the caller's promise.
    unsafe {
        if !COMMITS || commit(start, page_size()) {
            probe_purging(start);
        }
        let is_gone = discard(start, len);
        if is_gone {
            protect(start, len, libc::PROT_NONE);
        }
        is_gone
    }
}

/// As [`decommit`], for several ranges in one call, each a start and a length. After a failure, some may be gone.
///
/// # Safety
/// As for `decommit`, for each.
pub(crate) unsafe fn decommit_all(ranges: &[[usize; 2]]) -> bool {
    // SAFETY: the caller's promise.
    !COMMITS && unsafe { discard_all(ranges) }
}
