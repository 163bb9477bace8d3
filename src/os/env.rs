//! The process's environment, read without allocating or locking.

use std::ffi::{CStr, c_char};
use std::ptr;
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

pub(crate) type Table = *const *const c_char;

/// The kernel's table, while libc has none. Relaxed: it is set while the process has one thread.
static EARLY: AtomicPtr<*const c_char> = AtomicPtr::new(ptr::null_mut());

unsafe extern "C" {
    static mut environ: Table;
}

fn table() -> Table {
    // SAFETY: a plain read of libc's variable. Whoever changes the environment must keep other
    // threads from reading it, as for `getenv`.
    let table = unsafe { environ };
    if table.is_null() { EARLY.load(Relaxed) } else { table }
}

/// Uses `given` if libc has not initialised yet, and returns whether that is so.
///
/// # Safety
/// `given` is the third argument of a constructor. Only glibc passes any.
pub(crate) unsafe fn adopt_if_early(given: Table) -> bool {
    let is_early = cfg!(target_env = "gnu") && !is_ready() && !given.is_null();
    if is_early {
        EARLY.store(given.cast_mut(), Relaxed);
    }
    is_early
}

/// Whether the environment can be read. The dynamic loader calls `malloc` before that.
pub(crate) fn is_ready() -> bool {
    !table().is_null()
}

/// Whether the program has more privileges than whoever chose its environment, as under setuid.
pub(crate) fn is_secure() -> bool {
    // SAFETY: `getauxval` has no preconditions. Linux always passes this key, so `errno` stays.
    unsafe { libc::getauxval(libc::AT_SECURE) != 0 }
}

/// Calls `visit` with each variable's name and value, in order.
pub(crate) fn for_each(mut visit: impl FnMut(&[u8], &[u8])) {
    let mut slot = table();
    // SAFETY: `slot` stays inside the table, which a null pointer ends.
    while let Some(&entry) = unsafe { slot.as_ref() }.filter(|entry| !entry.is_null()) {
        // SAFETY: each entry is a C string.
        let entry = unsafe { CStr::from_ptr(entry) }.to_bytes();
        let mut parts = entry.splitn(2, |&byte| byte == b'=');
        visit(parts.next().unwrap_or(entry), parts.next().unwrap_or(b""));
        slot = slot.wrapping_add(1);
    }
}
