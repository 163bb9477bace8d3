//! Reservations. Windows releases only whole ones, and no call may reach from one into the next.

use core::ops::Range;
use core::ptr::{self, NonNull};

use windows_sys::Win32::System::Memory::{
    MEM_COMMIT, MEM_RELEASE, MEM_RESERVE, MEM_RESET, MEMORY_BASIC_INFORMATION, PAGE_READWRITE, VirtualAlloc,
    VirtualFree, VirtualQuery, VirtualUnlock,
};

use super::keeping_errno;

pub(crate) const CAN_REMAP: bool = false;

#[inline]
pub(crate) fn page_size() -> usize {
    4 << 10
}

/// Neighbouring reservations merge into one span, so all of them share exposed provenance.
///
/// # Safety
/// Whatever `action` asks for. The address zero leaves the choice to the system.
pub(super) unsafe fn allocate(address: usize, len: usize, action: u32) -> Option<NonNull<u8>> {
    // SAFETY: the caller's promise.
    let start =
        keeping_errno(|| unsafe { VirtualAlloc(ptr::without_provenance(address), len, action, PAGE_READWRITE) });
    NonNull::new(ptr::with_exposed_provenance_mut(start.expose_provenance()))
}

/// # Safety
/// The range is ours and nothing uses it.
pub(super) unsafe fn free(address: usize, len: usize, action: u32) -> bool {
    // SAFETY: the caller's promise.
    keeping_errno(|| unsafe { VirtualFree(ptr::with_exposed_provenance_mut(address), len, action) }) != 0
}

/// Describes the pages from `address` on that are in one reservation and one state. All zeroes if there are none.
pub(super) fn query(address: usize) -> MEMORY_BASIC_INFORMATION {
    let mut pages = MEMORY_BASIC_INFORMATION::default();
    // SAFETY: `pages` is writable, and of that size.
    keeping_errno(|| unsafe { VirtualQuery(ptr::without_provenance(address), &mut pages, size_of_val(&pages)) });
    pages
}

/// A range of ours, cut wherever the reservation or the pages' state changes, with each piece's description.
pub(super) fn pieces(mut rest: Range<usize>) -> impl Iterator<Item = (Range<usize>, MEMORY_BASIC_INFORMATION)> {
    core::iter::from_fn(move || {
        let pages = (!rest.is_empty()).then(|| query(rest.start))?;
        let piece = rest.start..rest.end.min(rest.start + pages.RegionSize.max(page_size()));
        rest.start = piece.end;
        Some((piece, pages))
    })
}

/// Maps `len` zeroed bytes, which are committed.
pub(crate) fn map(len: usize) -> Option<NonNull<u8>> {
    // SAFETY: a reservation at an address of the system's choice disturbs nothing.
    unsafe { allocate(0, len, MEM_RESERVE | MEM_COMMIT) }
}

/// The part of a range of ours that `unmap` takes: the whole reservations in it.
pub(crate) fn unmappable(range: Range<usize>) -> Range<usize> {
    let first = pieces(range.clone()).find(|(piece, pages)| pages.AllocationBase.addr() == piece.start);
    let Some((first, _)) = first else { return range.start..range.start };
    let last = query(range.end - 1).AllocationBase;
    first.start..if query(range.end).AllocationBase == last { last.addr() } else { range.end }
}

/// Releases the reservations that start in the range. That cannot fail.
///
/// # Safety
/// The range is whole reservations of ours, and nothing uses it.
pub(crate) unsafe fn unmap(start: NonNull<u8>, len: usize) -> bool {
    let (start, mut end) = (start.addr().get(), start.addr().get() + len);
    // From the end down, so that no address is asked about after another thread may have got it.
    while end > start {
        end = query(end - 1).AllocationBase.addr();
        // SAFETY: the caller's promise.
        unsafe { free(end, 0, MEM_RELEASE) };
    }
    true
}

/// # Safety
/// As for [`unmap`].
pub(crate) unsafe fn abandon(start: NonNull<u8>, len: usize) {
    // SAFETY: the caller's promise.
    unsafe { unmap(start, len) };
}

/// No range is ever left over.
pub(crate) fn unmap_strays() {}

/// Takes pages of a [`map`] out of the working set. They stay usable, and need not read as zero.
///
/// # Safety
/// The range is ours and nothing needs its contents.
pub(crate) unsafe fn discard(start: NonNull<u8>, len: usize) -> bool {
    // SAFETY: the caller's promise. Unlocking pages that are not locked fails, and evicts them.
    unsafe {
        allocate(start.addr().get(), len, MEM_RESET);
        keeping_errno(|| VirtualUnlock(start.as_ptr().cast(), len));
    }
    false
}

pub(crate) unsafe fn remap(_: NonNull<u8>, _len: usize, _new_len: usize) -> Option<NonNull<u8>> {
    None
}

pub(crate) unsafe fn move_pages(
    _: NonNull<u8>,
    _len: usize,
    _target: NonNull<u8>,
) -> Result<(), crate::os::memory::Unmoved> {
    Err(crate::os::memory::Unmoved::Wholly)
}

pub(crate) fn probe_kernel() {}

pub(crate) fn allow_huge_pages(_: NonNull<u8>, _len: usize, _allow: bool) -> bool {
    false
}

pub(crate) unsafe fn move_break(_change: isize) -> Option<NonNull<u8>> {
    None
}
