//! avalloc as the tests in `faults` see it here: the global allocator.

use std::ptr::{self, NonNull};

use avalloc::__internal::sizeless;
pub use avalloc::__internal::sizeless::free;
use avalloc::settings::{self, Source};

pub use crate::support::child as command;

/// Whether Rust's layouts reach avalloc.
#[cfg(feature = "hardened")]
pub const SEES_LAYOUTS: bool = true;
/// Whether libc's own requests do.
pub const IS_MALLOC: bool = cfg!(feature = "override");

pub fn malloc(size: usize) -> *mut u8 {
    sizeless::alloc(size, 1).map_or(ptr::null_mut(), NonNull::as_ptr)
}

pub fn trim() {
    avalloc::trim();
}

pub fn check_heap() {
    avalloc::__internal::check_heap().unwrap();
}

pub fn live_bytes() -> usize {
    avalloc::stats().live_bytes
}

pub fn mapped_bytes() -> usize {
    avalloc::stats().mapped_bytes
}

/// # Safety
/// The process has one thread.
#[cfg_attr(not(target_env = "gnu"), allow(dead_code))]
pub unsafe fn use_the_break() {
    // SAFETY: the caller's promise.
    unsafe { settings::set_source(Source::Sbrk) };
}

/// # Safety
/// The block is live.
#[cfg(feature = "hardened")]
pub unsafe fn usable_size(block: *mut u8) -> usize {
    // SAFETY: the caller's promise.
    unsafe { sizeless::usable_size(NonNull::new(block).unwrap()) }
}
