//! Requests on their way down, each shown to sampling once.

use core::ptr::NonNull;

use super::block::Found;
use super::{Contents, lists, resize, sampling, serve};
use crate::arena::{Class, Front};
use crate::reclaim::Caller;
use crate::thread;

/// The fast path: takes a block from this thread's `front`, if the list of `class` has one. It holds `size` bytes.
#[inline(always)]
pub(super) fn pop(front: &Front, class: Class, size: usize, contents: Contents) -> Option<NonNull<u8>> {
    let block = lists::pop(front, class)?;
    // SAFETY: only its owner gets a block from a front. The block is ours, and holds `size` bytes.
    Some(unsafe {
        if sampling::reaches_point(front, size) { sampled(block, size, contents) } else { contents.fill(block, size) }
    })
}

/// # Safety
/// As for `Contents::fill`.
#[cold]
#[inline(never)]
unsafe extern "C" fn sampled(block: NonNull<u8>, size: usize, contents: Contents) -> NonNull<u8> {
    sampling::note_point(block, size);
    // If the compiler knew the result, a fast path would keep the block in a saved register, and not jump here.
    // SAFETY: the caller's promise.
    core::hint::black_box(unsafe { contents.fill(block, size) })
}

/// The second fast path: takes a larger block from a list, unless that needs more work.
#[inline(always)]
pub(super) fn pop_large(size: usize, align: usize, contents: Contents) -> Option<NonNull<u8>> {
    let block = (contents == Contents::Any).then(|| lists::pop_large(size, align, Contents::Any))??;
    // SAFETY: as in `pop`.
    Some(unsafe { if sampling::reaches_point(thread::front(), size) { sampled(block, size, contents) } else { block } })
}

/// The second fast path's other half. It changes nothing if it returns false.
///
/// # Safety
/// The caller gives up the block, on success.
#[inline(always)]
pub(super) unsafe fn push_large(block: NonNull<u8>) -> bool {
    // SAFETY: the caller's promise.
    !sampling::may_be_near_sample(thread::front(), block.as_ptr()) && unsafe { lists::push_large(block) }
}

/// Serves any request. `size` is not zero.
#[inline(never)]
pub(super) extern "C" fn alloc(size: usize, align: usize, contents: Contents) -> Option<NonNull<u8>> {
    let block = sampling::with_retries(size, || serve::alloc(size, align, contents))?;
    sampling::note_alloc(block, size);
    Some(block)
}

/// Frees a block of any tier.
///
/// # Safety
/// The caller gives up the block.
#[inline]
pub(super) unsafe fn free(found: Found, caller: Caller) {
    sampling::note_free(found.block);
    // SAFETY: the caller's promise.
    unsafe { serve::free(found, caller) }
}

/// Resizes a block of any tier, whose first `size` bytes matter. `size_of` says what the result counts for.
///
/// # Safety
/// The caller owns the block, which has this alignment, and uses only the result on success.
#[inline]
pub(super) unsafe fn resize(
    found: Found,
    size: usize,
    align: usize,
    new_size: usize,
    size_of: impl FnOnce(NonNull<u8>) -> usize,
) -> Option<NonNull<u8>> {
    // SAFETY: the caller's promise.
    sampling::follow(found.block, size, new_size, || unsafe { resize::resize(found, size, align, new_size) }, size_of)
}
