//! `Avalloc` as an allocator-api2 `Allocator`, for single collections.

use core::alloc::{GlobalAlloc, Layout};
use core::ptr::{self, NonNull};

use allocator_api2::alloc::{AllocError, Allocator};

use crate::Avalloc;

type Outcome = Result<NonNull<[u8]>, AllocError>;

/// Calls `alloc`, unless the layout needs no memory.
#[inline]
fn obtain(layout: Layout, alloc: impl FnOnce() -> *mut u8) -> Outcome {
    let block = if layout.size() == 0 { ptr::without_provenance_mut(layout.align()) } else { alloc() };
    NonNull::new(ptr::slice_from_raw_parts_mut(block, layout.size())).ok_or(AllocError)
}

impl Avalloc {
    /// # Safety
    /// As for `Allocator::grow` or `Allocator::shrink`.
    #[inline]
    unsafe fn reallocate(&self, block: NonNull<u8>, old: Layout, new: Layout) -> Outcome {
        // SAFETY: the caller's promise, and `realloc` gets no empty layout.
        unsafe {
            if old.align() == new.align() && old.size() != 0 && new.size() != 0 {
                return obtain(new, || self.realloc(block.as_ptr(), old, new.size()));
            }
            let moved = self.allocate(new)?;
            block.copy_to_nonoverlapping(moved.cast(), old.size().min(new.size()));
            self.deallocate(block, old);
            Ok(moved)
        }
    }
}

// SAFETY: all values of `Avalloc` are one heap, which never ends. Each block is exactly as long as
// its layout, so only that layout fits it.
unsafe impl Allocator for Avalloc {
    #[inline]
    fn allocate(&self, layout: Layout) -> Outcome {
        // SAFETY: `obtain` passes no empty layout on.
        obtain(layout, || unsafe { self.alloc(layout) })
    }

    #[inline]
    fn allocate_zeroed(&self, layout: Layout) -> Outcome {
        // SAFETY: as in `allocate`.
        obtain(layout, || unsafe { self.alloc_zeroed(layout) })
    }

    #[inline]
    unsafe fn deallocate(&self, block: NonNull<u8>, layout: Layout) {
        if layout.size() != 0 {
            // SAFETY: the caller's promise.
            unsafe { self.dealloc(block.as_ptr(), layout) }
        }
    }

    #[inline]
    unsafe fn grow(&self, block: NonNull<u8>, old: Layout, new: Layout) -> Outcome {
        // SAFETY: the caller's promise.
        unsafe { self.reallocate(block, old, new) }
    }

    #[inline]
    unsafe fn shrink(&self, block: NonNull<u8>, old: Layout, new: Layout) -> Outcome {
        // SAFETY: the caller's promise.
        unsafe { self.reallocate(block, old, new) }
    }
}
