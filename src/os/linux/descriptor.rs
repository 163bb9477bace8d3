//! A descriptor that avalloc has for a moment.
//!
//! Descriptors belong to the program. Another thread may close all of them at any time, and get this one's number from
//! its next `open`. So each is opened with flags that do nothing, and that no program has a reason to combine, and is
//! used and closed only while it still has them. The time between that look and the call remains.

use core::ffi::{CStr, c_int};

use super::syscall::{retry_or_error, syscall};
use super::thread::is_single_threaded;

/// `open` records `O_ASYNC`, but does not act on it.
const MARK: c_int = libc::O_ASYNC;
const TELLING_FLAGS: c_int = libc::O_WRONLY | libc::O_RDWR | libc::O_APPEND | libc::O_NONBLOCK | MARK;

pub(super) struct Descriptor {
    number: usize,
    flags: c_int,
}

impl Descriptor {
    pub(super) fn open_to_read(path: &CStr) -> Result<Self, c_int> {
        Self::open(path, libc::O_RDONLY | libc::O_NONBLOCK | libc::O_APPEND)
    }

    /// Creates or empties a file, for writing.
    #[cfg(feature = "profile")]
    pub(super) fn create(path: &CStr) -> Result<Self, c_int> {
        Self::open(path, libc::O_WRONLY | libc::O_CREAT | libc::O_TRUNC)
    }

    fn open(path: &CStr, flags: c_int) -> Result<Self, c_int> {
        let flags = flags | MARK | libc::O_CLOEXEC;
        // SAFETY: `path` is a C string.
        let number = retry_or_error(|| unsafe { syscall!(SYS_openat, libc::AT_FDCWD, path.as_ptr(), flags, 0o666) })?;
        Ok(Self { number, flags })
    }

    /// The number, or `EBADF` if the program has closed it. If a filter refuses the question, it is taken for ours.
    pub(super) fn number(&self) -> Result<usize, c_int> {
        if is_single_threaded() {
            return Ok(self.number);
        }
        // SAFETY: the call takes no pointers.
        match unsafe { syscall!(SYS_fcntl, self.number, libc::F_GETFL) } {
            Ok(flags) if (flags as c_int ^ self.flags) & TELLING_FLAGS != 0 => Err(libc::EBADF),
            Err(libc::EBADF) => Err(libc::EBADF),
            _ => Ok(self.number),
        }
    }

    /// Reads once. Should the number be the program's by now, this takes nothing from its pipe or socket, leaves its
    /// place in a file alone, and fails.
    pub(super) fn read_at(&self, offset: usize, buffer: &mut [u8]) -> Result<usize, c_int> {
        let (start, len) = (buffer.as_mut_ptr(), buffer.len());
        // SAFETY: the kernel writes no more than `len` bytes to the buffer.
        let outcome = retry_or_error(|| unsafe { syscall!(SYS_pread64, self.number, start, len, offset) });
        self.number().and(outcome)
    }
}

impl Drop for Descriptor {
    fn drop(&mut self) {
        // Linux releases the descriptor even when `close` fails, so it is never tried again.
        // SAFETY: it is still ours.
        let _ = self.number().and_then(|number| unsafe { syscall!(SYS_close, number) });
    }
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};
    use std::os::fd::{AsRawFd, FromRawFd};
    use std::os::unix::net::UnixStream;

    use super::*;

    #[test]
    fn a_number_that_has_become_the_programs_is_neither_read_nor_closed() {
        let ours = Descriptor::open_to_read(c"/dev/zero").unwrap();
        assert_eq!(ours.read_at(0, &mut [1; 4]), Ok(4));
        let (mut sender, receiver) = UnixStream::pair().unwrap();
        sender.write_all(b"data").unwrap();
        // SAFETY: this closes the number and opens it again in one step, so that no other test gets it.
        let mut programs = unsafe { UnixStream::from_raw_fd(libc::dup2(receiver.as_raw_fd(), ours.number as c_int)) };

        assert_eq!(ours.read_at(0, &mut [0; 4]), Err(libc::EBADF));
        drop(ours);
        let mut received = [0; 4];
        programs.read_exact(&mut received).unwrap();
        assert_eq!(&received, b"data");
    }
}
