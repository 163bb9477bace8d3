//! The process: its id, and hooks for fork, exit and unloading.

use super::keeping_errno;

pub(crate) fn id() -> i32 {
    // SAFETY: no preconditions.
    unsafe { libc::getpid() }
}

pub(crate) fn abort() -> ! {
    // SAFETY: no preconditions.
    unsafe { libc::abort() }
}

/// The same unguessable word on every call. It is a one-way mix of the kernel's random bytes,
/// which are also libc's stack canary and pointer guard.
pub(crate) fn random_word() -> usize {
    // SAFETY: the kernel always passes this entry: the address of 16 bytes that stay.
    let [low, high] = unsafe {
        core::ptr::with_exposed_provenance::<[u64; 2]>(libc::getauxval(libc::AT_RANDOM) as usize).read_unaligned()
    };
    let product = u128::from(low ^ 0x9E37_79B9_7F4A_7C15) * u128::from(high ^ 0xD1B5_4A32_D192_ED03);
    (product as u64 ^ (product >> 64) as u64) as usize
}

/// Has libc call whichever `malloc` it is bound to, once. That call may fail.
pub(crate) fn make_libc_allocate() {
    // SAFETY: the string is terminated, and the copy is freed by the same allocator, or null.
    keeping_errno(|| unsafe {
        let copy: *mut libc::c_char = core::hint::black_box(libc::strdup as unsafe extern "C" fn(_) -> _)(c"".as_ptr());
        if !copy.is_null() {
            libc::free(copy.cast());
        }
    });
}

/// May call `malloc`.
pub(crate) fn on_fork(
    before: unsafe extern "C" fn(),
    in_parent: unsafe extern "C" fn(),
    in_child: unsafe extern "C" fn(),
) {
    // SAFETY: the handlers stay mapped: see `stay_loaded`.
    keeping_errno(|| unsafe { libc::pthread_atfork(Some(before), Some(in_parent), Some(in_child)) });
}

/// If this code is in a shared library, makes `dlclose` leave it mapped: a key destructor, fork
/// handlers and the reclaimer all point into it.
#[cfg(not(target_feature = "crt-static"))]
pub(crate) fn stay_loaded() {
    let object_at = |address: *const libc::c_void| {
        let mut info = core::mem::MaybeUninit::uninit();
        // SAFETY: `dladdr` fills `info` when it succeeds.
        unsafe { (libc::dladdr(address, info.as_mut_ptr()) != 0).then(|| info.assume_init()) }
    };
    keeping_errno(|| {
        // SAFETY: no preconditions.
        let program_headers = unsafe { libc::getauxval(libc::AT_PHDR) } as usize;
        let program = object_at(core::ptr::without_provenance(program_headers));
        let Some(ours) = object_at(stay_loaded as *const libc::c_void) else { return };
        if program.is_none_or(|program| program.dli_fbase != ours.dli_fbase) {
            // SAFETY: the name is the loader's own, and `RTLD_NOLOAD` runs no new code.
            unsafe { libc::dlopen(ours.dli_fname, libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE) };
        }
    });
}

/// A static program is never unloaded.
#[cfg(target_feature = "crt-static")]
pub(crate) fn stay_loaded() {}
