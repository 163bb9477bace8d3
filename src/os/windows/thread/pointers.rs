//! Thread-locals in the image's own TLS, as the PE format lays it down.
//!
//! `thread_local!` will not do. With MinGW it allocates, and with MSVC the compiler may keep its address while
//! a fiber moves to another thread.

/// Defines a function that gives the address of the calling thread's copy of a value.
macro_rules! image_thread_local {
    ($address:ident: $type:ty = $initial:expr) => {
        /// What the loader copies for each thread.
        #[unsafe(link_section = ".tls$")]
        static mut TEMPLATE: $type = $initial;

        /// `readonly` has it found afresh after any call.
        #[inline(always)]
        fn $address() -> *mut $type {
            let copy;
            // SAFETY: it reads this image's entry in the thread's table of copies.
            unsafe {
                core::arch::asm!(
                    "movl _tls_index(%rip), {0:e}",
                    "movq %gs:0x58, {1}",
                    "movq ({1}, {0}, 8), {0}",
                    "leaq {template}@SECREL32({0}), {0}",
                    out(reg) copy,
                    out(reg) _,
                    template = sym TEMPLATE,
                    options(att_syntax, nostack, pure, readonly, preserves_flags),
                );
            }
            copy
        }
    };
}
pub(crate) use image_thread_local;

/// As [`image_thread_local`], for a value that starts out zeroed.
macro_rules! zeroed_thread_local {
    ($name:ident, $address:ident: $type:ty) => {
        // SAFETY: the caller's type may be zero.
        $crate::os::thread::image_thread_local!($address: $type = unsafe { core::mem::zeroed() });
    };
}
pub(crate) use zeroed_thread_local;

/// As [`crate::os::thread`] describes.
macro_rules! thread_pointers {
    ($initial:ident: $target:ty, $bound:expr) => {
        $crate::os::thread::image_thread_local!(words: [*const $target; 2] = [&raw const $initial; 2]);

        #[inline(always)]
        pub(super) fn get<const WORD: usize>() -> *const $target {
            // SAFETY: the word is this thread's.
            unsafe { (*words())[WORD] }
        }

        pub(super) use get as get_out_of_line;

        #[inline(always)]
        pub(super) fn first_if_below(key: usize) -> Option<*const $target> {
            (key < $bound).then(get::<0>)
        }

        pub(super) fn set<const WORD: usize>(pointer: *const $target) {
            // SAFETY: as in `get`.
            unsafe { (*words())[WORD] = pointer }
        }
    };
}
pub(crate) use thread_pointers;
