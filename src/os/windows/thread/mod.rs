//! Threads: waiting, barriers and identity.

mod exit;
mod pointers;

use core::ffi::CStr;
use core::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use core::time::Duration;

use windows_sys::Win32::Foundation::{CloseHandle, ERROR_INVALID_PARAMETER, GetLastError, HANDLE, WAIT_OBJECT_0};
use windows_sys::Win32::System::LibraryLoader::{GetModuleHandleW, GetProcAddress};
use windows_sys::Win32::System::Threading::{
    FlushProcessWriteBuffers, GetCurrentThread, GetCurrentThreadId, GetProcessIdOfThread, INFINITE, OpenThread,
    SwitchToThread, THREAD_QUERY_LIMITED_INFORMATION, THREAD_SYNCHRONIZE, WaitForSingleObject, WaitOnAddress,
    WakeByAddressSingle,
};
use windows_sys::{s, w};

pub(crate) use exit::ExitHook;
pub(crate) use pointers::{image_thread_local, thread_pointers, zeroed_thread_local};

use super::clock::now;
use super::keeping_errno;

/// Whether this is known not to be Wine. Relaxed: it is set before any thread has an arena.
static IS_REAL_WINDOWS: AtomicBool = AtomicBool::new(false);

/// Sleeps while `word` holds `expected`, at most for `timeout`. May return early.
pub(crate) fn futex_wait(word: &AtomicU32, expected: u32, timeout: Option<Duration>) {
    let milliseconds = |time: Duration| time.as_nanos().div_ceil(1_000_000).min((INFINITE - 1).into()) as u32;
    let timeout = timeout.map_or(INFINITE, milliseconds);
    // SAFETY: both words are live, and of that size.
    keeping_errno(|| unsafe { WaitOnAddress(word.as_ptr().cast(), (&raw const expected).cast(), 4, timeout) });
}

/// Wakes one thread that sleeps on `word`.
pub(crate) fn futex_wake(word: &AtomicU32) {
    // SAFETY: the address is only compared.
    unsafe { WakeByAddressSingle(word.as_ptr().cast()) };
}

pub(crate) fn sleep(time: Duration) {
    if time >= Duration::from_millis(1) {
        return futex_wait(&AtomicU32::new(0), 0, Some(time));
    }
    // The shortest sleep lasts until the next tick, which may be 15 ms away.
    let end = now() + time;
    while now() < end {
        // SAFETY: no preconditions.
        unsafe { SwitchToThread() };
    }
}

/// Readies [`fence_all_threads`], except under Wine, whose `FlushProcessWriteBuffers` may do nothing.
/// It calls the loader, so no lock of avalloc's may be held.
pub(crate) fn register_for_fences() -> bool {
    // SAFETY: both names are terminated, and ntdll is always loaded.
    let wine = keeping_errno(|| unsafe { GetProcAddress(GetModuleHandleW(w!("ntdll.dll")), s!("wine_get_version")) });
    IS_REAL_WINDOWS.store(wine.is_none(), Relaxed);
    wine.is_none()
}

/// Makes every thread of the process run a full memory fence. Returns false if it cannot.
pub(crate) fn fence_all_threads() -> bool {
    // SAFETY: no preconditions.
    IS_REAL_WINDOWS.load(Relaxed).then(|| unsafe { FlushProcessWriteBuffers() }).is_some()
}

/// The system starts threads of its own.
pub(crate) fn is_single_threaded() -> bool {
    false
}

/// Names this thread without a system call. It is never zero.
pub(crate) fn handle() -> usize {
    // SAFETY: no preconditions.
    unsafe { GetCurrentThreadId() as usize }
}

/// The kernel's id for this thread.
pub(crate) fn id() -> i32 {
    handle() as i32
}

/// Whether `process` has this thread, unless the kernel will not say.
pub(crate) fn exists(process: i32, thread: i32) -> Option<bool> {
    // SAFETY: the handle is ours until it is closed.
    keeping_errno(|| unsafe {
        let handle = OpenThread(THREAD_SYNCHRONIZE | THREAD_QUERY_LIMITED_INFORMATION, 0, thread as u32);
        if handle.is_null() {
            return (GetLastError() == ERROR_INVALID_PARAMETER).then_some(false);
        }
        // An id lasts for as long as any handle does, and may then go to another process's thread.
        let (owner, has_ended) = (GetProcessIdOfThread(handle), WaitForSingleObject(handle, 0) == WAIT_OBJECT_0);
        CloseHandle(handle);
        (has_ended || owner != 0).then_some(!has_ended && owner == process as u32)
    })
}

/// The name is ASCII. It calls the loader, so no lock of avalloc's may be held.
pub(crate) fn set_name(name: &CStr) {
    let mut wide = [0; 16];
    wide[..15].iter_mut().zip(name.to_bytes()).for_each(|(unit, &byte)| *unit = byte.into());
    // SAFETY: the names are terminated, and the function has this type.
    keeping_errno(|| unsafe {
        // Windows 10 1607 and Server 2016 have it only here, and would not load a program that imports it.
        let found = GetProcAddress(GetModuleHandleW(w!("KernelBase.dll")), s!("SetThreadDescription"));
        let set_description: Option<unsafe extern "system" fn(HANDLE, *const u16) -> i32> = core::mem::transmute(found);
        set_description.map(|set_description| set_description(GetCurrentThread(), wide.as_ptr()))
    });
}

/// How long this thread has run.
#[cfg(feature = "__counters")]
pub(crate) fn processor_time() -> Duration {
    let mut times = [windows_sys::Win32::Foundation::FILETIME::default(); 4];
    let [start, end, kernel, user] = times.each_mut();
    // SAFETY: all four are writable.
    unsafe { windows_sys::Win32::System::Threading::GetThreadTimes(GetCurrentThread(), start, end, kernel, user) };
    let ticks = times[2..].iter().map(|time| (u64::from(time.dwHighDateTime) << 32) | u64::from(time.dwLowDateTime));
    Duration::from_nanos(100 * ticks.sum::<u64>())
}
