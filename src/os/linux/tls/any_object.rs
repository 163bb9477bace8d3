//! TLS for code that may end up in a program or in a shared library, and is not told which.
//!
//! A program's own thread-locals lie at one offset from every thread's pointer, and a constructor finds that offset.
//! In a library they may lie anywhere, so there the offset stays zero, and a function that is not inlined finds them.

use core::{ptr, slice};

use crate::os::linux::syscall::auxiliary_value;

/// How far a thread-local of the caller's lies from the thread pointer, if it is among the program's own.
pub(crate) fn offset_in_program(address: usize) -> Option<usize> {
    let headers = ptr::with_exposed_provenance::<libc::Elf64_Phdr>(auxiliary_value(libc::AT_PHDR));
    // SAFETY: the kernel says where the program's headers are mapped, and how many there are.
    let segments = unsafe { slice::from_raw_parts(headers.as_ref()?, auxiliary_value(libc::AT_PHNUM)) };
    let tls = segments.iter().find(|segment| segment.p_type == libc::PT_TLS)?;
    let (len, align) = (tls.p_memsz as isize, tls.p_align.max(1) as isize);
    // As each architecture's ABI lays it down: just below the thread pointer, or past two words above it.
    let room = if cfg!(target_arch = "x86_64") { -len & -align..0 } else { 16..align.max(16) + len };
    let offset = address.wrapping_sub(crate::os::thread::handle());
    room.contains(&(offset as isize)).then_some(offset)
}

/// What an inlined fast path reads. All zeros until it is opened, and for ever in a shared library.
///
/// The path compares its size with `bound` in place of a constant, so a closed gate needs no test of its own.
#[cfg(target_arch = "x86_64")]
#[repr(C)]
pub(crate) struct Gate {
    pub(crate) bound: core::sync::atomic::AtomicUsize,
    pub(crate) offset: core::sync::atomic::AtomicUsize,
}

/// Reads a [`Gate`]'s two words, and has `$open` called with it when the object is loaded.
///
/// Each object file has a gate of its own, since a static of another crate takes a further instruction to reach.
/// The compiler may keep both words for as long as it likes: a gate that is out of date is only closed.
#[cfg(target_arch = "x86_64")]
macro_rules! read_gate {
    ($open:ident) => {{
        let (bound, offset): (usize, usize);
        // SAFETY: it reads the gate that it defines. x86-64 keeps the order of the loads, which pair with the
        // stores of `$open`.
        unsafe {
            core::arch::asm!(
                ".ifndef {open}.gate",
                ".pushsection .bss.avalloc_gate,\"aw\",@nobits",
                ".balign 16",
                "{open}.gate: .zero 16",
                ".popsection",
                ".pushsection .text.avalloc_gate,\"ax\",@progbits",
                "2: endbr64",
                "leaq {open}.gate(%rip), %rdi",
                "jmpq *{open}@GOTPCREL(%rip)",
                ".popsection",
                ".pushsection .init_array,\"aw\",@init_array",
                ".balign 8",
                ".quad 2b",
                ".popsection",
                ".endif",
                "movq {open}.gate(%rip), {bound}",
                "movq {open}.gate+8(%rip), {offset}",
                open = sym $open,
                bound = out(reg) bound,
                offset = out(reg) offset,
                options(att_syntax, nostack, pure, nomem, preserves_flags),
            );
        }
        (bound, offset)
    }};
}
#[cfg(target_arch = "x86_64")]
pub(crate) use read_gate;

/// As [`crate::os::thread`] describes.
macro_rules! thread_pointers {
    ($initial:ident: $target:ty, $bound:expr) => {
        use core::cell::Cell;
        use core::sync::atomic::{AtomicUsize, Ordering};

        use $crate::os::tls::{self, any_object};

        std::thread_local! {
            static WORDS: [Cell<*const $target>; 2] = const { [const { Cell::new(&raw const $initial) }; 2] };
        }

        /// Of the words, or zero. Relaxed: either value serves.
        static OFFSET: AtomicUsize = AtomicUsize::new(0);

        $crate::os::loader::at_load!(find_offset);

        extern "C" fn find_offset() {
            OFFSET.store(any_object::offset_in_program(words().addr()).unwrap_or(0), Ordering::Relaxed);
        }

        #[inline(never)]
        extern "C" fn words() -> *mut *const $target {
            // Without an effect of its own, the function would be called once for all accesses.
            core::hint::black_box(());
            WORDS.with(|words| words.as_ptr().cast_mut().cast())
        }

        /// # Safety
        /// `offset` is that of the words.
        #[inline(always)]
        unsafe fn get_at<const WORD: usize>(offset: usize) -> *const $target {
            // SAFETY: the caller's promise.
            core::ptr::with_exposed_provenance(unsafe { tls::read::<WORD>(offset) })
        }

        #[inline(always)]
        pub(super) fn get<const WORD: usize>() -> *const $target {
            // SAFETY: the word is this thread's.
            unsafe {
                match OFFSET.load(Ordering::Relaxed) {
                    0 => words().add(WORD).read(),
                    offset => get_at::<WORD>(offset),
                }
            }
        }

        #[inline(always)]
        pub(super) fn get_out_of_line<const WORD: usize>() -> *const $target {
            WORDS.with(|words| words[WORD].get())
        }

        #[cfg(target_arch = "x86_64")]
        #[inline(always)]
        pub(super) fn first_if_below(key: usize) -> Option<*const $target> {
            extern "C" fn open(gate: &any_object::Gate) {
                if let Some(offset) = any_object::offset_in_program(words().addr()) {
                    // Release: pairs with `read_gate`.
                    gate.offset.store(offset, Ordering::Relaxed);
                    gate.bound.store($bound, Ordering::Release);
                }
            }
            let (bound, offset) = any_object::read_gate!(open);
            // SAFETY: the gate is open.
            (key < bound).then(|| unsafe {
                core::hint::assert_unchecked(key < $bound);
                get_at::<0>(offset)
            })
        }

        #[cfg(not(target_arch = "x86_64"))]
        #[inline(always)]
        pub(super) fn first_if_below(key: usize) -> Option<*const $target> {
            let offset = OFFSET.load(Ordering::Relaxed);
            // SAFETY: the offset has been found.
            (key < $bound && offset != 0).then(|| unsafe { get_at::<0>(offset) })
        }

        pub(super) fn set<const WORD: usize>(pointer: *const $target) {
            let _ = pointer.expose_provenance();
            // SAFETY: the word is this thread's.
            unsafe { words().add(WORD).write(pointer) }
        }
    };
}
pub(crate) use thread_pointers;
