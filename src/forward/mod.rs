//! `Avalloc` where the allocator is not supported: it forwards to the system's.

use std::alloc::{GlobalAlloc, Layout, System};

use crate::{Avalloc, DetailedStats, Headroom, Stats, usage};

#[cfg(feature = "budget")]
pub(crate) mod budget;
mod divert;
#[cfg(feature = "profile")]
pub mod profile;
pub mod settings;

pub(crate) use divert::divert;

/// Says where the heap's memory is: on this platform, every figure is zero.
pub fn stats() -> Stats {
    Stats::default()
}

/// As [`stats`], with no size classes and no arenas.
pub fn detailed_stats() -> DetailedStats {
    DetailedStats::default()
}

/// Says how near the process is to a memory limit: on this platform, none is known.
pub fn headroom() -> Option<Headroom> {
    None
}

/// Gives unused memory back, and returns how many bytes that was: on this platform, none.
pub fn trim() -> usize {
    0
}

/// Counts a request that gave `block`, if it succeeded and this thread is measured.
#[inline]
fn counted(block: *mut u8, count: impl FnOnce()) -> *mut u8 {
    if divert::is_diverted() && !block.is_null() {
        count();
    }
    block
}

// SAFETY: every method passes its caller's promises on to `System`.
unsafe impl GlobalAlloc for Avalloc {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's contract is `System`'s.
        counted(unsafe { System.alloc(layout) }, || usage::count_alloc(layout.size()))
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's contract is `System`'s.
        counted(unsafe { System.alloc_zeroed(layout) }, || usage::count_alloc(layout.size()))
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        counted(block, || usage::count_free(layout.size()));
        // SAFETY: the caller's contract is `System`'s.
        unsafe { System.dealloc(block, layout) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        // SAFETY: the caller's contract is `System`'s.
        counted(unsafe { System.realloc(block, layout, new_size) }, || usage::count_realloc(layout.size(), new_size))
    }
}

/// The C library calls this, and gets this far only in a build for a checker.
#[doc(hidden)]
#[macro_export]
macro_rules! __export_malloc {
    () => {
        compile_error!("the C library cannot be built with a sanitizer, which has its own malloc; build it without");
    };
}
