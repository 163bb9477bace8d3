//! The tools that check a program's heap by replacing `malloc`.

use core::arch::asm;

/// Whether the process runs under valgrind's memcheck, or has a sanitizer that replaces `malloc`.
pub(crate) fn has_checker() -> bool {
    is_under_memcheck() || has_sanitizer()
}

/// Makes a request that only memcheck answers. To a processor, the instructions that mark it change nothing.
fn is_under_memcheck() -> bool {
    /// `VG_USERREQ__GET_VBITS` in memcheck.h, which returns 1 on success.
    const GET_VALIDITY_BITS: usize = 0x4d43_0008;
    let (byte, mut bits) = (0_u8, 0_u8);
    let request =
        [GET_VALIDITY_BITS, (&raw const byte).expose_provenance(), (&raw mut bits).expose_provenance(), 1, 0, 0];
    let answer: usize;
    // SAFETY: the rotations add up to whole turns. memcheck reads the request, and writes `bits`.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        asm!(
            "rol rdi, 3", "rol rdi, 13", "rol rdi, 61", "rol rdi, 51", "xchg rbx, rbx",
            in("rax") request.as_ptr(), inout("rdx") 0_usize => answer, options(nostack),
        );
        #[cfg(target_arch = "aarch64")]
        asm!(
            "ror x12, x12, #3", "ror x12, x12, #13", "ror x12, x12, #51", "ror x12, x12, #61", "orr x10, x10, x10",
            in("x4") request.as_ptr(), inout("x3") 0_usize => answer, options(nostack),
        );
    }
    answer == 1
}

/// For a program of which only a part was built with one, such as its C code or the host of a library.
pub(super) fn has_sanitizer() -> bool {
    !super::weak::weak_address!("__sanitizer_get_ownership").is_null() && !cfg!(feature = "__sanitize_self")
}
