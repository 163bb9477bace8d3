//! `fork` while other threads and the reclaimer are busy.

use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicPtr};
use std::{ptr, thread};

use super::workload::{Block, size_up_to};
use super::{BUSY_RECLAIMER, BUSY_SLOW_PATHS, in_fork, reclaimer_status, run, wait_until};
use crate::subject;
use crate::support::{KIB, MIB, Random, rss};
use crate::workers::{Worker, fill};

/// Blocks that any thread may replace, with no lock for a fork to find held.
struct Exchange([AtomicPtr<Block>; 256]);

impl Exchange {
    fn replace(&self, place: usize, block: Option<Block>) {
        let new = block.map_or(ptr::null_mut(), |block| Box::into_raw(Box::new(block)));
        let old = self.0[place].swap(new, AcqRel);
        // SAFETY: the pointer came from a box, and the swap made it ours.
        drop((!old.is_null()).then(|| unsafe { Box::from_raw(old) }));
    }

    fn shuffle(&self, random: &mut Random, largest: usize) {
        for _ in 0..50 {
            let block = Block::new(size_up_to(largest, random), 16, false).unwrap();
            self.replace(random.below(self.0.len()), Some(block));
        }
    }
}

/// Calls `work` while threads exchange blocks of up to `largest` bytes, start, exit and trim.
pub fn beside_busy_threads(largest: usize, work: impl FnOnce(&dyn Fn())) {
    static EXCHANGE: Exchange = Exchange([const { AtomicPtr::new(ptr::null_mut()) }; 256]);
    static DONE: AtomicBool = AtomicBool::new(false);
    let steady = move |random: &mut Random| EXCHANGE.shuffle(random, largest);
    let threads = [0, 1, 2].map(|seed| {
        thread::spawn(move || {
            let mut random = Random(seed);
            while !DONE.load(Relaxed) {
                steady(&mut random);
                if seed == 0 {
                    on_raw_thread(&|| drop(fill(64 * KIB, 16..4 * KIB)));
                    subject::trim();
                }
                thread::yield_now();
            }
        })
    });
    work(&|| {
        (0..EXCHANGE.0.len()).for_each(|place| EXCHANGE.replace(place, None));
        on_raw_thread(&|| steady(&mut Random(3)));
        steady(&mut Random(4));
    });
    DONE.store(true, Relaxed);
    threads.into_iter().for_each(|thread| thread.join().unwrap());
}

/// Runs `work` on a thread that std does not know: std takes locks of its own as a thread starts
/// and ends, and allocates there.
pub fn on_raw_thread(mut work: &(dyn Fn() + Sync)) {
    extern "C" fn start(work: *mut libc::c_void) -> *mut libc::c_void {
        // SAFETY: the creator passed this reference, and waits.
        unsafe { (*work.cast::<&dyn Fn()>())() };
        ptr::null_mut()
    }
    // SAFETY: the handle is filled before its use, and `work` outlives the thread.
    unsafe {
        let mut handle = std::mem::zeroed();
        assert_eq!(libc::pthread_create(&mut handle, ptr::null(), start, (&raw mut work).cast()), 0);
        assert_eq!(libc::pthread_join(handle, ptr::null_mut()), 0);
    }
}

#[test]
fn hundreds_of_children_free_allocate_and_start_threads() {
    run(&[BUSY_RECLAIMER, BUSY_SLOW_PATHS], || {
        beside_busy_threads(8 * MIB, |use_the_heap| {
            for round in 0..150 {
                in_fork(|| {
                    use_the_heap();
                    if round % 10 == 0 {
                        in_fork(use_the_heap);
                    }
                    subject::trim();
                });
            }
        });
    });
}

/// Without huge blocks: one that a vanished thread was taking or freeing has no holder.
#[test]
fn a_child_gets_a_sound_heap() {
    run(&[BUSY_RECLAIMER], || {
        beside_busy_threads(MIB, |use_the_heap| {
            for _ in 0..60 {
                in_fork(|| {
                    subject::check_heap();
                    use_the_heap();
                    subject::check_heap();
                });
            }
        });
    });
}

#[test]
fn a_childs_own_reclaimer_gives_back_what_vanished_threads_made() {
    run(&[BUSY_RECLAIMER], || {
        let workers = Worker::pool(2);
        let mut blocks = vec![workers[0].run(|| fill(24 * MIB, 16..KIB))];
        blocks.push(workers[1].run(|| fill(24 * MIB, KIB..100 * KIB)));
        wait_until(|| reclaimer_status().is_some());
        for _ in 0..3 {
            in_fork(|| {
                let before = rss();
                blocks.clear();
                drop(fill(MIB, 16..KIB));
                wait_until(|| rss() < before - 44 * MIB && reclaimer_status().is_some());
            });
        }
    });
}

#[test]
fn threads_may_fork_at_the_same_time_and_before_their_first_allocation() {
    run(&[BUSY_RECLAIMER], || {
        let fork_often = || (0..30).for_each(|_| on_raw_thread(&|| in_fork(|| drop(fill(MIB, 16..40 * KIB)))));
        [(); 3].map(|()| thread::spawn(fork_often)).into_iter().for_each(|thread| thread.join().unwrap());
        subject::check_heap();
    });
}
