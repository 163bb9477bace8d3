//! The hooks of `sampling.rs`, for a build with neither the profiler nor budgets.

use core::ptr::NonNull;

use crate::arena::Front;

#[inline(always)]
pub(super) fn is_watching() -> bool {
    false
}

#[inline(always)]
pub(super) unsafe fn reaches_point(_front: &Front, _bytes: usize) -> bool {
    false
}

#[inline(always)]
pub(super) fn note_point(_block: NonNull<u8>, _size: usize) {}

#[inline(always)]
pub(super) fn with_retries<T>(_added: usize, request: impl Fn() -> Option<T>) -> Option<T> {
    request()
}

#[inline(always)]
pub(super) fn note_alloc(_block: NonNull<u8>, _size: usize) {}

#[inline(always)]
pub(super) fn note_growth(_front: &Front, block: NonNull<u8>, _size: usize, _new_size: usize) -> NonNull<u8> {
    block
}

#[inline(always)]
pub(super) fn may_be_near_sample(_front: &Front, _block: *const u8) -> bool {
    false
}

#[inline(always)]
pub(super) fn note_free(_block: NonNull<u8>) {}

#[inline(always)]
pub(super) fn follow(
    _block: NonNull<u8>,
    _size: usize,
    _wanted: usize,
    resize: impl Fn() -> Option<NonNull<u8>>,
    _size_of: impl FnOnce(NonNull<u8>) -> usize,
) -> Option<NonNull<u8>> {
    resize()
}

pub(super) fn note_relocation(_block: NonNull<u8>, _new: NonNull<u8>) {}

pub(super) struct Moves;

impl Moves {
    pub(super) fn begin() -> Self {
        Self
    }
}

pub(super) fn note_arrival(_block: NonNull<u8>, _size: usize) {}

pub(super) fn note_departure(_block: NonNull<u8>, _size: usize) {}
