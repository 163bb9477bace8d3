//! Reads the kernel's text files without allocating or changing `errno`.

use std::ffi::CStr;

use super::descriptor::Descriptor;
use super::syscall::{retry, syscall};
use crate::os::file::Unread;

fn open(path: &CStr) -> Result<Descriptor, Unread> {
    Descriptor::open_to_read(path).map_err(|error| match error {
        libc::EMFILE | libc::ENFILE | libc::ENOMEM => Unread::ForNow,
        _ => Unread::Missing,
    })
}

/// Reads once from `offset` on, and returns how many bytes that gave.
pub(super) fn read_at(path: &CStr, offset: usize, buffer: &mut [u8]) -> Option<usize> {
    open(path).ok()?.read_at(offset, buffer).ok()
}

pub(crate) fn is_absolute(path: &[u8]) -> bool {
    path.starts_with(b"/")
}

/// Writes the working folder's absolute path, and returns its length without the terminator.
pub(crate) fn current_folder(buffer: &mut [u8]) -> Option<usize> {
    // SAFETY: the kernel writes no more than `buffer.len()` bytes to `buffer`.
    let len = retry(|| unsafe { syscall!(SYS_getcwd, buffer.as_mut_ptr(), buffer.len()) })?;
    len.checked_sub(1).filter(|_| buffer.starts_with(b"/"))
}

/// Calls `visit` with each line of a file of any length. A line that does not fit `buffer` is cut
/// short. It is an error if the file could not be read to its end.
pub(crate) fn for_each_line(path: &CStr, buffer: &mut [u8], mut visit: impl FnMut(&[u8])) -> Result<(), Unread> {
    let file = open(path)?;
    let (mut offset, mut held) = (0, 0);
    let mut in_long_line = false;
    loop {
        let count = file.read_at(offset, buffer.get_mut(held..).unwrap_or_default()).map_err(|error| match error {
            libc::EBADF | libc::ENOMEM => Unread::ForNow,
            _ => Unread::Missing,
        })?;
        offset += count;
        let end = held + count;
        held = 0;
        for piece in buffer.get(..end).unwrap_or_default().split_inclusive(|&byte| byte == b'\n') {
            let whole = piece.strip_suffix(b"\n");
            if whole.is_none() && count > 0 && piece.len() < buffer.len() {
                held = piece.len();
            } else {
                if !in_long_line {
                    visit(whole.unwrap_or(piece));
                }
                in_long_line = whole.is_none();
            }
        }
        if count == 0 {
            return Ok(());
        }
        buffer.copy_within(end - held..end, 0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::ffi::CString;
    use std::io::Error;

    #[test]
    fn lines_are_whole_or_cut_to_the_buffer_whatever_its_size() {
        let text = "one\n\na rather longer line\nfour\nno newline";
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        let path = CString::new(file.path().to_str().unwrap()).unwrap();
        for size in 1..50 {
            let mut lines = Vec::new();
            for_each_line(&path, &mut vec![0; size], |line| lines.push(line.to_vec())).unwrap();
            let cut = text.lines().map(|line| &line.as_bytes()[..size.min(line.len())]);
            assert_eq!(lines, cut.collect::<Vec<_>>(), "buffer of {size}");
        }
    }

    #[test]
    fn a_missing_file_leaves_errno_alone() {
        std::fs::read("/").unwrap_err();
        assert_eq!(for_each_line(c"/no/such/file", &mut [0; 8], |_| ()), Err(Unread::Missing));
        assert_eq!(Error::last_os_error().raw_os_error(), Some(libc::EISDIR));
    }
}
