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

/// May call `malloc`.
pub(crate) fn on_fork(before: unsafe extern "C" fn(), in_parent: unsafe extern "C" fn(), in_child: unsafe extern "C" fn()) -> bool {
    // SAFETY: the handlers stay mapped: see `stay_loaded`.
    keeping_errno(|| unsafe { libc::pthread_atfork(Some(before), Some(in_parent), Some(in_child)) }) == 0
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
