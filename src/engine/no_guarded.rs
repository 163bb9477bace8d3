//! The hooks of `guarded.rs`, for a build without guard pages.

use core::ptr::NonNull;

#[inline(always)]
pub(super) fn may_be_due(_coming: usize) -> bool {
    false
}

#[inline(always)]
pub(super) fn alloc_if_due(_size: usize, _align: usize, _coming: usize) -> Option<NonNull<u8>> {
    None
}

#[inline(always)]
pub(super) fn is_guarded(_block: NonNull<u8>) -> bool {
    false
}

#[inline(always)]
pub(super) fn size_of(_block: NonNull<u8>) -> Option<usize> {
    None
}

#[inline(always)]
pub(super) unsafe fn free(_block: NonNull<u8>) {}
