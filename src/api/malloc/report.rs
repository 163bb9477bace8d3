//! The calls about the heap as a whole.

use core::ffi::c_int;

use crate::api::{stats, trim};
use crate::os;

/// glibc's `struct mallinfo`, of `int`, and its `struct mallinfo2`, of `size_t`.
///
/// Every block counts as in an arena, so `arena = uordblks + fordblks` is the whole heap.
#[derive(Default)]
#[repr(C)]
pub struct Mallinfo<Count> {
    arena: Count,
    ordblks: Count,
    smblks: Count,
    hblks: Count,
    hblkhd: Count,
    usmblks: Count,
    fsmblks: Count,
    uordblks: Count,
    fordblks: Count,
    keepcost: Count,
}

fn describe<Count: Default>(convert: fn(usize) -> Count) -> Mallinfo<Count> {
    let stats = stats();
    let held = stats.resident_bytes.max(stats.live_bytes);
    let free = held - stats.live_bytes;
    Mallinfo {
        arena: convert(held),
        uordblks: convert(stats.live_bytes),
        fordblks: convert(free),
        fsmblks: convert(stats.cached_bytes.min(free)),
        keepcost: convert(stats.purgeable_bytes),
        ..Mallinfo::default()
    }
}

/// The statistics under glibc's names.
pub fn mallinfo2() -> Mallinfo<usize> {
    describe(|bytes| bytes)
}

/// As [`mallinfo2`], with each figure capped at what an `int` holds.
pub fn mallinfo() -> Mallinfo<c_int> {
    describe(|bytes| bytes.try_into().unwrap_or(c_int::MAX))
}

/// Prints the statistics to standard error.
pub fn malloc_stats() {
    os::write_stderr(format_args!("avalloc: process {}\n{}\n", os::process::id(), stats()));
}

/// Gives all unused memory back, with no padding kept. Returns 1 if there was any.
pub fn malloc_trim(_pad: usize) -> c_int {
    (trim() > 0).into()
}

/// Changes nothing, since the parameters tune glibc's own design. It reports success, as glibc does
/// for a parameter that it does not know, because some programs stop otherwise.
pub fn mallopt(_parameter: c_int, _value: c_int) -> c_int {
    1
}
