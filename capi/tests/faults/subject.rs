//! avalloc as the tests in `faults` see it here: the process's `malloc`, which Rust's allocator calls.

use std::hint::black_box;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::{library, support};

/// Whether Rust's layouts reach avalloc.
#[cfg(feature = "hardened")]
pub const SEES_LAYOUTS: bool = false;
/// Whether libc's own requests do.
pub const IS_MALLOC: bool = true;
/// The stack that a call may take. The library is a release build.
pub const MOST_STACK: usize = 2560;

/// The address of `avalloc_get_stats`. Looked up before `main`, since `dlsym` takes a lock.
static GET_STATS: AtomicUsize = AtomicUsize::new(0);

#[used]
#[unsafe(link_section = ".init_array")]
static BEFORE_MAIN: extern "C" fn() = find_the_library;

extern "C" fn find_the_library() {
    // SAFETY: the name is terminated.
    let address = unsafe { libc::dlsym(libc::RTLD_DEFAULT, c"avalloc_get_stats".as_ptr()) };
    assert!(!address.is_null() || !support::is_child(), "the library was not preloaded");
    GET_STATS.store(address.expose_provenance(), Relaxed);
}

/// The first fields of `struct avalloc_stats`.
#[derive(Debug, Default)]
#[repr(C)]
struct Stats {
    live: usize,
    resident: usize,
    peak_resident: usize,
    mapped: usize,
    cached: usize,
}

fn stats() -> Stats {
    type GetStats = unsafe extern "C" fn(&mut Stats, usize) -> usize;
    let mut stats = Stats::default();
    // SAFETY: the function has this type, and writes no more than it is told to.
    unsafe { std::mem::transmute::<usize, GetStats>(GET_STATS.load(Relaxed))(&mut stats, size_of::<Stats>()) };
    stats
}

/// A command that runs the calling test again, alone and under preload.
pub fn command() -> Command {
    let mut command = support::child();
    command.env("LD_PRELOAD", library::shared_library());
    command
}

pub fn malloc(size: usize) -> *mut u8 {
    // SAFETY: no preconditions.
    black_box(unsafe { libc::malloc(size) }).cast()
}

pub fn calloc(size: usize) -> *mut u8 {
    // SAFETY: no preconditions.
    black_box(unsafe { libc::calloc(1, size) }).cast()
}

/// # Safety
/// The caller gives up the block.
pub unsafe fn free(block: *mut u8) {
    // SAFETY: the caller's promise.
    unsafe { libc::free(black_box(block).cast()) }
}

/// # Safety
/// The caller gives up the block.
#[cfg(feature = "hardened")]
pub unsafe fn free_sized(block: *mut u8, size: usize) {
    type FreeSized = unsafe extern "C" fn(*mut u8, usize);
    // SAFETY: the library has this function, which older libcs lack.
    unsafe {
        let function = libc::dlsym(libc::RTLD_DEFAULT, c"free_sized".as_ptr());
        std::mem::transmute::<*mut libc::c_void, FreeSized>(function)(block, size)
    }
}

pub fn trim() {
    // SAFETY: no preconditions.
    unsafe { libc::malloc_trim(0) };
}

/// The library does not export the heap checker. Counting at least locks and reads every arena.
pub fn check_heap() {
    let stats = stats();
    assert!(stats.live <= stats.mapped && stats.resident <= stats.peak_resident, "{stats:?}");
}

pub fn live_bytes() -> usize {
    stats().live
}

pub fn cached_bytes() -> usize {
    stats().cached
}

/// C has no call for the setting, but a heap that keeps its memory has no reclaimer.
pub fn turn_the_reclaimer_off() {
    // SAFETY: no preconditions.
    assert_eq!(unsafe { libc::mallopt(libc::M_TRIM_THRESHOLD, -1) }, 1);
}

pub fn mapped_bytes() -> usize {
    stats().mapped
}

/// Only the environment can choose for `malloc`, so this checks that it has.
///
/// # Safety
/// None: it is `unsafe` as the Rust crate's is.
pub unsafe fn use_the_break() {
    assert_eq!(std::env::var("AVALLOC_SOURCE").unwrap(), "sbrk");
}

/// # Safety
/// The block is live.
pub unsafe fn usable_size(block: *mut u8) -> usize {
    // SAFETY: the caller's promise.
    unsafe { libc::malloc_usable_size(block.cast()) }
}

pub fn report() {
    // SAFETY: no preconditions.
    unsafe { (black_box(libc::mallinfo2()), libc::malloc_stats()) };
}
