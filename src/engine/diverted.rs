//! Every request that a diverted thread makes with a layout comes here, and is counted.
//!
//! Unless the thread is [moving] blocks, it is then served as any other thread's is, and what the allocator
//! itself causes on the way is not counted. C's calls, whose `free` has no size, only take their slow paths.

use core::ptr::NonNull;

use super::block::Found;
use super::{Contents, last_thread, lists, moving, serve, watched};
use crate::arena::Class;
use crate::reclaim::Caller;
use crate::thread::{self, undiverted};
use crate::usage;

#[cold]
#[inline(never)]
pub(super) extern "C" fn alloc(size: usize, align: usize, contents: Contents) -> Option<NonNull<u8>> {
    if last_thread::is_alone() {
        return last_thread::alloc(size, align);
    }
    let serve = || match moving::is_moving() {
        true => moving::alloc(size, align, contents),
        false => watched::alloc(size, align, contents),
    };
    undiverted(serve).inspect(|_| usage::count_alloc(size))
}

/// # Safety
/// As for `sized::dealloc`.
#[cold]
#[inline(never)]
pub(super) unsafe extern "C" fn dealloc(block: NonNull<u8>, size: usize, align: usize) {
    if last_thread::is_alone() {
        return;
    }
    usage::count_free(size);
    // SAFETY: the caller's promise.
    undiverted(|| unsafe {
        if watched::free_if_guarded(block) {
            return;
        }
        let found = Found::with_layout(block, size, align);
        if moving::is_moving() { moving::free(found, size) } else { watched::free(found, Caller::Unlocked) }
    });
}

/// For a small block that has passed the fast path's checks.
///
/// # Safety
/// As for `serve::overflow`.
#[cold]
#[inline(never)]
pub(super) unsafe extern "C" fn dealloc_refused(block: NonNull<u8>, size: usize, class: Class) {
    if last_thread::is_alone() {
        return;
    }
    usage::count_free(size);
    // SAFETY: the caller's promise.
    undiverted(|| unsafe {
        if moving::is_moving() {
            moving::free_checked(block, size);
        } else if !lists::push(thread::front(), block, class) {
            serve::overflow(block, class, Caller::Unlocked);
        }
    });
}

/// # Safety
/// As for `sized::realloc`.
#[cold]
#[inline(never)]
pub(super) unsafe extern "C" fn realloc(
    block: NonNull<u8>,
    size: usize,
    align: usize,
    new_size: usize,
) -> Option<NonNull<u8>> {
    if last_thread::is_alone() {
        // SAFETY: the caller's promise.
        return unsafe { last_thread::realloc(block, size, align, new_size) };
    }
    // SAFETY: the caller's promise.
    undiverted(|| unsafe { watched::realloc(block, size, align, new_size) })
        .inspect(|_| usage::count_realloc(size, new_size))
}
