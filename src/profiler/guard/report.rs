//! The report of a bug in the use of a guarded block. It takes no lock, and nothing from the heap.

use core::ffi::CStr;
use core::fmt;
use core::ops::Range;
use core::sync::atomic::{AtomicI32, Ordering::Relaxed};
use core::time::Duration;

use super::slots::Record;
use super::stack::Stack;
use crate::os::profiling::{self, MappedFile, faults};
use crate::os::{self, memory, write_stderr};
use crate::profiler::elf::Elf;

/// Enough to demangle the deepest name, without optimisation.
const STACK_BYTES: usize = 1 << 20;
/// Room for a line of the kernel's with the longest path.
const LINE_BYTES: usize = 8 << 10;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Bug {
    UseAfterFree,
    /// Of either end, by an access that faulted.
    Overflow,
    /// Of either end, by a write that only changed the pattern beside the block.
    PastOverflow,
    DoubleFree,
    InteriorPointer,
}

/// Reports the bug at `address`, with the stack that `found_at` gives, and ends the process.
pub(super) fn abort(bug: Bug, address: usize, record: &Record, found_at: &dyn Fn() -> Stack) -> ! {
    /// The process that is writing its report. Relaxed: it only elects one thread.
    static REPORTING: AtomicI32 = AtomicI32::new(0);
    if REPORTING.swap(os::process::id(), Relaxed) == os::process::id() {
        // That thread ends the process, unless it is stuck.
        (0..100).for_each(|_| os::thread::sleep(Duration::from_millis(100)));
    } else if let Some(stack) = memory::map(STACK_BYTES) {
        // SAFETY: the mapping is ours.
        unsafe { faults::on_stack(stack.as_ptr().add(STACK_BYTES), &mut || write(bug, address, record, found_at)) };
    } else {
        write_stderr(format_args!("{}", Headline { bug, address, block: record.bytes() }));
    }
    os::process::abort()
}

#[inline(never)]
fn write(bug: Bug, address: usize, record: &Record, found_at: &dyn Fn() -> Stack) {
    write_stderr(format_args!("{}", Headline { bug, address, block: record.bytes() }));
    // Before anything slow, since the slot may be used again.
    let (allocated, freed) = (record.allocated.get(), record.freed.get());
    let event = match bug {
        Bug::UseAfterFree | Bug::Overflow => "accessed",
        Bug::PastOverflow => "found when it was freed",
        Bug::DoubleFree | Bug::InteriorPointer => "passed to the allocator",
    };
    write_stack(event, &found_at());
    if matches!(bug, Bug::UseAfterFree | Bug::DoubleFree) {
        write_stack("freed", &freed);
    }
    write_stack("allocated", &allocated);
}

struct Headline {
    bug: Bug,
    address: usize,
    block: Range<usize>,
}

impl fmt::Display for Headline {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { bug, address, block: Range { start, end } } = *self;
        let name = match bug {
            Bug::UseAfterFree => "use after free",
            Bug::Overflow | Bug::PastOverflow if address < start => "buffer underflow",
            Bug::Overflow | Bug::PastOverflow => "buffer overflow",
            Bug::DoubleFree => "double free",
            Bug::InteriorPointer => "interior pointer",
        };
        let (offset, size) = (address.wrapping_sub(start) as isize, end - start);
        writeln!(f, "avalloc: {name} at {address:#x}, offset {offset} in a block of {size} bytes")
    }
}

fn write_stack(event: &str, stack: &Stack) {
    write_stderr(format_args!("{event} by thread {}:\n", stack.thread));
    let mut has_begun = false;
    for call in stack.calls() {
        let is_in_a_file = describe(call, |name, place| {
            has_begun |= !is_the_allocators(name);
            if has_begun {
                // The alternate form leaves out Rust's hashes.
                write_stderr(format_args!("    {:#} ({place})\n", rustc_demangle::demangle(name)));
            }
        });
        if !is_in_a_file {
            write_stderr(format_args!("    ? ({call:#x})\n"));
        }
    }
}

/// By the mangled name, in either of Rust's schemes.
fn is_the_allocators(name: &str) -> bool {
    name.contains("7avalloc") || name.contains("avalloc..")
}

/// Calls `visit` with the name of the function around an address, and its place as addr2line takes it. Returns whether
/// a file is mapped there.
fn describe(address: usize, mut visit: impl FnMut(&str, fmt::Arguments<'_>)) -> bool {
    let mut is_found = false;
    profiling::for_each_code_mapping(&mut [0; LINE_BYTES], |addresses, file_offset, path| {
        if !addresses.contains(&address) {
            return;
        }
        let mut terminated = [0; LINE_BYTES];
        terminated.iter_mut().zip(path).for_each(|(to, from)| *to = *from);
        let name = match addresses.contains(&profiling::program_entry()) {
            true => Some(profiling::PROGRAM_FILE),
            false => CStr::from_bytes_until_nul(&terminated).ok(),
        };
        // SAFETY: the process runs the file's code, which nobody may change meanwhile.
        let file = name.and_then(|name| unsafe { MappedFile::open(name) });
        let Some(elf) = file.as_ref().and_then(|file| Elf::parse(file.bytes())) else { return };
        let Some(bias) = elf.bias(addresses.start, file_offset) else { return };
        let mut function = None;
        elf.functions(addresses.start, file_offset, |addresses, name| {
            if addresses.contains(&address) {
                function = function.or_else(name);
            }
        });
        let path = profiling::path_from(path).display();
        visit(function.unwrap_or("?"), format_args!("{path}+{:#x}", address.wrapping_sub(bias)));
        is_found = true;
    });
    is_found
}
