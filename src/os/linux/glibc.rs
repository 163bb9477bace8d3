//! What old versions of glibc do differently.

use core::ptr::NonNull;

/// Whether libc is a glibc that is older than 2.`minor`.
pub(super) fn is_before(minor: u32) -> bool {
    #[cfg(target_env = "gnu")]
    {
        // SAFETY: glibc returns a terminated constant.
        let version = unsafe { core::ffi::CStr::from_ptr(libc::gnu_get_libc_version()) }.to_str().unwrap_or_default();
        let mut numbers = version.split('.').map(|number| number.parse().unwrap_or(0));
        (numbers.next(), numbers.next()) < (Some(2), Some(minor))
    }
    #[cfg(not(target_env = "gnu"))]
    {
        _ = minor;
        false
    }
}

/// Before 2.25 the loader takes a library's TLS from glibc's own heap, and gives it to whatever `free` the process has.
/// There this passes a block on to glibc's, and returns true.
///
/// # Safety
/// The block was passed to `free`, and is not avalloc's.
#[cold]
pub(crate) unsafe fn free_for_old_loader(block: NonNull<u8>) -> bool {
    // Weak, so that a static program does not get glibc's `malloc` too.
    let free = super::weak::weak_address!("__libc_free");
    // SAFETY: the name says that it has this type.
    let free: Option<unsafe extern "C" fn(NonNull<u8>)> = unsafe { core::mem::transmute(free) };
    // SAFETY: in a correct program, the block can only be glibc's.
    free.filter(|_| is_before(25)).map(|free| super::keeping_errno(|| unsafe { free(block) })).is_some()
}
