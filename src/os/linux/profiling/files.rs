//! Reads and writes whole files.

use core::ffi::CStr;
use core::{ptr, slice};
use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use crate::os::linux::descriptor::Descriptor;
use crate::os::linux::syscall::syscall;

pub(crate) fn path_from(bytes: &[u8]) -> &Path {
    OsStr::from_bytes(bytes).as_ref()
}

/// Creates or replaces a file.
pub(crate) fn write_file(path: &CStr, mut bytes: &[u8]) -> io::Result<()> {
    let file = Descriptor::create(path).map_err(io::Error::from_raw_os_error)?;
    while !bytes.is_empty() {
        // SAFETY: the kernel reads no more than `bytes`.
        match file.number().and_then(|number| unsafe { syscall!(SYS_write, number, bytes.as_ptr(), bytes.len()) }) {
            Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
            Ok(count) => bytes = &bytes[count..],
            Err(libc::EINTR) => {}
            Err(error) => return Err(io::Error::from_raw_os_error(error)),
        }
    }
    Ok(())
}

/// A file in the page cache, which the kernel can take back: reading it brings no limit nearer.
pub(crate) struct MappedFile {
    start: usize,
    len: usize,
}

impl MappedFile {
    /// # Safety
    /// Nobody changes the file meanwhile.
    pub(crate) unsafe fn open(path: &CStr) -> Option<Self> {
        let file = Descriptor::open_to_read(path).ok()?;
        // SAFETY: a mapping at an address of the kernel's choice disturbs nothing.
        unsafe {
            let len = syscall!(SYS_lseek, file.number().ok()?, 0, libc::SEEK_END).ok()?;
            let start = syscall!(SYS_mmap, 0, len, libc::PROT_READ, libc::MAP_PRIVATE, file.number().ok()?, 0).ok()?;
            Some(Self { start, len })
        }
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        // SAFETY: the mapping is ours, and `open`'s caller promised that it stays as it is.
        unsafe { slice::from_raw_parts(ptr::with_exposed_provenance(self.start), self.len) }
    }
}

impl Drop for MappedFile {
    fn drop(&mut self) {
        // SAFETY: the mapping is ours, and no borrow of it is left.
        let _ = unsafe { syscall!(SYS_munmap, self.start, self.len) };
    }
}
