//! The calls about the heap as a whole.

use core::ffi::{c_int, c_void};
use core::fmt::{self, Write};

use libc::EINVAL;

use crate::api::{settings, stats, trim};
use crate::os;
use crate::stats::Stats;

/// Returns what the system's function of this name does, if avalloc has stepped aside and there is one.
macro_rules! leave_to_system {
    ($name:literal, fn($($argument:ident: $type:ty),*) -> $result:ty) => {
        if settings::uses_system_allocator() {
            // SAFETY: C gives the name this type, and asks of the caller what avalloc's function does.
            unsafe {
                if let Some(next) = os::malloc::next_definition::<unsafe extern "C" fn($($type),*) -> $result>($name) {
                    return next($($argument),*);
                }
            }
        }
    };
}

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

fn describe<Count: Default>(stats: &Stats, convert: fn(usize) -> Count) -> Mallinfo<Count> {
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
    leave_to_system!(c"mallinfo2", fn() -> Mallinfo<usize>);
    describe(&stats(), |bytes| bytes)
}

/// As [`mallinfo2`], with each figure capped at what an `int` holds.
pub fn mallinfo() -> Mallinfo<c_int> {
    leave_to_system!(c"mallinfo", fn() -> Mallinfo<c_int>);
    describe(&stats(), |bytes| bytes.try_into().unwrap_or(c_int::MAX))
}

/// Prints the statistics to standard error.
pub fn malloc_stats() {
    leave_to_system!(c"malloc_stats", fn() -> ());
    os::write_stderr(format_args!("avalloc: process {}\n{}\n", os::process::id(), stats()));
}

/// Gives all unused memory back, with no padding kept. Returns 1 if there was any.
pub fn malloc_trim(pad: usize) -> c_int {
    leave_to_system!(c"malloc_trim", fn(pad: usize) -> c_int);
    (trim() > 0).into()
}

/// Returns 1 if the heap now does what the parameter asks for. Most tune glibc's own design, and get 0.
pub fn mallopt(parameter: c_int, value: c_int) -> c_int {
    const M_TRIM_THRESHOLD: c_int = -1;
    const M_MMAP_MAX: c_int = -4;
    leave_to_system!(c"mallopt", fn(parameter: c_int, value: c_int) -> c_int);
    let is_honoured = match (parameter, value) {
        // Both are how programs say "keep all that is freed".
        (M_TRIM_THRESHOLD, ..0 | c_int::MAX) => settings::set_purge_delay(None) || settings::purge_delay().is_none(),
        // A new block never has a mapping of its own, so it is kept like any other when it is freed.
        (M_MMAP_MAX, 0) => true,
        _ => false,
    };
    is_honoured.into()
}

/// Writes the figures of [`mallinfo2`] in glibc's XML, as one heap. `options` must be zero.
///
/// # Safety
/// `stream` is an open `FILE`.
pub unsafe fn malloc_info(options: c_int, stream: *mut c_void) -> c_int {
    leave_to_system!(c"malloc_info", fn(options: c_int, stream: *mut c_void) -> c_int);
    if options != 0 || stream.is_null() {
        os::set_errno(EINVAL);
        return -1;
    }
    let stats = stats();
    let Mallinfo { arena: held, fordblks: free, fsmblks: cached, .. } = describe(&stats, |bytes| bytes);
    // SAFETY: the caller's promise.
    let mut stream = unsafe { os::Stream::new(stream) };
    let mut write = || {
        stream.write_str("<malloc version=\"1\">\n<heap nr=\"0\">\n<sizes>\n</sizes>\n")?;
        for (mapped, end) in [("", "heap"), ("<total type=\"mmap\" count=\"0\" size=\"0\"/>\n", "malloc")] {
            for (kind, size) in [("fast", cached), ("rest", free - cached)] {
                writeln!(stream, "<total type=\"{kind}\" count=\"0\" size=\"{size}\"/>")?;
            }
            stream.write_str(mapped)?;
            for (tag, kind, size) in [
                ("system", "current", held),
                ("system", "max", stats.peak_resident_bytes.max(held)),
                ("aspace", "total", stats.mapped_bytes),
                ("aspace", "mprotect", stats.mapped_bytes),
            ] {
                writeln!(stream, "<{tag} type=\"{kind}\" size=\"{size}\"/>")?;
            }
            writeln!(stream, "</{end}>")?;
        }
        fmt::Result::Ok(())
    };
    write().map_or(-1, |()| 0)
}
