//! Paths, which avalloc keeps in UTF-8.

use core::ffi::CStr;

use windows_sys::Win32::System::Environment::GetCurrentDirectoryW;

use super::{LONGEST_TEXT, keeping_errno, narrow, with_room};
use crate::os::file::Unread;

/// Whether the path makes no sense after a folder.
pub(crate) fn is_absolute(path: &[u8]) -> bool {
    matches!(path, [b'/' | b'\\', ..] | [_, b':', ..])
}

/// Writes the working folder's absolute path, and returns its length.
pub(crate) fn current_folder(buffer: &mut [u8]) -> Option<usize> {
    with_room(LONGEST_TEXT, |wide, text| {
        // SAFETY: the call writes no more units than it is told of.
        let len = keeping_errno(|| unsafe { GetCurrentDirectoryW(wide.len() as u32, wide.as_mut_ptr()) });
        let path = narrow(wide.get(..len as usize)?, text);
        buffer.get_mut(..path.len())?.copy_from_slice(path);
        Some(path.len())
    })
}

/// The kernel has no text files, and so no cgroups.
pub(crate) fn for_each_line(_: &CStr, _: &mut [u8], _: impl FnMut(&[u8])) -> Result<(), Unread> {
    Err(Unread::Missing)
}
