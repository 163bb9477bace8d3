//! Zeroing memory that was used before, at the cost of what its last user wrote.
//!
//! Buffers are written from one end. So each end is cleared for as far as it was written, and what lies between
//! goes back to the kernel in one call. When that is wrong, the next user faults in again what it uses of the middle.

use core::ops::Range;
use core::ptr;

use super::pages::{Pages, UNIT};
use super::{huge_pages, pages};
use crate::os::memory::{COMMITS, HUGE_PAGE};
use crate::os::paging;

/// Less than this is simply written, and this many blank bytes end what was written: trades reading against faults.
const BLANK_STREAK: usize = 32 << 10;
/// A shorter middle is read through: trades that against a system call.
const LEAST_DISCARDED: usize = 128 << 10;
/// Or this, in a huge page, which the call would split.
const LEAST_DISCARDED_OF_HUGE: usize = 2 * HUGE_PAGE;
/// The most that is cleared at each end. It bounds what an old buffer's pages add to a new, sparse table.
pub(super) const MOST_CLEARED: usize = 16 << 20;

/// Makes a range read as zero, without making resident what its last user left untouched.
///
/// # Safety
/// The caller owns the range, which lies in spans.
#[inline]
pub(crate) unsafe fn zero(range: Range<usize>) {
    // SAFETY: both ask what this function does.
    unsafe {
        // Pages that were decommitted might not be had again.
        if COMMITS || range.len() < BLANK_STREAK { write(range) } else { zero_long(range) }
    }
}

/// As [`zero`], for a long block that is likely to be filled. All that was written from its start stays resident, but
/// the kernel may take what is not written again.
///
/// # Safety
/// As for `zero`.
pub(crate) unsafe fn zero_for_filling(range: Range<usize>) {
    let start = range.start.next_multiple_of(UNIT);
    // SAFETY: every part lies in the caller's range, and a page that the kernel takes reads as zero too.
    unsafe {
        if COMMITS {
            return zero(range);
        }
        write(range.start..start);
        let end = start + clear((start..range.end / UNIT * UNIT).step_by(UNIT), BLANK_STREAK);
        zero(end..range.end);
        let offered = huge_pages::within(start + MOST_CLEARED..end);
        paging::offer(huge_pages::pointer(offered.start), offered.len());
    }
}

/// # Safety
/// As for `zero`.
#[inline(never)]
unsafe fn zero_long(range: Range<usize>) {
    let inside = range.start.next_multiple_of(UNIT)..range.end / UNIT * UNIT;
    // SAFETY: every part lies in the caller's range. Discarded pages stay marked dirty, since they are in use.
    unsafe {
        write(range.start..inside.start);
        write(inside.end..range.end);
        let start = inside.start + clear(inside.clone().step_by(UNIT).take(MOST_CLEARED / UNIT), BLANK_STREAK);
        let end = inside.end - clear((start..inside.end).step_by(UNIT).rev().take(MOST_CLEARED / UNIT), BLANK_STREAK);
        let least = if huge_pages::may_be_huge(start) { LEAST_DISCARDED_OF_HUGE } else { LEAST_DISCARDED };
        let middle = Pages::within(start..end);
        let gone = if middle.len() >= least && pages::discard(middle) { middle.addresses() } else { end..end };
        clear((start..gone.start).step_by(UNIT).chain((gone.end..end).step_by(UNIT)), usize::MAX);
    }
}

/// Zeroes the written ones of some pages, until `streak` bytes in a row are blank. Returns the bytes that it has passed.
///
/// # Safety
/// The caller owns the pages.
unsafe fn clear(pages: impl Iterator<Item = usize>, streak: usize) -> usize {
    let (mut passed, mut blank) = (0, 0);
    for page in pages {
        passed += UNIT;
        // SAFETY: the page is the caller's.
        unsafe {
            if is_blank(page) {
                blank += UNIT;
            } else {
                write(page..page + UNIT);
                blank = 0;
            }
        }
        if blank >= streak {
            break;
        }
    }
    passed
}

/// # Safety
/// The caller owns the range.
#[inline]
unsafe fn write(range: Range<usize>) {
    if !range.is_empty() {
        // SAFETY: the caller's promise.
        unsafe { ptr::with_exposed_provenance_mut::<u8>(range.start).write_bytes(0, range.len()) };
    }
}

/// Reading an untouched page costs no memory.
///
/// # Safety
/// The caller owns the page.
pub(super) unsafe fn is_blank(page: usize) -> bool {
    const LINE: usize = 8;
    let words = ptr::with_exposed_provenance::<u64>(page);
    // SAFETY: the word is in the page. Volatile, since the program may have left it uninitialised.
    let word = |index: usize| unsafe { words.add(index).read_volatile() };
    (0..UNIT / size_of::<u64>())
        .step_by(LINE)
        .all(|line| (line..line + LINE).fold(0, |any, index| any | word(index)) == 0)
}
