//! The only caller of libc. Nothing here unwinds, and `errno` is left as it was found.

pub(crate) mod chain;
pub(crate) mod env;
pub(crate) mod file;
pub(crate) mod memory;
pub(crate) mod process;
mod stderr;
pub(crate) mod thread;

use core::sync::atomic::AtomicPtr;
use core::time::Duration;

pub(crate) use stderr::{keep_stderr, restore_stderr, write_stderr};

pub(crate) fn errno() -> i32 {
    // SAFETY: libc gives each thread a valid errno location.
    unsafe { *libc::__errno_location() }
}

pub(crate) fn set_errno(value: i32) {
    // SAFETY: as in `errno`.
    unsafe { *libc::__errno_location() = value }
}

/// Runs `call` and restores `errno`, which `free` and a successful `malloc` must not change.
pub(crate) fn keeping_errno<T>(call: impl FnOnce() -> T) -> T {
    let saved = errno();
    let result = call();
    set_errno(saved);
    result
}

/// Monotonic time, to within a scheduler tick.
pub(crate) fn coarse_now() -> Duration {
    read_clock(libc::CLOCK_MONOTONIC_COARSE)
}

fn read_clock(clock: libc::clockid_t) -> Duration {
    // SAFETY: all zeroes is a valid `timespec`.
    let mut time: libc::timespec = unsafe { core::mem::zeroed() };
    // SAFETY: `time` is writable. A failure leaves it zero, which only delays purging.
    keeping_errno(|| unsafe { libc::clock_gettime(clock, &mut time) });
    Duration::from_secs(time.tv_sec as u64) + Duration::from_nanos(time.tv_nsec as u64)
}
