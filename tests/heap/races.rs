//! Races that a test can stage: each puts a thread at the one point where it could do harm.

use std::ffi::{c_int, c_void};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use avalloc::settings::{self, Reclaimer};

use crate::alone;
use crate::shadow::Block;
use crate::support::{KIB, MIB, forked, isolated, page_size, thread_count};

/// Ends a child that hangs.
const DEADLINE_SECONDS: u32 = 60;

fn await_flag(flag: &AtomicBool) {
    while !flag.load(SeqCst) {
        thread::sleep(Duration::from_millis(1));
    }
}

static START_THREAD_IN_CHILD: AtomicBool = AtomicBool::new(false);
static HAS_ALLOCATED: AtomicBool = AtomicBool::new(false);

/// Ahead of avalloc's handlers, so that ours runs first in the child.
#[used]
#[unsafe(link_section = ".init_array.00200")]
static REGISTER: extern "C" fn() = {
    extern "C" fn register() {
        // SAFETY: the handler stays mapped.
        unsafe { libc::pthread_atfork(None, None, Some(start_thread)) };
    }
    register
};

/// Leaves a thread waiting for an arena, which runs ahead of this one as soon as it can.
extern "C" fn start_thread() {
    if !START_THREAD_IN_CHILD.load(SeqCst) {
        return;
    }
    // SAFETY: all zeroes is a valid set and a valid priority.
    unsafe {
        libc::alarm(DEADLINE_SECONDS);
        let mut one_cpu = std::mem::zeroed();
        libc::CPU_SET(libc::sched_getcpu() as usize, &mut one_cpu);
        libc::sched_setaffinity(0, size_of::<libc::cpu_set_t>(), &one_cpu);
        thread::spawn(|| {
            let _block = Block::new(64, 8, 1);
            HAS_ALLOCATED.store(true, SeqCst);
            loop {
                thread::park();
            }
        });
        thread::sleep(Duration::from_millis(50));
        libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_IDLE, &std::mem::zeroed());
    }
}

#[test]
fn a_thread_that_an_earlier_fork_handler_starts_keeps_its_arena() {
    let _alone = alone();
    let _started = Block::new(64, 8, 0);
    START_THREAD_IN_CHILD.store(true, SeqCst);
    let status = forked(|| {
        await_flag(&HAS_ALLOCATED);
        assert_eq!(avalloc::detailed_stats().arenas.iter().filter(|arena| arena.has_thread).count(), 2);
    });
    START_THREAD_IN_CHILD.store(false, SeqCst);
    assert!(status.success(), "{status}");
}

#[test]
fn a_thread_stopped_in_a_remote_free_does_not_block_a_slow_path_that_sweeps() {
    static HAS_STOPPED: AtomicBool = AtomicBool::new(false);
    extern "C" fn stop(_: c_int) {
        HAS_STOPPED.store(true, SeqCst);
        loop {
            // SAFETY: no preconditions.
            unsafe { libc::pause() };
        }
    }
    let _alone = alone();
    let status = forked(|| {
        settings::set_reclaimer(Reclaimer::Off);
        settings::set_purge_delay(Some(Duration::from_millis(20)));
        let block = Block::new(16 * KIB, 16 * KIB, 1);
        // SAFETY: the page holds only blocks of this class, which nothing else here uses.
        unsafe {
            libc::alarm(DEADLINE_SECONDS);
            libc::signal(libc::SIGSEGV, stop as extern "C" fn(c_int) as usize);
            let page = page_size();
            let start = block.start.map_addr(|address| address / page * page);
            assert_eq!(libc::mprotect(start.cast(), page, libc::PROT_READ), 0);
        }
        // It stops when it writes the block's link, with its arena locked.
        thread::spawn(|| drop(block));
        await_flag(&HAS_STOPPED);
        drop(Block::new(MIB, 8, 2));

        // The first slow path after a long pause gives back all that is free.
        thread::sleep(Duration::from_millis(1100));
        drop(Block::new(MIB, 8, 3));
    });
    assert!(status.success(), "{status}");
}

/// Allocates as a child of `vfork` does: on this thread's memory and TLS, under ids of its own.
fn allocate_in_a_vfork_child() {
    extern "C" fn child(_: *mut c_void) -> c_int {
        drop(Block::new(64, 8, 1));
        // SAFETY: it ends the child alone.
        unsafe { libc::_exit(0) }
    }
    let (mut stack, mut status) = (vec![0_u128; MIB / 16], 0);
    let flags = libc::CLONE_VM | libc::CLONE_VFORK | libc::SIGCHLD;
    // SAFETY: the child has a stack of its own, and this thread waits until it has ended.
    unsafe {
        let child = libc::clone(child, stack.as_mut_ptr_range().end.cast(), flags, std::ptr::null_mut());
        assert_eq!((libc::waitpid(child, &mut status, 0), status), (child, 0));
    }
}

#[test]
fn a_thread_that_first_allocates_in_a_vfork_child_keeps_its_arena() {
    isolated(|| {
        let _first = Block::new(64, 8, 0);
        let owners = thread::spawn(|| {
            allocate_in_a_vfork_child();
            let _second = Block::new(64, 8, 2);
            let third = thread::spawn(|| {
                let _third = Block::new(64, 8, 3);
                avalloc::detailed_stats().arenas.iter().filter(|arena| arena.has_thread).count()
            });
            third.join().unwrap()
        });
        assert_eq!(owners.join().unwrap(), 3);
    });
}

#[test]
fn a_vfork_child_leaves_it_to_its_parent_to_start_the_reclaimer() {
    isolated(|| {
        let before = thread_count();
        settings::set_reclaimer(Reclaimer::On);
        settings::set_purge_delay(Some(Duration::from_millis(20)));
        allocate_in_a_vfork_child();
        // SAFETY: no preconditions.
        unsafe { libc::alarm(DEADLINE_SECONDS) };
        while thread_count() == before {
            drop(Block::new(MIB, 8, 2));
        }
    });
}
