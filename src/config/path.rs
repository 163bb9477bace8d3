//! A file path that needs no heap.

use std::borrow::Borrow;
use std::ffi::CStr;

/// Linux's longest path, with its terminator.
const CAPACITY: usize = 4096;

/// Too large for the stack of an arbitrary thread: keep it in a static.
pub(super) struct FixedPath {
    bytes: [u8; CAPACITY],
    len: usize,
}

impl FixedPath {
    pub(super) const fn new() -> Self {
        Self { bytes: [0; CAPACITY], len: 0 }
    }

    pub(super) fn can_hold(len: usize) -> bool {
        len < CAPACITY
    }

    pub(super) fn as_bytes(&self) -> &[u8] {
        self.bytes.get(..self.len).unwrap_or_default()
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn clear(&mut self) -> &mut Self {
        self.len = 0;
        self
    }

    /// Appends `bytes`, or returns `None` if they do not all fit.
    pub(super) fn push(&mut self, bytes: impl IntoIterator<Item: Borrow<u8>>) -> Option<&mut Self> {
        for byte in bytes {
            *self.bytes.get_mut(self.len)? = *byte.borrow();
            self.len += 1;
        }
        Some(self)
    }

    /// Ends in a slash, or is empty if the folder has no name.
    pub(super) fn become_current_folder(&mut self) {
        self.len = crate::os::file::current_folder(&mut self.bytes).unwrap_or(0);
        if self.as_bytes().last().is_some_and(|&last| last != b'/') {
            self.push(b"/");
        }
    }

    /// Becomes `folder` followed by `name`, ready for a system call.
    pub(super) fn join(&mut self, folder: &[u8], name: &str) -> Option<&CStr> {
        self.clear().push(folder)?.push(name.as_bytes())?.push([0])?;
        CStr::from_bytes_with_nul(self.as_bytes()).ok()
    }
}
