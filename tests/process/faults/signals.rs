//! `fork` from a signal handler, which may have interrupted the allocator anywhere.

use std::ptr;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use super::workload::size_up_to;
use super::{BUSY_SLOW_PATHS, NO_CLOCK, in_fork, run};
use crate::subject;
use crate::support::{MIB, Random, set_deadline};

static CHILDREN: AtomicUsize = AtomicUsize::new(0);
static FAILED: AtomicUsize = AtomicUsize::new(0);
static IS_CHILD: AtomicBool = AtomicBool::new(false);

/// The child returns to whatever was interrupted.
extern "C" fn respawn(_: libc::c_int) {
    let mut status = -1;
    // SAFETY: the process has one thread, and all three calls may be made in a handler.
    unsafe {
        match libc::fork() {
            0 => {
                set_deadline();
                return IS_CHILD.store(true, Relaxed);
            }
            child => libc::waitpid(child, &mut status, 0),
        }
    };
    CHILDREN.fetch_add(1, Relaxed);
    FAILED.fetch_add((status != 0).into(), Relaxed);
}

/// Sends the signal each time that the process has run this long, or with zero never. A child has no such timer.
fn set_timer(microseconds: u16) {
    let period = libc::timeval { tv_sec: 0, tv_usec: microseconds.into() };
    let timer = libc::itimerval { it_interval: period, it_value: period };
    // SAFETY: the timer is only read.
    assert_eq!(unsafe { libc::syscall(libc::SYS_setitimer, libc::ITIMER_PROF, &timer, 0_usize) }, 0);
}

#[test]
fn a_lone_thread_forks_in_a_handler_and_goes_on_in_both_processes() {
    run(&[NO_CLOCK, BUSY_SLOW_PATHS], || {
        in_fork(|| {
            let (mut blocks, mut random) = ([ptr::null_mut::<u8>(); 200], Random(1));
            let mut step = || {
                let place = random.below(blocks.len());
                // SAFETY: each place is null, or has a live block that starts with its number.
                unsafe {
                    assert!(blocks[place].is_null() || blocks[place].read() == place as u8);
                    subject::free(blocks[place]);
                    blocks[place] = subject::malloc(size_up_to(6 * MIB, &mut random).max(1));
                    blocks[place].write(place as u8);
                }
                if random.below(2000) == 0 {
                    subject::trim();
                }
            };
            // SAFETY: the handler has this type.
            unsafe { libc::signal(libc::SIGPROF, respawn as *const () as usize) };
            set_timer(3000);
            while CHILDREN.load(Relaxed) < 40 && !IS_CHILD.load(Relaxed) {
                step();
            }
            set_timer(0);
            (0..200).for_each(|_| step());
            subject::check_heap();
            assert_eq!(FAILED.load(Relaxed), 0);
        });
    });
}
