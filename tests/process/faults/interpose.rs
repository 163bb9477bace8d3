//! This program's own `mmap`, `munmap`, `mremap`, `madvise`, `sbrk` and `pthread_create`, which
//! avalloc calls in place of libc's, and which fail on demand.

use std::ffi::{c_int, c_void};
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call {
    Mmap = 1,
    Munmap = 2,
    Mremap = 4,
    Madvise = 8,
    Sbrk = 16,
    CreateThread = 32,
}

static WATCHED: AtomicUsize = AtomicUsize::new(0);
static SEEN: AtomicUsize = AtomicUsize::new(0);
static FIRST_REFUSED: AtomicUsize = AtomicUsize::new(0);
static FIRST_ALLOWED: AtomicUsize = AtomicUsize::new(0);

/// Runs `work`, during which the calls of these kinds fail at these positions. Returns how many it made.
pub fn refusing(calls: &[Call], positions: Range<usize>, work: impl FnOnce()) -> usize {
    FIRST_REFUSED.store(positions.start, Relaxed);
    FIRST_ALLOWED.store(positions.end, Relaxed);
    SEEN.store(0, Relaxed);
    WATCHED.store(calls.iter().map(|&call| call as usize).sum(), Relaxed);
    work();
    WATCHED.store(0, Relaxed);
    SEEN.load(Relaxed)
}

fn is_refused(call: Call) -> bool {
    WATCHED.load(Relaxed) & call as usize != 0
        && (FIRST_REFUSED.load(Relaxed)..FIRST_ALLOWED.load(Relaxed)).contains(&SEEN.fetch_add(1, Relaxed))
}

fn unless_refused(call: Call, perform: impl FnOnce() -> i64) -> i64 {
    if !is_refused(call) {
        return perform();
    }
    // SAFETY: each thread has its `errno`.
    unsafe { *libc::__errno_location() = libc::ENOMEM };
    -1
}

macro_rules! system_calls {
    ($($name:ident($($argument:ident: $type:ty),*) -> $result:ty = $call:ident, $number:ident;)+) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name($($argument: $type),*) -> $result {
            // SAFETY: the caller's promise to libc.
            unless_refused(Call::$call, || unsafe { libc::syscall(libc::$number, $($argument as i64),*) }) as $result
        }
    )+};
}

system_calls! {
    mmap(at: *mut c_void, len: usize, access: c_int, flags: c_int, file: c_int, offset: i64) -> *mut c_void
        = Mmap, SYS_mmap;
    munmap(at: *mut c_void, len: usize) -> c_int = Munmap, SYS_munmap;
    mremap(at: *mut c_void, len: usize, new_len: usize, flags: c_int, target: *mut c_void) -> *mut c_void
        = Mremap, SYS_mremap;
    madvise(at: *mut c_void, len: usize, advice: c_int) -> c_int = Madvise, SYS_madvise;
}

#[unsafe(no_mangle)]
unsafe extern "C" fn sbrk(change: isize) -> *mut c_void {
    unsafe extern "C" {
        fn __sbrk(change: isize) -> *mut c_void;
    }
    // SAFETY: the caller's promise to libc.
    let perform = || unsafe { __sbrk(change) } as i64;
    // Asking where the break is makes no system call.
    (if change == 0 { perform() } else { unless_refused(Call::Sbrk, perform) }) as *mut c_void
}

type Opaque = *mut c_void;

#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_create(thread: Opaque, attributes: Opaque, main: Opaque, argument: Opaque) -> c_int {
    type Create = unsafe extern "C" fn(Opaque, Opaque, Opaque, Opaque) -> c_int;
    // Looked up once: `dlsym` takes a lock, which a fork could find held.
    static LIBCS: AtomicUsize = AtomicUsize::new(0);
    if is_refused(Call::CreateThread) {
        return libc::EAGAIN;
    }
    // SAFETY: the next definition is libc's, which has this type; the rest is the caller's promise.
    unsafe {
        if LIBCS.load(Relaxed) == 0 {
            LIBCS.store(libc::dlsym(libc::RTLD_NEXT, c"pthread_create".as_ptr()).expose_provenance(), Relaxed);
        }
        std::mem::transmute::<usize, Create>(LIBCS.load(Relaxed))(thread, attributes, main, argument)
    }
}
