//! Starts a background thread.

use core::ffi::c_void;
use core::{mem, ptr};

use windows_sys::Win32::Foundation::CloseHandle;
use windows_sys::Win32::System::Threading::CreateThread;

use super::keeping_errno;

#[cfg(feature = "budget")]
pub(crate) use spawn as spawn_watcher;

/// A new thread takes after the process by itself.
pub(crate) fn note_ordinary_scheduling() {}

/// Starts a detached thread. The caller has seen that the loader [is idle](super::loader::is_idle).
#[inline(never)]
pub(crate) fn spawn(main: fn()) -> bool {
    extern "system" fn start(main: *mut c_void) -> u32 {
        // SAFETY: `spawn` passed such a function.
        unsafe { mem::transmute::<*mut c_void, fn()>(main)() };
        0
    }
    // SAFETY: `start` gets the argument that it expects, and the handle is ours.
    keeping_errno(|| unsafe {
        let thread = CreateThread(ptr::null(), 0, Some(start), main as *const c_void, 0, ptr::null_mut());
        if !thread.is_null() {
            CloseHandle(thread);
        }
        !thread.is_null()
    })
}
