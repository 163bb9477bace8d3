//! Where the profiler sees the program's blocks.

use core::ptr::NonNull;

/// Whether a request whose last byte is at this offset must leave the fast paths, to be seen here.
#[inline(always)]
pub(super) fn diverts(_last_byte: usize) -> bool {
    false
}

/// A slow path has handed out a block. No lock is held.
#[inline(always)]
pub(super) fn note_alloc(_block: NonNull<u8>, _size: usize) {}

/// A slow path is about to free or resize a block. No lock is held.
#[inline(always)]
pub(super) fn note_free(_block: NonNull<u8>) {}
