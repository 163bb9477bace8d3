//! Linux on x86-64 and aarch64, with glibc or musl.
//!
//! Whatever runs under one of avalloc's locks goes straight to the kernel. The calls that need libc
//! say so, and may come back into the allocator.

mod checkers;
pub(super) mod clock;
mod descriptor;
pub(super) mod env;
pub(super) mod file;
pub(super) mod fork;
pub(super) mod glibc;
pub(super) mod heap;
pub(super) mod loader;
pub(super) mod malloc;
pub(super) mod memory;
pub(super) mod paging;
pub(super) mod process;
#[cfg(feature = "profile")]
pub(super) mod profiling;
pub(super) mod spawn;
pub(super) mod stderr;
pub(super) mod stream;
mod syscall;
pub(super) mod thread;
pub(crate) mod tls;
mod weak;

pub(crate) fn set_errno(value: i32) {
    // SAFETY: libc gives each thread a valid errno location.
    unsafe { *libc::__errno_location() = value }
}

/// Runs `call` and restores `errno`, which `free` and a successful `malloc` must not change.
pub(crate) fn keeping_errno<T>(call: impl FnOnce() -> T) -> T {
    let _errno = KeptErrno::new();
    call()
}

/// Restores `errno` when it is dropped.
struct KeptErrno(i32);

impl KeptErrno {
    #[inline]
    fn new() -> Self {
        // SAFETY: as in `set_errno`.
        Self(unsafe { *libc::__errno_location() })
    }
}

impl Drop for KeptErrno {
    #[inline]
    fn drop(&mut self) {
        set_errno(self.0);
    }
}
