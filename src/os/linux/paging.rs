//! How the kernel backs a range: ahead of its use, with huge pages, or only for as long as it likes.

use core::ptr::NonNull;
use core::sync::atomic::{AtomicU8, Ordering::Relaxed};

use super::file;
use super::memory::{advise, page_size};
use super::syscall::syscall;

/// From Linux 5.4 and 5.14.
const MADV_COLD: i32 = 20;
const MADV_POPULATE_WRITE: i32 = 23;

/// Whether the system gives huge pages to those who ask.
pub(crate) fn has_huge_pages() -> bool {
    // Zero until it is known. Relaxed: every thread would store the same value.
    static ANSWER: AtomicU8 = AtomicU8::new(0);
    if ANSWER.load(Relaxed) == 0 {
        let mut text = [0; 64];
        let len = file::read_at(c"/sys/kernel/mm/transparent_hugepage/enabled", 0, &mut text).unwrap_or(0);
        // Where the file is hidden, asking does no harm.
        let is_off = text[..len].windows(2).any(|pair| pair == b"[n");
        ANSWER.store(if is_off { 1 } else { 2 }, Relaxed);
    }
    ANSWER.load(Relaxed) == 2
}

/// Backs a range now. Returns whether the kernel could.
pub(crate) fn prefault(start: NonNull<u8>, len: usize) -> bool {
    // SAFETY: this advice changes no contents.
    unsafe { advise(start, len, MADV_POPULATE_WRITE) }
}

/// Makes small pages of the huge one around `page`, which the kernel does to call one of them cold.
pub(crate) fn split(page: NonNull<u8>) {
    // SAFETY: this advice changes no contents.
    unsafe { advise(page, page_size(), MADV_COLD) };
}

/// Lets the kernel take each page whenever it likes, until that is next written.
///
/// # Safety
/// The range is ours and nothing needs its contents.
pub(crate) unsafe fn offer(start: NonNull<u8>, len: usize) {
    // SAFETY: the caller's promise.
    unsafe { advise(start, len, libc::MADV_FREE) };
}

/// Copies a page of the process's, unless it cannot be read. The program may have barred it, and it need not be mapped.
pub(crate) fn copy_page(address: usize, to: &mut [u64]) -> bool {
    let len = size_of_val(to);
    let (local, remote) = ([to.as_mut_ptr().expose_provenance(), len], [address, len]);
    // SAFETY: each array is an `iovec`, and the kernel writes only to `to`.
    let copied =
        unsafe { syscall!(SYS_process_vm_readv, super::thread::id(), &raw const local, 1, &raw const remote, 1, 0) };
    copied == Ok(len)
}

/// The most that the process has had resident, or more if the kernel will not say.
pub(crate) fn peak_rss() -> usize {
    /// The kernel's `rusage` is this many words, and this one is `ru_maxrss`, in KiB.
    const WORDS: usize = 18;
    const PEAK: usize = 4;
    let mut usage = [0_usize; WORDS];
    // That of one thread has the same figure, and does not add up all the others.
    // SAFETY: the array has room.
    let _ = unsafe { syscall!(SYS_getrusage, libc::RUSAGE_THREAD, usage.as_mut_ptr()) };
    if usage[PEAK] == 0 { usize::MAX } else { usage[PEAK] << 10 }
}
