//! The one function of glibc 2.35 that gcc's unwinder calls. `build.rs` sends the shared library's calls here, so
//! that it loads wherever a plain Rust program from the same machine does.

use std::ffi::c_int;

core::arch::global_asm!(".hidden __wrap__dl_find_object");

/// The start of `struct dl_find_object`.
#[repr(C)]
struct Found {
    flags: u64,
    start: usize,
    end: usize,
    link_map: usize,
    unwind_index: usize,
}

#[unsafe(no_mangle)]
extern "C" fn __wrap__dl_find_object(address: usize, found: &mut std::mem::MaybeUninit<Found>) -> c_int {
    let Some((addresses, unwind_index)) = avalloc::__internal::object_containing(address) else { return -1 };
    found.write(Found { flags: 0, start: addresses.start, end: addresses.end, link_map: 0, unwind_index });
    0
}
