//! `Avalloc`, as Rust's global allocator.

use core::alloc::{GlobalAlloc, Layout};
use core::arch::asm;
use core::ptr::{self, NonNull};

use crate::Avalloc;
use crate::engine::sized;
use crate::fault::HARDENED;
use crate::thread;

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

// SAFETY: blocks fit their layouts and never overlap, and nothing here unwinds.
unsafe impl GlobalAlloc for Avalloc {
    #[inline(always)]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        or_null(sized::alloc(thread::front(), layout.size(), layout.align()))
    }

    #[inline(always)]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        or_null(sized::alloc_zeroed(thread::front(), layout.size(), layout.align()))
    }

    #[inline(always)]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let block = if HARDENED { take_back(block) } else { block };
        // SAFETY: the caller's promise.
        unsafe { sized::dealloc(thread::front(), NonNull::new_unchecked(block), layout.size(), layout.align()) }
    }

    #[inline(always)]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        let block = take_back(block);
        // SAFETY: the caller's promise.
        or_null(unsafe { sized::realloc(NonNull::new_unchecked(block), layout.size(), layout.align(), new_size) })
    }
}
