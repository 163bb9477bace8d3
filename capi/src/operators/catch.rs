//! C++'s `try { return new(size, align); } catch (...) { return nullptr; }`, which Rust cannot say.

use std::arch::global_asm;
use std::ffi::{c_int, c_void};

use super::runtime::Runtime;

/// The exception is null unless the call threw.
#[repr(C)]
struct Outcome {
    block: *mut c_void,
    exception: *mut c_void,
}

unsafe extern "C" {
    fn avalloc_try(size: usize, align: usize, new: *const ()) -> Outcome;
}

/// The labels are 1 at the start, 2 and 3 around the call, and 4 at the landing pad.
#[cfg(target_arch = "x86_64")]
macro_rules! code {
    () => {
        "1: endbr64
            pushq %rax
            .cfi_def_cfa_offset 16
         2: callq *%rdx
         3: xorl %edx, %edx
            jmp 5f
         4: endbr64
            movq %rax, %rdx
            xorl %eax, %eax
         5: popq %rcx
            .cfi_def_cfa_offset 8
            retq"
    };
}

/// As above. The hints are `bti c` and `bti j`.
#[cfg(target_arch = "aarch64")]
macro_rules! code {
    () => {
        "1: hint 34
            stp x29, x30, [sp, -16]!
            .cfi_def_cfa_offset 16
            .cfi_offset x29, -16
            .cfi_offset x30, -8
            mov x29, sp
         2: blr x2
         3: mov x1, xzr
            b 5f
         4: hint 36
            mov x1, x0
            mov x0, xzr
         5: ldp x29, x30, [sp], 16
            .cfi_def_cfa_offset 0
            .cfi_restore x29
            .cfi_restore x30
            ret"
    };
}

macro_rules! define_try {
    ($($option:ident)?) => {
        global_asm!(
            ".pushsection .text.avalloc_try,\"ax\",%progbits",
            ".p2align 2",
            ".globl avalloc_try",
            ".hidden avalloc_try",
            ".type avalloc_try,%function",
            "avalloc_try:",
            ".cfi_startproc",
            ".cfi_personality 0x1b, {personality}",
            ".cfi_lsda 0x1b, .Lavalloc_try_table",
            code!(),
            ".cfi_endproc",
            ".size avalloc_try, . - avalloc_try",
            ".popsection",
            // The C++ ABI's table: a header, one call site, its one action, and the null type of `catch (...)`.
            ".pushsection .gcc_except_table.avalloc_try,\"a\",%progbits",
            ".p2align 2",
            ".Lavalloc_try_table:",
            ".byte 0xff, 0x9b, 13, 0x01, 4",
            ".byte 2b - 1b, 3b - 2b, 4b - 1b, 1",
            ".byte 1, 0, 0",
            ".long 0",
            ".popsection",
            personality = sym personality,
            options($($option)?),
        );
    };
}
#[cfg(target_arch = "x86_64")]
define_try!(att_syntax);
#[cfg(target_arch = "aarch64")]
define_try!();

/// Has the C++ library read the table. So only an exception makes anyone look for that library.
unsafe extern "C" fn personality(
    version: c_int,
    actions: c_int,
    class: u64,
    exception: *mut c_void,
    context: *mut c_void,
) -> c_int {
    const CONTINUE_UNWIND: c_int = 8;
    match Runtime::find().and_then(Runtime::personality) {
        // SAFETY: the arguments are the unwinder's.
        Some(personality) => unsafe { personality(version, actions, class, exception, context) },
        None => CONTINUE_UNWIND,
    }
}

/// # Safety
/// `new` is an `operator new` that takes the size, and perhaps the alignment.
pub unsafe fn null_if_it_throws(new: *const (), size: usize, align: usize) -> *mut c_void {
    // SAFETY: the caller's promise, and the exception has just been caught.
    unsafe {
        let Outcome { block, exception } = avalloc_try(size, align, new);
        if let Some(runtime) = (!exception.is_null()).then(Runtime::find).flatten() {
            runtime.discard(exception);
        }
        block
    }
}
