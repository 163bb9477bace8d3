//! A thread that stops in the middle of freeing another's blocks.
//!
//! The blocks are made read-only, so it faults as it links one into a chain, and its handler waits.

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;
use std::{mem, ptr, thread};

use super::workload::{Block, size_up_to};
use super::{DEFAULTS, Variables, run, wait_until};
use crate::subject;
use crate::support::{KIB, MIB, Random, page_size};
use crate::workers::{Blocks, Worker, fill};

static STOPPED: AtomicBool = AtomicBool::new(false);
thread_local!(static STOPS: Cell<bool> = const { Cell::new(false) });

fn protect_page(address: *const u8, access: c_int) {
    let page = address.map_addr(|address| address / page_size() * page_size());
    // SAFETY: a write to the page runs `on_fault`, which makes it writable again.
    assert_eq!(unsafe { libc::mprotect(page.cast_mut().cast(), page_size(), access) }, 0);
}

extern "C" fn on_fault(_: c_int, fault: *mut libc::siginfo_t, _: *mut c_void) {
    // SAFETY: the kernel describes the fault.
    protect_page(unsafe { (*fault).si_addr() }.cast(), libc::PROT_READ | libc::PROT_WRITE);
    if STOPS.take() {
        STOPPED.store(true, SeqCst);
        wait_until(|| !STOPPED.load(SeqCst));
    }
}

fn work() -> Blocks {
    let mut random = Random(1);
    drop([(); 100].map(|()| Block::new(size_up_to(8 * MIB, &mut random), 16, false).unwrap()));
    fill(4 * MIB, 16..2 * KIB)
}

fn blocks_nobody(variables: Variables, size: usize) {
    run(&[variables], || {
        // SAFETY: all zeroes is a valid action, and the handler has the type that the flag asks for.
        unsafe {
            let mut action: libc::sigaction = mem::zeroed();
            (action.sa_sigaction, action.sa_flags) = (on_fault as *const () as usize, libc::SA_SIGINFO);
            assert_eq!(libc::sigaction(libc::SIGSEGV, &action, ptr::null_mut()), 0);
        }
        let workers = Worker::pool(2);
        let (mut blocks, spare) = workers[0].run(move || (fill(16 * MIB, size..size + 1), work()));
        let count = blocks.len();
        let guarded = blocks.split_off(count / 2);
        let sender = thread::spawn(move || {
            let own = work();
            drop(blocks);
            guarded[..count / 4].iter().for_each(|block| protect_page(block.as_ptr(), libc::PROT_READ));
            STOPS.set(true);
            drop(guarded);
            own
        });
        wait_until(|| STOPPED.load(SeqCst));

        // After a second of rest, a slow path that stands in for the reclaimer cleans every arena.
        thread::sleep(Duration::from_millis(1700));
        workers[1].run(|| drop(spare));
        workers.iter().for_each(|worker| drop(worker.run(work)));
        drop(workers[0].run(move || fill(16 * MIB, size..size + 1)));
        drop(thread::spawn(work).join().unwrap());

        STOPPED.store(false, SeqCst);
        drop(sender.join().unwrap());
        subject::check_heap();
    });
}

#[test]
fn in_a_small_remote_free_it_blocks_nobody() {
    blocks_nobody(DEFAULTS, KIB);
}

#[test]
fn in_a_small_remote_free_it_blocks_nobody_who_stands_in_for_the_reclaimer() {
    blocks_nobody(&[("AVALLOC_RECLAIMER", "off")], KIB);
}

#[test]
fn in_a_large_remote_free_it_blocks_nobody() {
    blocks_nobody(&[("AVALLOC_RECLAIMER", "off")], MIB);
}
