//! Address space and pages. Every address and length passed in is page-aligned.

use core::ops::Range;
use core::ptr::{self, NonNull};
use core::sync::atomic::{AtomicPtr, AtomicU8, AtomicUsize, Ordering::Relaxed};

use super::keeping_errno;
use super::syscall::{auxiliary_value, syscall};
use crate::os::chain;
use crate::os::memory::Unmoved;
use crate::sync::counters::count_mmap_write;

pub(crate) const CAN_REMAP: bool = true;

#[inline]
pub(crate) fn page_size() -> usize {
    // Relaxed: every thread would store the same value.
    static CACHED: AtomicUsize = AtomicUsize::new(0);
    #[cold]
    fn read() -> usize {
        let size = auxiliary_value(libc::AT_PAGESZ);
        CACHED.store(size, Relaxed);
        size
    }
    match CACHED.load(Relaxed) {
        0 => read(),
        size => size,
    }
}

/// Neighbouring mappings merge into one span, so all of them share exposed provenance.
fn exposed(result: Result<usize, i32>) -> Option<NonNull<u8>> {
    NonNull::new(ptr::with_exposed_provenance_mut(result.ok()?))
}

/// Maps `len` zeroed bytes that the kernel backs with small pages, whatever its default.
pub(crate) fn map(len: usize) -> Option<NonNull<u8>> {
    count_mmap_write();
    let protection = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    // SAFETY: an anonymous mapping at an address of the kernel's choice disturbs nothing.
    let start = exposed(unsafe { syscall!(SYS_mmap, 0, len, protection, flags, -1_isize, 0) })?;
    allow_huge_pages(start, len, false);
    Some(start)
}

/// As [`map`], at a multiple of `align`, which is a power of two and at least a page.
pub(super) fn map_aligned(len: usize, align: usize) -> Option<NonNull<u8>> {
    // Without slack first: it often lands aligned, and slack counts against `RLIMIT_AS`.
    let start = map(len)?;
    if start.addr().get() % align == 0 {
        return Some(start);
    }
    // SAFETY: the mapping is ours and unused.
    unsafe { abandon(start, len) };

    let slack = align - page_size();
    let start = map(len.checked_add(slack)?)?;
    let before = start.addr().get().wrapping_neg() % align;
    // SAFETY: `before <= slack`, so all three pieces lie in the new, unused mapping.
    unsafe {
        let aligned = start.add(before);
        abandon(start, before);
        abandon(aligned.add(len), slack - before);
        Some(aligned)
    }
}

/// The part of a range of ours that `unmap` takes: all of it.
pub(crate) fn unmappable(range: Range<usize>) -> Range<usize> {
    range
}

/// Returns whether the range is gone. It can fail at the limit on mappings.
///
/// # Safety
/// The range is ours and nothing uses it.
pub(crate) unsafe fn unmap(start: NonNull<u8>, len: usize) -> bool {
    count_mmap_write();
    // SAFETY: the caller's promise.
    len == 0 || unsafe { syscall!(SYS_munmap, start.as_ptr(), len) }.is_ok()
}

/// The head of a range that the kernel would not unmap.
struct Stray {
    len: usize,
    next: *mut Stray,
}

static STRAYS: AtomicPtr<Stray> = AtomicPtr::new(ptr::null_mut());

/// As [`unmap`], for a range that nothing keeps track of. If that fails, [`unmap_strays`] tries again.
///
/// # Safety
/// The caller gives up the range, which is writable.
pub(crate) unsafe fn abandon(start: NonNull<u8>, len: usize) {
    // SAFETY: the caller's promise, and the range is at least a page if `unmap` fails.
    unsafe {
        if !unmap(start, len) {
            discard(start, len);
            let stray = start.cast::<Stray>();
            chain::push(&STRAYS, stray, |next| stray.write(Stray { len, next }));
        }
    }
}

/// Tries again to unmap what was abandoned.
pub(crate) fn unmap_strays() {
    let mut next = chain::take_all(&STRAYS);
    while let Some(stray) = next {
        // SAFETY: we took the ranges, and each head is read before its range goes.
        unsafe {
            let head = stray.read();
            next = NonNull::new(head.next);
            abandon(stray.cast(), head.len);
        }
    }
}

/// Resizes a range, which may move if it grows. A failure changes nothing.
///
/// # Safety
/// The range is ours, and nothing uses its old address after a success.
pub(crate) unsafe fn remap(start: NonNull<u8>, len: usize, new_len: usize) -> Option<NonNull<u8>> {
    count_mmap_write();
    // Linux would not move what shrinks, but qemu-user does if it may.
    let flags = if new_len > len { libc::MREMAP_MAYMOVE } else { 0 };
    // SAFETY: the caller's promise; the kernel picks the target.
    exposed(unsafe { syscall!(SYS_mremap, start.as_ptr(), len, new_len, flags) })
}

/// Moves a range's pages over those at `target`. A failure leaves the target mapped or not.
///
/// # Safety
/// Both are ours. Nothing uses the range after a success, nor the target after a failure.
pub(crate) unsafe fn move_pages(start: NonNull<u8>, len: usize, target: NonNull<u8>) -> Result<(), Unmoved> {
    count_mmap_write();
    let flags = libc::MREMAP_MAYMOVE | libc::MREMAP_FIXED;
    // SAFETY: the caller's promise.
    match unsafe { syscall!(SYS_mremap, start.as_ptr(), len, len, flags, target.as_ptr()) } {
        Ok(_) => Ok(()),
        // An old kernel refuses a range of several mappings at once. A newer one moves them until one fails.
        Err(libc::EFAULT) if MOVES_SEVERAL_MAPPINGS.load(Relaxed) == NO => Err(Unmoved::Wholly),
        Err(_) => Err(Unmoved::InPart),
    }
}

/// # Safety
/// Nothing may need the range's contents if `advice` discards them.
pub(super) unsafe fn advise(start: NonNull<u8>, len: usize, advice: i32) -> bool {
    // SAFETY: the caller's promise.
    unsafe { syscall!(SYS_madvise, start.as_ptr(), len, advice) }.is_ok()
}

/// Whether `MADV_DONTNEED` zeroes, once that is known. Relaxed: every thread would store the same value.
static PURGE_ZEROES: AtomicU8 = AtomicU8::new(UNKNOWN);
const UNKNOWN: u8 = 0;
const YES: u8 = 1;
const NO: u8 = 2;

/// Gives the pages back. Returns whether they now read as zero. Locked pages do not, and nor do any under an
/// emulator that answers with success and does nothing.
///
/// # Safety
/// The range is ours and nothing needs its contents.
pub(crate) unsafe fn discard(start: NonNull<u8>, len: usize) -> bool {
    // SAFETY: nothing needs the contents.
    unsafe { advise(start, len, libc::MADV_DONTNEED) && PURGE_ZEROES.load(Relaxed) == YES }
}

/// Finds out whether a purge zeroes, on a page that is about to be purged, unless that is known.
///
/// # Safety
/// The page is ours and writable, and nothing needs its contents.
pub(super) unsafe fn probe_purging(page: NonNull<u8>) {
    // SAFETY: the caller lets us write, and a refusal leaves the byte as it was.
    unsafe {
        if PURGE_ZEROES.load(Relaxed) == UNKNOWN {
            let before = page.read_volatile();
            page.write_volatile(1);
            if advise(page, page_size(), libc::MADV_DONTNEED) {
                PURGE_ZEROES.store(if page.read_volatile() == 0 { YES } else { NO }, Relaxed);
            }
            if PURGE_ZEROES.load(Relaxed) != YES {
                page.write_volatile(before);
            }
        }
    }
}

/// Whether the kernel purges several ranges in one call. Relaxed: a hint.
static CAN_BATCH: AtomicU8 = AtomicU8::new(UNKNOWN);

/// Whether one `mremap` does. Relaxed: `UNKNOWN` is taken for the worse.
static MOVES_SEVERAL_MAPPINGS: AtomicU8 = AtomicU8::new(UNKNOWN);

/// Goes by the version, since a service's filter that is older than a call would kill for it.
pub(crate) fn probe_kernel() {
    let Some(version) = kernel_version() else { return };
    for (ability, since) in [(&CAN_BATCH, (6, 15)), (&MOVES_SEVERAL_MAPPINGS, (6, 17))] {
        ability.store(if version >= since { YES } else { NO }, Relaxed);
    }
}

/// As [`discard`], for several ranges in one call, each a start and a length. After a failure, some may be gone.
///
/// # Safety
/// As for `discard`, for each.
pub(super) unsafe fn discard_all(ranges: &[[usize; 2]]) -> bool {
    /// Stands for the calling thread, and needs no descriptor.
    const PIDFD_SELF: isize = -10_000;
    if CAN_BATCH.load(Relaxed) != YES || PURGE_ZEROES.load(Relaxed) != YES {
        return false;
    }
    // SAFETY: each range is an `iovec`, whose contents nothing needs.
    let done =
        unsafe { syscall!(SYS_process_madvise, PIDFD_SELF, ranges.as_ptr(), ranges.len(), libc::MADV_DONTNEED, 0) };
    if matches!(done, Err(libc::EBADF | libc::ENOSYS | libc::EPERM)) {
        CAN_BATCH.store(NO, Relaxed);
    }
    done == Ok(ranges.iter().map(|[_, len]| len).sum())
}

#[cold]
#[inline(never)]
fn kernel_version() -> Option<(u32, u32)> {
    /// The kernel's `utsname` has six such fields, and the third is the release.
    const FIELD: usize = 65;
    let mut names = [[0_u8; FIELD]; 6];
    // SAFETY: the array has room.
    unsafe { syscall!(SYS_uname, names.as_mut_ptr()) }.ok()?;
    let number = |digits: &[u8]| {
        digits.iter().fold(0_u32, |sum, digit| sum.wrapping_mul(10).wrapping_add((digit - b'0').into()))
    };
    let mut numbers = names[2].split(|byte| !byte.is_ascii_digit()).map(number);
    numbers.next().zip(numbers.next())
}

/// Says whether later faults in the range may take huge pages. Returns whether the kernel agreed.
pub(crate) fn allow_huge_pages(start: NonNull<u8>, len: usize, allow: bool) -> bool {
    count_mmap_write();
    // SAFETY: this advice changes no contents.
    unsafe { advise(start, len, if allow { libc::MADV_HUGEPAGE } else { libc::MADV_NOHUGEPAGE }) }
}

/// Moves the program break and returns where it was. musl only ever reports it.
///
/// # Safety
/// No other thread moves the break meanwhile, and what a negative `change` cuts off is unused.
pub(crate) unsafe fn move_break(change: isize) -> Option<NonNull<u8>> {
    unsafe extern "C" {
        // libc keeps track of the break, so it has to move it. This is glibc's own name, which wrappers leave alone.
        #[cfg_attr(target_env = "gnu", link_name = "__sbrk")]
        fn sbrk(change: isize) -> *mut u8;
    }
    // SAFETY: the caller's promise.
    let (before, after) = keeping_errno(|| unsafe { (sbrk(change), sbrk(0)) });
    // A failure is -1. But glibc reports success when the kernel will not lower the break, and takes
    // a seccomp filter's error code for the new one.
    let has_moved = before.expose_provenance() as isize > 0 && after == before.wrapping_offset(change);
    NonNull::new(before).filter(|_| has_moved)
}
