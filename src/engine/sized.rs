//! The heap for callers that keep the layout, as Rust does. Each fast path has its slow twins below it.
//!
//! Those are `extern "C"`, so that a fast path needs no landing pad, and can jump to them.

use core::ptr::NonNull;

use super::block::Found;
use super::{Contents, diverted, guarded, last_thread, lists, resize, sampling, serve, system, watched};
use crate::arena::{Class, Front};
use crate::lifecycle::aside;
use crate::reclaim::Caller;
use crate::thread;

/// `front` is this thread's, here and below.
#[inline(always)]
pub(crate) fn alloc(front: &Front, size: usize, align: usize) -> Option<NonNull<u8>> {
    alloc_with(front, size, align, Contents::Any)
}

#[inline(always)]
pub(crate) fn alloc_zeroed(front: &Front, size: usize, align: usize) -> Option<NonNull<u8>> {
    alloc_with(front, size, align, Contents::Zeroes)
}

#[inline(always)]
fn alloc_with(front: &Front, size: usize, align: usize, contents: Contents) -> Option<NonNull<u8>> {
    match Class::small(size, align).and_then(|class| watched::pop(front, class, size, align, contents)) {
        Some(block) => Some(block),
        None => alloc_large(size, align, contents),
    }
}

#[cold]
#[inline(never)]
extern "C" fn alloc_large(size: usize, align: usize, contents: Contents) -> Option<NonNull<u8>> {
    match watched::pop_large(size, align, contents) {
        Some(block) => Some(block),
        None => alloc_unlisted(size, align, contents),
    }
}

#[inline(never)]
extern "C" fn alloc_unlisted(size: usize, align: usize, contents: Contents) -> Option<NonNull<u8>> {
    if let Some(system) = aside::system_for_new_block() {
        return system::alloc(system, size, align, contents);
    }
    if thread::is_diverted() { diverted::alloc(size, align, contents) } else { watched::alloc(size, align, contents) }
}

/// # Safety
/// The caller gives up the block, which was last allocated or resized with this size and alignment.
#[inline(always)]
pub(crate) unsafe fn dealloc(front: &Front, block: NonNull<u8>, size: usize, align: usize) {
    // SAFETY: the block is given up, and its layout names a class that it can serve.
    unsafe {
        match Class::small(size, align) {
            Some(class)
                if !sampling::may_be_near_sample(front, block.as_ptr()) && Found::needs_no_check(block, class) =>
            {
                if !lists::push(front, block, class) {
                    dealloc_refused(block, size, class);
                }
            }
            _ => dealloc_large(block, size, align),
        }
    }
}

/// # Safety
/// As for `serve::overflow`.
#[cold]
#[inline(never)]
unsafe extern "C" fn dealloc_refused(block: NonNull<u8>, size: usize, class: Class) {
    // SAFETY: each asks what this function does.
    unsafe {
        if let Some(system) = system::owner_of(block) {
            system::dealloc(system, block, size)
        } else if thread::is_diverted() {
            diverted::dealloc_refused(block, size, class)
        } else {
            serve::overflow(block, class, Caller::Unlocked)
        }
    }
}

/// # Safety
/// As for `dealloc`.
#[inline(never)]
unsafe extern "C" fn dealloc_large(block: NonNull<u8>, size: usize, align: usize) {
    // SAFETY: the block is given up, to one of the two.
    unsafe {
        if !watched::push_large(block) {
            dealloc_unlisted(block, size, align);
        }
    }
}

/// # Safety
/// As for `dealloc`.
#[inline(never)]
unsafe extern "C" fn dealloc_unlisted(block: NonNull<u8>, size: usize, align: usize) {
    // SAFETY: the block is given up, to one of them.
    unsafe {
        if let Some(system) = system::owner_of(block) {
            return system::dealloc(system, block, size);
        }
        if thread::is_diverted() {
            return diverted::dealloc(block, size, align);
        }
        if !watched::free_if_guarded(block) {
            watched::free(Found::with_layout(block, size, align), Caller::Unlocked);
        }
    }
}

/// # Safety
/// The caller owns the block, which has this size and alignment, and uses only the result on success.
#[inline(always)]
pub(crate) unsafe fn realloc(block: NonNull<u8>, size: usize, align: usize, new_size: usize) -> Option<NonNull<u8>> {
    // SAFETY: each call asks what this function does, and the classes are those of the two sizes.
    unsafe {
        let (Some(class), Some(new_class)) = (Class::small(size, align), Class::small(new_size, align)) else {
            return realloc_unlisted(block, size, align, new_size);
        };
        if sampling::is_watching() {
            return realloc_watched(block, size, align, new_size, class, new_class);
        }
        match realloc_small(block, class, new_class, size.min(new_size)) {
            Some(resized) => Some(resized),
            None => realloc_unlisted(block, size, align, new_size),
        }
    }
}

/// Resizes a small block, whose first `len` bytes matter, unless that takes a slow path.
///
/// # Safety
/// The caller owns the block, which can serve `class`, and uses only the result on success. Both
/// classes hold `len` bytes, more than none.
#[inline(always)]
unsafe fn realloc_small(block: NonNull<u8>, class: Class, new_class: Class, len: usize) -> Option<NonNull<u8>> {
    if class == new_class {
        // No closed list would stop a diverted thread here, nor one with a block of the system's.
        return (!thread::front().is_stand_in && !last_thread::is_alone() && Found::needs_no_check(block, class))
            .then_some(block);
    }
    // SAFETY: both blocks are ours, and hold `len` bytes.
    lists::pop(thread::front(), new_class).map(|new| unsafe { resize::move_small(block, class, new, len) })
}

/// The fast path, while blocks are sampled.
///
/// # Safety
/// As for `realloc`, and the classes are those of the two sizes.
#[inline(never)]
unsafe extern "C" fn realloc_watched(
    block: NonNull<u8>,
    size: usize,
    align: usize,
    new_size: usize,
    class: Class,
    new_class: Class,
) -> Option<NonNull<u8>> {
    let front = thread::front();
    let is_plain =
        !sampling::may_be_near_sample(front, block.as_ptr()) && !guarded::may_be_due(new_size.saturating_sub(size));
    // SAFETY: as in `realloc`.
    unsafe {
        match is_plain.then(|| realloc_small(block, class, new_class, size.min(new_size))).flatten() {
            Some(resized) => Some(sampling::note_growth(front, resized, size, new_size)),
            None => realloc_unlisted(block, size, align, new_size),
        }
    }
}

/// # Safety
/// As for `realloc`.
#[inline(never)]
unsafe extern "C" fn realloc_unlisted(
    block: NonNull<u8>,
    size: usize,
    align: usize,
    new_size: usize,
) -> Option<NonNull<u8>> {
    // SAFETY: each asks what this function does.
    unsafe {
        if let Some(system) = system::owner_of(block) {
            return system::realloc(system, block, size, align, new_size);
        }
        if thread::is_diverted() {
            return diverted::realloc(block, size, align, new_size);
        }
        watched::realloc(block, size, align, new_size)
    }
}
