//! `Avalloc`, as Rust's global allocator.
//!
//! Its fast paths are inlined into the program's code, so they get their front from `front_for_inlined`. A request
//! for which that has none goes out of line, where the compiler cannot keep a thread's address across a fiber's switch.
//!
//! Where this crate alone is optimised, nothing is inlined: in the program's code it would be unoptimised again.

use core::alloc::{GlobalAlloc, Layout};
use core::arch::asm;
use core::ptr::{self, NonNull};

use crate::Avalloc;
use crate::engine::sized;
use crate::fault::HARDENED;
use crate::thread::{front, front_for_inlined};

#[inline(always)]
fn or_null(block: Option<NonNull<u8>>) -> *mut u8 {
    block.map_or(ptr::null_mut(), NonNull::as_ptr)
}

/// Ends the program's use of a block, before code that may be inlined into it reads or writes past the
/// size that it asked for. LLVM knows that size, and takes a wider access for one to other memory.
/// This emits no instruction.
#[inline(always)]
fn take_back(mut block: *mut u8) -> *mut u8 {
    // SAFETY: it does nothing.
    unsafe { asm!("/* {0} */", inout(reg) block, options(nostack, preserves_flags)) };
    block
}

// These are generic so that the program's crate compiles them, which knows best how to reach its thread-locals.

#[cold]
#[inline(never)]
extern "C" fn alloc_out_of_line<const ZEROED: bool>(size: usize, align: usize) -> *mut u8 {
    or_null(if ZEROED { sized::alloc_zeroed(front(), size, align) } else { sized::alloc(front(), size, align) })
}

/// # Safety
/// As for `GlobalAlloc::dealloc`.
#[cold]
#[inline(never)]
unsafe extern "C" fn dealloc_out_of_line<T>(block: NonNull<T>, size: usize, align: usize) {
    // SAFETY: the caller's promise.
    unsafe { sized::dealloc(front(), block.cast(), size, align) }
}

/// # Safety
/// As for `GlobalAlloc::realloc`.
#[inline(never)]
unsafe extern "C" fn realloc_out_of_line<T>(block: NonNull<T>, size: usize, align: usize, new_size: usize) -> *mut u8 {
    // SAFETY: the caller's promise.
    or_null(unsafe { sized::realloc(block.cast(), size, align, new_size) })
}

// SAFETY: blocks fit their layouts and never overlap, and nothing here unwinds.
unsafe impl GlobalAlloc for Avalloc {
    #[cfg_attr(not(optimised_alone), inline(always))]
    #[cfg_attr(optimised_alone, inline(never))]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let (size, align) = (layout.size(), layout.align());
        match front_for_inlined(size, align) {
            Some(front) => or_null(sized::alloc(front, size, align)),
            None => alloc_out_of_line::<false>(size, align),
        }
    }

    #[cfg_attr(not(optimised_alone), inline(always))]
    #[cfg_attr(optimised_alone, inline(never))]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        let (size, align) = (layout.size(), layout.align());
        match front_for_inlined(size, align) {
            Some(front) => or_null(sized::alloc_zeroed(front, size, align)),
            None => alloc_out_of_line::<true>(size, align),
        }
    }

    #[cfg_attr(not(optimised_alone), inline(always))]
    #[cfg_attr(optimised_alone, inline(never))]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let (size, align) = (layout.size(), layout.align());
        // SAFETY: the caller's promise.
        unsafe {
            let block = NonNull::new_unchecked(if HARDENED { take_back(block) } else { block });
            match front_for_inlined(size, align) {
                Some(front) => sized::dealloc(front, block, size, align),
                None => dealloc_out_of_line(block, size, align),
            }
        }
    }

    #[cfg_attr(not(optimised_alone), inline(always))]
    #[cfg_attr(optimised_alone, inline(never))]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        // SAFETY: the caller's promise.
        unsafe {
            realloc_out_of_line(NonNull::new_unchecked(take_back(block)), layout.size(), layout.align(), new_size)
        }
    }
}
