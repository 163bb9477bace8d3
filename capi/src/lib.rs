//! avalloc as a C library: `malloc` and its family, and the calls that `avalloc.h` declares.
//!
//! It is empty on systems where avalloc only forwards to the system's allocator.
#![cfg(all(
    target_os = "linux",
    any(target_arch = "x86_64", target_arch = "aarch64"),
    target_pointer_width = "64",
    any(target_env = "gnu", target_env = "musl"),
))]

mod labels;
mod math;
mod operators;
mod profile;
mod stats;
mod unwinder;

use std::ptr::NonNull;

avalloc::__export_malloc!();

#[global_allocator]
static ALLOCATOR: avalloc::Avalloc = avalloc::Avalloc;

/// Gives all unused memory back to the system, and returns how many bytes that was.
#[unsafe(no_mangle)]
extern "C" fn avalloc_trim() -> usize {
    avalloc::trim()
}

/// Moves a block to a fuller page if that pays, and returns where it is now.
///
/// # Safety
/// `block` is null, or the caller owns it and uses only the result.
#[unsafe(no_mangle)]
unsafe extern "C" fn avalloc_relocate(block: Option<NonNull<u8>>) -> Option<NonNull<u8>> {
    // SAFETY: the caller's promise.
    block.map(|block| unsafe { avalloc::__internal::relocate(block) })
}
