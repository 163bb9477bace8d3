//! The thread that starts the reclaimer keeps its own scheduling.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;
use std::{mem, thread};

use avalloc::settings::{self, Reclaimer};

use crate::support::{isolated, skip};

static IS_SLOW: AtomicBool = AtomicBool::new(false);

/// Stands in for libc's, as if the caller had been preempted just before it.
#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_setaffinity_np(thread: libc::pthread_t, size: usize, set: *const libc::cpu_set_t) -> i32 {
    type Real = unsafe extern "C" fn(libc::pthread_t, usize, *const libc::cpu_set_t) -> i32;
    if IS_SLOW.swap(false, Relaxed) {
        thread::sleep(Duration::from_millis(200));
    }
    // SAFETY: it is the function with this name and type.
    unsafe {
        let real = libc::dlsym(libc::RTLD_NEXT, c"pthread_setaffinity_np".as_ptr());
        mem::transmute::<*mut libc::c_void, Real>(real)(thread, size, set)
    }
}

fn processors() -> usize {
    // SAFETY: zeroes are an empty set, and the kernel writes no more than its size.
    unsafe {
        let mut set = mem::zeroed();
        libc::sched_getaffinity(0, size_of_val(&set), &mut set);
        libc::CPU_COUNT(&set) as usize
    }
}

#[test]
fn a_pinned_thread_keeps_its_pin_though_the_reclaimer_is_turned_off_as_it_starts() {
    isolated(|| {
        if processors() == 1 {
            return skip("it needs two processors");
        }
        settings::set_reclaimer(Reclaimer::Off);
        IS_SLOW.store(true, Relaxed);
        let stopper = thread::spawn(|| {
            while IS_SLOW.load(Relaxed) {
                thread::sleep(Duration::from_millis(1));
            }
            settings::set_reclaimer(Reclaimer::Off);
        });
        // SAFETY: zeroes are an empty set, and the kernel reads no more than its size.
        unsafe {
            let mut one = mem::zeroed();
            libc::CPU_SET(libc::sched_getcpu() as usize, &mut one);
            assert_eq!(libc::sched_setaffinity(0, size_of_val(&one), &one), 0);
        }
        settings::set_reclaimer(Reclaimer::On);
        assert!(!IS_SLOW.load(Relaxed), "the reclaimer was not moved");
        stopper.join().unwrap();
        assert_eq!(processors(), 1);
    });
}
