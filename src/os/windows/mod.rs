//! Windows 10 and later on x86-64. Nothing here calls Rust's global allocator.

pub(super) mod clock;
pub(super) mod env;
pub(super) mod file;
pub(super) mod fork;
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
pub(super) mod thread;

use windows_sys::Win32::Foundation::{GetLastError, SetLastError};

/// Runs `call` and restores the last error: a program may allocate before it asks for that.
pub(crate) fn keeping_errno<T>(call: impl FnOnce() -> T) -> T {
    // SAFETY: no preconditions.
    let saved = unsafe { GetLastError() };
    let result = call();
    // SAFETY: as above.
    unsafe { SetLastError(saved) };
    result
}

/// Writes UTF-16 text as UTF-8, as far as it fits. Three bytes for each unit always do.
fn narrow<'a>(text: &[u16], buffer: &'a mut [u8]) -> &'a mut [u8] {
    let mut len = 0;
    for letter in char::decode_utf16(text.iter().copied()).map(|unit| unit.unwrap_or(char::REPLACEMENT_CHARACTER)) {
        let Some(room) = buffer.get_mut(len..len + letter.len_utf8()) else { break };
        len += letter.encode_utf8(room).len();
    }
    &mut buffer[..len]
}

/// Lends zeroed room for a text, which may be too long for the caller's stack.
fn with_room<T>(units: usize, work: impl FnOnce(&mut [u16], &mut [u8]) -> Option<T>) -> Option<T> {
    let len = (5 * units).next_multiple_of(memory::page_size());
    let start = memory::map(len)?;
    // SAFETY: the mapping is ours, and holds both parts. The borrows end before it goes.
    unsafe {
        let wide = core::slice::from_raw_parts_mut(start.cast().as_ptr(), units);
        let result = work(wide, core::slice::from_raw_parts_mut(start.add(2 * units).as_ptr(), 3 * units));
        memory::abandon(start, len);
        result
    }
}

/// The most UTF-16 units in a path or a variable, with the terminator.
const LONGEST_TEXT: usize = 1 << 15;
