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
/// The stack that a call may take.
pub const MOST_STACK: usize = if cfg!(debug_assertions) { 8 << 10 } else { 2560 };

pub fn malloc(size: usize) -> *mut u8 {
    sizeless::alloc(size, 1).map_or(ptr::null_mut(), NonNull::as_ptr)
}

pub fn calloc(size: usize) -> *mut u8 {
    sizeless::alloc_zeroed(size).map_or(ptr::null_mut(), NonNull::as_ptr)
}

/// # Safety
/// The caller gives up the block.
#[cfg(feature = "hardened")]
pub unsafe fn free_sized(block: *mut u8, size: usize) {
    // SAFETY: the caller's promise.
    unsafe { sizeless::free_sized(block, size, 1) }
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

#[cfg_attr(not(target_env = "gnu"), allow(dead_code))]
pub fn cached_bytes() -> usize {
    avalloc::stats().cached_bytes
}

pub fn turn_the_reclaimer_off() {
    assert!(settings::set_reclaimer(settings::Reclaimer::Off));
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
    assert_eq!(settings::source(), Source::Sbrk);
}

/// # Safety
/// The block is live.
pub unsafe fn usable_size(block: *mut u8) -> usize {
    // SAFETY: the caller's promise.
    unsafe { sizeless::usable_size(NonNull::new(block).unwrap()) }
}

pub fn report() {
    std::hint::black_box(avalloc::stats());
}
