//! Threads: waiting, barriers, identity and exit hooks.

use core::ffi::c_void;
use core::ptr;
use core::sync::atomic::AtomicU32;
use core::time::Duration;

use super::keeping_errno;
use super::syscall::syscall;
#[cfg(not(feature = "__preload"))]
pub(crate) use super::tls::any_object::thread_pointers;
#[cfg(feature = "__preload")]
pub(crate) use super::tls::initial_exec::{thread_pointers, zeroed_thread_local};

/// Sleeps while `word` holds `expected`, at most for `timeout`. May return early.
pub(crate) fn futex_wait(word: &AtomicU32, expected: u32, timeout: Option<Duration>) {
    let timeout = timeout.map(|time| [time.as_secs().min(i32::MAX as u64) as i64, time.subsec_nanos().into()]);
    let timeout = timeout.as_ref().map_or(ptr::null(), ptr::from_ref);
    let operation = libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG;
    // SAFETY: the word is live, and the timeout is null or laid out as the kernel's `timespec`.
    let _ = unsafe { syscall!(SYS_futex, word.as_ptr(), operation, expected, timeout) };
}

/// Wakes one thread that sleeps on `word`.
pub(crate) fn futex_wake(word: &AtomicU32) {
    let operation = libc::FUTEX_WAKE | libc::FUTEX_PRIVATE_FLAG;
    // SAFETY: the word is live.
    let _ = unsafe { syscall!(SYS_futex, word.as_ptr(), operation, 1) };
}

pub(crate) fn sleep(time: Duration) {
    futex_wait(&AtomicU32::new(0), 0, Some(time));
}

/// Readies [`fence_all_threads`]. That takes microseconds with one thread, and about 10 ms with several.
pub(crate) fn register_for_fences() -> bool {
    const REGISTER_PRIVATE_EXPEDITED: i32 = 1 << 4;
    // SAFETY: the call takes no pointers.
    unsafe { syscall!(SYS_membarrier, REGISTER_PRIVATE_EXPEDITED) }.is_ok()
}

/// Makes every thread of the process run a full memory fence. Returns false if the kernel refuses.
pub(crate) fn fence_all_threads() -> bool {
    const PRIVATE_EXPEDITED: i32 = 1 << 3;
    // SAFETY: the call takes no pointers.
    let fence = || unsafe { syscall!(SYS_membarrier, PRIVATE_EXPEDITED) }.is_ok();
    // Linux keeps the registration across `fork`, but what emulates it may not.
    fence() || (register_for_fences() && fence())
}

/// Whether the process is known to have had no thread but this one. musl cannot tell.
pub(crate) fn is_single_threaded() -> bool {
    #[cfg(target_env = "gnu")]
    {
        // glibc has it from 2.32, and every program that was built there needs that version.
        let flag = super::weak::weak_address!("__libc_single_threaded");
        // SAFETY: the flag is a byte of libc's, which only a process with one thread changes.
        !flag.is_null() && unsafe { flag.read_volatile() } != 0
    }
    #[cfg(not(target_env = "gnu"))]
    false
}

/// Names this thread without a system call: it is the thread pointer, read afresh. It is never zero, and survives `fork`.
#[inline(always)]
pub(crate) fn handle() -> usize {
    let pointer;
    // SAFETY: it reads the thread pointer, which libc sets before any other code runs.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        core::arch::asm!("mov {}, qword ptr fs:[0]", out(reg) pointer, options(nostack, readonly, preserves_flags));
        #[cfg(target_arch = "aarch64")]
        core::arch::asm!("mrs {}, tpidr_el0", out(reg) pointer, options(nostack, nomem, preserves_flags));
    }
    pointer
}

/// The kernel's id for this thread.
pub(crate) fn id() -> i32 {
    // SAFETY: the call takes no arguments.
    unsafe { syscall!(SYS_gettid) }.unwrap_or(0) as i32
}

/// Whether `process` has this thread, unless the kernel will not say.
pub(crate) fn exists(process: i32, thread: i32) -> Option<bool> {
    // SAFETY: signal 0 is never delivered.
    match unsafe { syscall!(SYS_tgkill, process, thread, 0) } {
        Ok(_) => Some(true),
        Err(error) => (error == libc::ESRCH).then_some(false),
    }
}

/// A function that runs when a thread that armed it exits.
#[derive(Clone, Copy)]
pub(crate) struct ExitHook(libc::pthread_key_t);

impl ExitHook {
    /// Whether the function may wait for another thread's end.
    pub(crate) const MAY_WAIT: bool = true;

    pub(crate) fn new(on_exit: unsafe extern "C" fn(*mut c_void)) -> Option<Self> {
        let mut key = 0;
        // SAFETY: `key` is writable.
        (unsafe { libc::pthread_key_create(&mut key, Some(on_exit)) } == 0).then_some(Self(key))
    }

    /// May call `calloc`.
    pub(crate) fn arm(self) -> bool {
        // SAFETY: the key is never deleted, and its value is only tested for null.
        keeping_errno(|| unsafe { libc::pthread_setspecific(self.0, ptr::dangling()) }) == 0
    }
}

pub(crate) fn set_name(name: &core::ffi::CStr) {
    // SAFETY: the kernel reads a terminated string.
    let _ = unsafe { syscall!(SYS_prctl, libc::PR_SET_NAME, name.as_ptr()) };
}

/// How long this thread has run.
#[cfg(feature = "__counters")]
pub(crate) fn processor_time() -> Duration {
    super::clock::read(libc::CLOCK_THREAD_CPUTIME_ID)
}
