//! What other libraries do before avalloc has started, or libc has.

use std::ffi::{CStr, c_char, c_int};
use std::sync::atomic::{AtomicPtr, AtomicUsize, Ordering::Relaxed};

use super::fork::{beside_busy_threads, on_raw_thread};
use super::workload::Block;
use super::{BUSY_RECLAIMER, in_fork, run};
use crate::subject;
use crate::support::{KIB, MIB};

const CROWD: (&str, &str) = ("TEST_CROWDED_START", "1");
/// As many as glibc holds without allocating, so that avalloc's own key and handlers make it allocate.
const KEYS: usize = 32;
const HANDLERS: usize = 48;

static HANDLER_CALLS: AtomicUsize = AtomicUsize::new(0);
static EARLY_BLOCK: AtomicPtr<u8> = AtomicPtr::new(std::ptr::null_mut());

#[used]
#[unsafe(link_section = ".preinit_array")]
static BEFORE_LIBRARIES: unsafe extern "C" fn(c_int, *const *const c_char, *const *const c_char) = crowd;

unsafe extern "C" fn crowd(_: c_int, _: *const *const c_char, variables: *const *const c_char) {
    // SAFETY: the loader passes strings, and a null after them. The rest has no preconditions.
    unsafe {
        let mut variables = (0..).map(|index| *variables.add(index)).take_while(|variable| !variable.is_null());
        if variables.any(|variable| CStr::from_ptr(variable).to_bytes().starts_with(CROWD.0.as_bytes())) {
            (0..KEYS).for_each(|_| _ = libc::pthread_key_create(&mut 0, None));
            (1..HANDLERS).for_each(|_| _ = libc::pthread_atfork(None, None, None));
            install_allocating_handlers();
            EARLY_BLOCK.store(libc::strdup(c"early".as_ptr()).cast(), Relaxed);
        }
    }
}

fn install_allocating_handlers() {
    extern "C" fn allocate() {
        let blocks = [24, 3000, 40 * KIB, MIB, 9 * MIB].map(|size| Block::new(size, 16, true).unwrap());
        blocks.into_iter().for_each(|mut block| assert!(block.resize(100 * KIB)));
        if HANDLER_CALLS.fetch_add(1, Relaxed) % 5 == 0 {
            subject::trim();
        }
    }
    // SAFETY: the handlers are always there.
    assert_eq!(unsafe { libc::pthread_atfork(Some(allocate), Some(allocate), Some(allocate)) }, 0);
}

#[test]
fn fork_handlers_may_allocate_before_and_after_ours() {
    run(&[&[BUSY_RECLAIMER, &[CROWD]].concat()], || {
        install_allocating_handlers();
        beside_busy_threads(MIB, |use_the_heap| (0..30).for_each(|_| in_fork(use_the_heap)));
        on_raw_thread(&|| in_fork(subject::check_heap));
        assert_eq!(HANDLER_CALLS.load(Relaxed), 31 * 4);
    });
}

#[test]
fn a_block_from_before_libc_started_can_be_freed_and_settings_still_apply() {
    run(&[&[CROWD, ("AVALLOC_LIMIT", "64M")]], || {
        let block = EARLY_BLOCK.load(Relaxed);
        // SAFETY: `strdup` made the block.
        unsafe {
            assert_eq!(CStr::from_ptr(block.cast()), c"early");
            libc::free(block.cast());
        }
        assert!(Block::new(65 * MIB, 16, false).is_none());
    });
}
