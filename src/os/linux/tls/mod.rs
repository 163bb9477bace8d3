//! Thread-local storage that stays right when a fiber moves to another thread.
//!
//! The compiler keeps a thread-local's address across calls. So code that may be inlined into the program's reads
//! the thread pointer itself, in assembly that counts as reading memory: that is repeated after any call.

#[cfg(not(feature = "__preload"))]
pub(crate) mod any_object;
#[cfg(feature = "__preload")]
pub(crate) mod initial_exec;

/// The word that lies `offset` bytes and `WORD` words from the thread pointer.
///
/// # Safety
/// Every thread has a word of its own there.
#[inline(always)]
pub(crate) unsafe fn read<const WORD: usize>(offset: usize) -> usize {
    let word;
    // SAFETY: the caller's promise.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        core::arch::asm!(
            "mov {word}, qword ptr fs:[{offset} + {more}]",
            word = lateout(reg) word,
            offset = in(reg) offset,
            more = const 8 * WORD,
            options(nostack, pure, readonly, preserves_flags),
        );
        #[cfg(target_arch = "aarch64")]
        core::arch::asm!(
            "mrs {word}, tpidr_el0",
            "ldr {word}, [{word}, {offset}]",
            word = out(reg) word,
            offset = in(reg) offset + 8 * WORD,
            options(nostack, pure, readonly, preserves_flags),
        );
    }
    word
}
