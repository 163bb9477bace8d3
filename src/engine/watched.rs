//! Requests on their way down, each shown to sampling once.

use core::ptr::NonNull;

use super::block::Found;
use super::{Contents, guarded, lists, resize, sampling, serve};
use crate::arena::{Class, Front};
use crate::heap::MIN_ALIGN;
use crate::reclaim::Caller;
use crate::thread;

/// The fast path: takes a block from this thread's `front`, if the list of `class` has one. It holds `size` bytes.
#[inline(always)]
pub(super) fn pop(front: &Front, class: Class, size: usize, align: usize, contents: Contents) -> Option<NonNull<u8>> {
    let block = lists::pop(front, class)?;
    // SAFETY: only its owner gets a block from a front. The block is ours, and holds `size` bytes.
    Some(unsafe {
        if sampling::reaches_point(front, size) {
            sampled(block, size, align, contents)
        } else {
            contents.fill(block, size)
        }
    })
}

/// As [`pop`], for C's `calloc`: all of the block's usable size is zeroed.
#[inline(always)]
pub(super) fn pop_zeroed_to_end(front: &Front, class: Class, size: usize) -> Option<NonNull<u8>> {
    let block = lists::pop(front, class)?;
    // SAFETY: as in `pop`, and the block is of this class.
    Some(unsafe {
        let block = Contents::Zeroes.fill(block, class.size());
        if sampling::reaches_point(front, size) { sampled(block, size, MIN_ALIGN, Contents::Zeroes) } else { block }
    })
}

/// # Safety
/// The block is new, and is the caller's. It holds `size` bytes.
#[cold]
#[inline(never)]
unsafe extern "C" fn sampled(block: NonNull<u8>, size: usize, align: usize, contents: Contents) -> NonNull<u8> {
    // SAFETY: nobody has seen the block.
    let give_back = |_: &_| unsafe { serve::free(Found::live(block), Caller::MaybeLibc) };
    let block = guarded::alloc_if_due(size, align, 0).inspect(give_back).unwrap_or(block);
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
    Some(unsafe {
        if sampling::reaches_point(thread::front(), size) { sampled(block, size, align, contents) } else { block }
    })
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
    let block = match guarded::alloc_if_due(size, align, size) {
        // SAFETY: the block is ours, and holds `size` bytes.
        Some(block) => unsafe { contents.fill(block, size) },
        None => sampling::with_retries(size, || serve::alloc(size, align, contents))?,
    };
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

/// Frees a block if it is guarded, and returns whether it was.
///
/// # Safety
/// The caller gives up the block, on success.
#[inline(always)]
pub(super) unsafe fn free_if_guarded(block: NonNull<u8>) -> bool {
    guarded::is_guarded(block) && {
        sampling::note_free(block);
        // SAFETY: the caller's promise.
        unsafe { guarded::free(block) };
        true
    }
}

/// Resizes a guarded block, whose alignment this is. It always moves, so that a stale pointer faults.
///
/// # Safety
/// The caller owns the block, and uses only the result on success.
#[cold]
pub(super) unsafe fn resize_guarded(block: NonNull<u8>, align: usize, new_size: usize) -> Option<NonNull<u8>> {
    let size = guarded::size_of(block)?;
    let new = alloc(new_size, align, Contents::Any)?;
    // SAFETY: both blocks hold what is copied, and the old one is then given up.
    unsafe {
        block.copy_to_nonoverlapping(new, size.min(new_size));
        free_if_guarded(block);
    }
    Some(new)
}

/// As [`resize`], for a caller that gives the layout.
///
/// # Safety
/// As for `resize`.
#[inline]
pub(super) unsafe fn realloc(block: NonNull<u8>, size: usize, align: usize, new_size: usize) -> Option<NonNull<u8>> {
    // SAFETY: both ask what this function does.
    unsafe {
        if guarded::is_guarded(block) {
            return resize_guarded(block, align, new_size);
        }
        resize(Found::with_layout(block, size, align), size, align, new_size, |_| new_size)
    }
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
    if let Some(new) = guarded::alloc_if_due(new_size, align, new_size.saturating_sub(size)) {
        // SAFETY: both blocks hold what is copied, and the old one is then given up.
        unsafe {
            found.block.copy_to_nonoverlapping(new, size.min(new_size));
            free(found, Caller::Unlocked);
        }
        sampling::note_alloc(new, new_size);
        return Some(new);
    }
    // SAFETY: the caller's promise.
    sampling::follow(found.block, size, new_size, || unsafe { resize::resize(found, size, align, new_size) }, size_of)
}
