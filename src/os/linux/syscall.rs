//! System calls that go straight to the kernel.
//!
//! libc's wrappers will not do. A preloaded library may replace any of them, `syscall` too, with code
//! that allocates; some are cancellation points, which `malloc` must not be; and all set `errno`.

use core::arch::asm;
use core::ffi::{c_int, c_long};

/// Makes the call with this number from `libc`. Each argument is cast to a word, which exposes a pointer.
macro_rules! syscall {
    ($number:ident $(, $argument:expr)* $(,)?) => {
        $crate::os::linux::syscall::call(libc::$number, [$($argument as usize),*])
    };
}
pub(super) use syscall;

/// Returns the call's result, or its error code.
///
/// # Safety
/// Whatever that call asks for.
#[inline]
pub(super) unsafe fn call<const COUNT: usize>(number: c_long, arguments: [usize; COUNT]) -> Result<usize, c_int> {
    let word = |index: usize| if index < COUNT { arguments[index] } else { 0 };
    let result: isize;
    // SAFETY: the caller's promise. The kernel changes no other register.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        asm!(
            "syscall",
            inlateout("rax") number as isize => result,
            in("rdi") word(0), in("rsi") word(1), in("rdx") word(2),
            in("r10") word(3), in("r8") word(4), in("r9") word(5),
            lateout("rcx") _, lateout("r11") _,
            options(nostack),
        );
        #[cfg(target_arch = "aarch64")]
        asm!(
            "svc 0",
            in("x8") number,
            inlateout("x0") word(0) => result,
            in("x1") word(1), in("x2") word(2), in("x3") word(3), in("x4") word(4), in("x5") word(5),
            options(nostack),
        );
    }
    if matches!(result, -4095..0) { Err(-result as c_int) } else { Ok(result as usize) }
}

/// Makes a call, again if a signal interrupts it.
pub(super) fn retry_or_error(mut call: impl FnMut() -> Result<usize, c_int>) -> Result<usize, c_int> {
    loop {
        match call() {
            Err(libc::EINTR) => {}
            result => return result,
        }
    }
}

/// As [`retry_or_error`], for a caller to whom all errors are alike.
pub(super) fn retry(call: impl FnMut() -> Result<usize, c_int>) -> Option<usize> {
    retry_or_error(call).ok()
}

/// An entry of the vector that the kernel passes to a new program, or zero. A missing one sets `errno`.
pub(super) fn auxiliary_value(key: libc::c_ulong) -> usize {
    unsafe extern "C" {
        // glibc's own name for it, which wrappers leave alone.
        #[cfg_attr(target_env = "gnu", link_name = "__getauxval")]
        safe fn getauxval(key: libc::c_ulong) -> libc::c_ulong;
    }
    getauxval(key) as usize
}
