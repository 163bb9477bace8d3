//! Requests that go to the system's allocator, once avalloc has [stepped aside](crate::lifecycle::aside).
//!
//! `measure` still counts those that have a layout. All is inlined, to keep a checker's stacks short.

use core::ptr::NonNull;

use super::Contents;
use crate::lifecycle::aside;
use crate::os::malloc::Malloc;
use crate::{region, thread, usage};

/// The system's allocator, if this block is its own.
#[inline]
pub(super) fn owner_of(block: NonNull<u8>) -> Option<&'static Malloc> {
    aside::system().filter(|_| region::lookup(block.addr().get()).kind() == region::Kind::NONE)
}

#[inline(always)]
pub(super) fn alloc(system: &Malloc, size: usize, align: usize, contents: Contents) -> Option<NonNull<u8>> {
    let block = system.alloc(size, align, contents == Contents::Zeroes)?;
    if thread::is_diverted() {
        usage::count_alloc(size);
    }
    Some(block)
}

/// # Safety
/// As for `sized::dealloc`, and the block is the system's.
#[inline(always)]
pub(super) unsafe fn dealloc(system: &Malloc, block: NonNull<u8>, size: usize) {
    if thread::is_diverted() {
        usage::count_free(size);
    }
    // SAFETY: the caller's promise.
    unsafe { system.free(block) }
}

/// # Safety
/// As for `sized::realloc`, and the block is the system's.
#[inline(always)]
pub(super) unsafe fn realloc(
    system: &Malloc,
    block: NonNull<u8>,
    size: usize,
    align: usize,
    new_size: usize,
) -> Option<NonNull<u8>> {
    // SAFETY: the caller's promise.
    let resized = unsafe { system.realloc(block, size, align, new_size) }?;
    if thread::is_diverted() {
        usage::count_realloc(size, new_size);
    }
    Some(resized)
}
