//! `Avalloc`, as Rust's global allocator.

use core::alloc::{GlobalAlloc, Layout};
use core::ptr::{self, NonNull};

use super::{heap, resize};
use crate::Avalloc;

#[inline(always)]
fn or_null(block: Option<NonNull<u8>>) -> *mut u8 {
    block.map_or(ptr::null_mut(), NonNull::as_ptr)
}

// SAFETY: blocks fit their layouts and never overlap, and nothing here unwinds.
unsafe impl GlobalAlloc for Avalloc {
    #[inline(always)]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        or_null(heap::alloc(layout.size(), layout.align()))
    }

    #[inline(always)]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        or_null(heap::alloc_zeroed(layout.size(), layout.align()))
    }

    #[inline(always)]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { heap::dealloc(NonNull::new_unchecked(block), layout.size(), layout.align()) }
    }

    #[inline(always)]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        // SAFETY: the caller's promise.
        or_null(unsafe { resize::realloc(NonNull::new_unchecked(block), layout.size(), layout.align(), new_size) })
    }
}
