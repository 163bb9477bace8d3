//! The process: its id, its end, and whose `malloc` it has.

use super::keeping_errno;
use super::syscall::{auxiliary_value, syscall};
use crate::os::process::JobLimit;

pub(crate) fn id() -> i32 {
    // SAFETY: no preconditions.
    unsafe { syscall!(SYS_getpid) }.unwrap_or(0) as i32
}

pub(crate) fn abort() -> ! {
    // SAFETY: no preconditions.
    unsafe { libc::abort() }
}

/// The same unguessable word on every call. It is a one-way mix of the kernel's random bytes,
/// which are also libc's stack canary and pointer guard.
pub(crate) fn random_word() -> usize {
    // SAFETY: the kernel always passes this entry: the address of 16 bytes that stay.
    let [low, high] =
        unsafe { core::ptr::with_exposed_provenance::<[u64; 2]>(auxiliary_value(libc::AT_RANDOM)).read_unaligned() };
    let product = u128::from(low ^ 0x9E37_79B9_7F4A_7C15) * u128::from(high ^ 0xD1B5_4A32_D192_ED03);
    (product as u64 ^ (product >> 64) as u64) as usize
}

/// Has libc call whichever `malloc` it is bound to, once. That call may fail.
pub(crate) fn make_libc_allocate() {
    unsafe extern "C" {
        // glibc's own name for it, which wrappers leave alone.
        #[cfg_attr(target_env = "gnu", link_name = "__strdup")]
        fn strdup(text: *const libc::c_char) -> *mut libc::c_char;
    }
    // Its `strdup` calls no `malloc`.
    if super::checkers::has_sanitizer() {
        return;
    }
    // SAFETY: the string is terminated, and the copy is freed by the same allocator, or null.
    keeping_errno(|| unsafe {
        let copy: *mut libc::c_char = core::hint::black_box(strdup as unsafe extern "C" fn(_) -> _)(c"".as_ptr());
        if !copy.is_null() {
            libc::free(copy.cast());
        }
    });
}

/// Other threads run on until the process is gone.
#[inline(always)]
pub(crate) fn has_lost_its_threads() -> bool {
    false
}

/// Limits are in the cgroups' files.
#[inline(always)]
pub(crate) fn job_limits() -> impl Iterator<Item = JobLimit> {
    core::iter::empty()
}
