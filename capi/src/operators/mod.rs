//! C++'s `new` and `delete`, for the shared library. They save the calls through the C++ library's.
//!
//! The set is whole, and calls no other library's: a block of another allocator would come to our `delete`. The static
//! library has no operators, because they would clash with a program's own: `build.rs` gives them their names, and
//! only in the shared one.

mod bound;
mod catch;
mod objects;
mod runtime;

use std::ffi::c_void;
use std::ptr;

use avalloc::__internal::malloc::{aligned_alloc, free, free_aligned_sized, free_sized, malloc};
use avalloc::__internal::sizeless;

use bound::Bound;
use catch::null_if_it_throws;
use runtime::Runtime;

/// rustc lets only Rust's own exports out of the library. The linker reads this one as a pattern for the operators.
#[unsafe(export_name = "_Z[nd][wal]*")]
static EXPORTS: u8 = 0;

/// Defines each operator as its shortcut, or else as the calls that the standard prescribes. A last argument of
/// `std::nothrow` is never read, and so is left out.
macro_rules! operators {
    ($($name:ident = $symbol:literal ($($argument:ident: $type:ty),*) $(-> $result:ty)?:
        $shortcut:expr, |$bound:ident| $long_way:expr;)+) => {$(
        std::arch::global_asm!(
            concat!(".globl avalloc", $symbol),
            concat!(".set avalloc", $symbol, ", {}"),
            sym $name,
        );

        #[allow(unused_variables, reason = "an unsized form serves for a sized one")]
        unsafe extern "C-unwind" fn $name($($argument: $type),*) $(-> $result)? {
            #[cold]
            #[inline(never)]
            unsafe extern "C-unwind" fn long_way($($argument: $type),*) $(-> $result)? {
                // SAFETY: only the shared library has operators, and C++ asks of the caller what these calls do.
                unsafe {
                    let $bound = bound::surveyed();
                    $long_way
                }
            }
            // SAFETY: as above.
            unsafe { if bound::are_all_ours() { $shortcut } else { long_way($($argument),*) } }
        }
    )+};
}

operators! {
    new_one = "_Znwm"(size: usize) -> *mut c_void:
        new(size), |bound| or_throw(|| (bound.malloc)(size.max(1)));
    new_array = "_Znam"(size: usize) -> *mut c_void:
        new(size), |bound| (bound.new)(size);
    new_aligned = "_ZnwmSt11align_val_t"(size: usize, align: usize) -> *mut c_void:
        or_throw(|| aligned_alloc(align, size)), |bound| or_throw(|| aligned_by(bound, size, align));
    new_array_aligned = "_ZnamSt11align_val_t"(size: usize, align: usize) -> *mut c_void:
        or_throw(|| aligned_alloc(align, size)), |bound| (bound.new_aligned)(size, align);

    try_new_one = "_ZnwmRKSt9nothrow_t"(size: usize) -> *mut c_void:
        try_new(size), |bound| null_if_it_throws(bound.new as _, size, 0);
    try_new_array = "_ZnamRKSt9nothrow_t"(size: usize) -> *mut c_void:
        try_new(size), |bound| null_if_it_throws(bound.new_array as _, size, 0);
    try_new_one_aligned = "_ZnwmSt11align_val_tRKSt9nothrow_t"(size: usize, align: usize) -> *mut c_void:
        or_null(aligned_alloc(align, size), new_aligned as _, size, align),
        |bound| null_if_it_throws(bound.new_aligned as _, size, align);
    try_new_array_aligned = "_ZnamSt11align_val_tRKSt9nothrow_t"(size: usize, align: usize) -> *mut c_void:
        or_null(aligned_alloc(align, size), new_aligned as _, size, align),
        |bound| null_if_it_throws(bound.new_array_aligned as _, size, align);

    delete = "_ZdlPv"(block: *mut c_void):
        free(block), |bound| (bound.free)(block);
    delete_array = "_ZdaPv"(block: *mut c_void):
        free(block), |bound| (bound.delete)(block);
    delete_sized = "_ZdlPvm"(block: *mut c_void, size: usize):
        free_sized(block, size), |bound| (bound.delete)(block);
    delete_array_sized = "_ZdaPvm"(block: *mut c_void, size: usize):
        free_sized(block, size), |bound| (bound.delete_array)(block);
    delete_aligned = "_ZdlPvSt11align_val_t"(block: *mut c_void, align: usize):
        free(block), |bound| (bound.free)(block);
    delete_array_aligned = "_ZdaPvSt11align_val_t"(block: *mut c_void, align: usize):
        free(block), |bound| (bound.delete_aligned)(block, align);
    delete_sized_aligned = "_ZdlPvmSt11align_val_t"(block: *mut c_void, size: usize, align: usize):
        free_aligned_sized(block, align, size), |bound| (bound.delete_aligned)(block, align);
    delete_array_sized_aligned = "_ZdaPvmSt11align_val_t"(block: *mut c_void, size: usize, align: usize):
        free_aligned_sized(block, align, size), |bound| (bound.delete_array_aligned)(block, align);

    delete_nothrow = "_ZdlPvRKSt9nothrow_t"(block: *mut c_void):
        free(block), |bound| (bound.delete)(block);
    delete_array_nothrow = "_ZdaPvRKSt9nothrow_t"(block: *mut c_void):
        free(block), |bound| (bound.delete_array)(block);
    delete_aligned_nothrow = "_ZdlPvSt11align_val_tRKSt9nothrow_t"(block: *mut c_void, align: usize):
        free(block), |bound| (bound.delete_aligned)(block, align);
    delete_array_aligned_nothrow = "_ZdaPvSt11align_val_tRKSt9nothrow_t"(block: *mut c_void, align: usize):
        free(block), |bound| (bound.delete_array_aligned)(block, align);
}

#[inline(always)]
fn new(size: usize) -> *mut c_void {
    #[cold]
    #[inline(never)]
    extern "C-unwind" fn slow(size: usize) -> *mut c_void {
        or_throw(|| malloc(size))
    }
    match sizeless::alloc_fast(size) {
        Some(block) => block.as_ptr().cast(),
        None => slow(size),
    }
}

#[inline(always)]
fn try_new(size: usize) -> *mut c_void {
    // SAFETY: the function takes a size.
    unsafe { or_null(malloc(size), new_one as _, size, 0) }
}

/// C11 wants the size to be a multiple of the alignment.
///
/// # Safety
/// `bound` is from `bound::surveyed`.
unsafe fn aligned_by(bound: &Bound, size: usize, align: usize) -> *mut c_void {
    // SAFETY: the function has no preconditions.
    unsafe { (bound.aligned_alloc)(align, size.max(1).checked_next_multiple_of(align).unwrap_or(size)) }
}

/// Calls the new-handler until `attempt` succeeds, and throws once there is none. No lock is held then, and no frame
/// of ours has anything to drop.
#[inline(always)]
fn or_throw(attempt: impl Fn() -> *mut c_void + Copy) -> *mut c_void {
    loop {
        let block = attempt();
        if !block.is_null() {
            return block;
        }
        runtime::handle_failure();
    }
}

/// Has the throwing form `new` deal with a request that has failed, if there is a new-handler for it to call.
///
/// # Safety
/// As for [`null_if_it_throws`].
#[inline(always)]
unsafe fn or_null(block: *mut c_void, new: *const (), size: usize, align: usize) -> *mut c_void {
    #[cold]
    #[inline(never)]
    unsafe fn failed(new: *const (), size: usize, align: usize) -> *mut c_void {
        match Runtime::find().and_then(Runtime::new_handler) {
            // SAFETY: the caller's promise.
            Some(_) => unsafe { null_if_it_throws(new, size, align) },
            None => ptr::null_mut(),
        }
    }
    // SAFETY: the caller's promise.
    if block.is_null() { unsafe { failed(new, size, align) } } else { block }
}
