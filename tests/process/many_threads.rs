//! Nobody pays for threads that sleep, or that have gone.

use std::hint::black_box;
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use avalloc::__internal::{check_heap, sizeless, sweep};

use crate::reclaim::{SMALL, faults, rest, stop_the_clock};
use crate::support::{KIB, MIB, forked, has_heavy_fence, isolated, page_size, rss, skip};
use crate::workers::{Blocks, Worker, fill};

const THREADS: usize = 400;

/// Runs `work` on that many threads, all of which are alive at once.
fn at_once(threads: usize, work: impl Fn() + Sync) {
    let all_done = Barrier::new(threads);
    thread::scope(|scope| {
        let threads: Vec<_> = (0..threads).map(|_| scope.spawn(|| (work(), all_done.wait()))).collect();
        // The scope alone would not wait for them to give their arenas back.
        threads.into_iter().for_each(|thread| _ = thread.join().unwrap());
    });
}

fn serve_a_request() {
    drop((fill(20 * KIB, SMALL), fill(100 * KIB, 20 * KIB..40 * KIB)));
}

/// Expects a fork to cost either process at most this many page faults.
fn assert_fork_faults_within(most: i64) {
    let before = faults();
    assert!(forked(|| assert!(faults() <= most, "{} faults in the child", faults())).success());
    assert!(faults() - before <= most, "{} faults in the parent", faults() - before);
}

#[test]
fn after_a_spike_memory_and_the_cost_of_a_fork_go_back() {
    isolated(|| {
        stop_the_clock();
        // libc keeps some stacks.
        at_once(32, serve_a_request);
        rest();
        let before = rss();
        at_once(THREADS, serve_a_request);
        assert!(avalloc::stats().arenas > THREADS);
        (0..2).for_each(|_| rest());
        // Bodies are too small to go back alone where pages are larger.
        let kept = if page_size() > 16 * KIB { THREADS * page_size() } else { 0 };
        assert!(rss() < before + 2 * MIB + kept, "{} KiB more than before", (rss() - before) / KIB);
        assert_fork_faults_within(THREADS as i64 / 3);
        check_heap().unwrap();
    });
}

#[test]
fn threads_that_sleep_give_sweeps_and_forks_no_work() {
    isolated(|| {
        stop_the_clock();
        let workers = Worker::pool(THREADS);
        let _kept: Vec<_> = workers.iter().map(|worker| worker.run(|| (serve_a_request(), fill(KIB, SMALL)))).collect();
        for woken in [0, THREADS / 2, THREADS - 1] {
            workers[woken].run(serve_a_request);
            assert!(sweep());
            assert!((0..10).any(|_| !sweep()), "sweeps go on finding work");
            let purges = avalloc::stats().purges;
            assert!(!sweep() && avalloc::stats().purges == purges);
        }
        // glibc writes to each thread's descriptor in the child.
        assert_fork_faults_within(THREADS as i64 / 2 * 3);
    });
}

fn is_resident(address: usize) -> bool {
    let mut state = 0;
    // SAFETY: the call writes one byte for the one page, and fails if that is not mapped.
    let is_mapped = unsafe { libc::mincore((address / page_size() * page_size()) as _, 1, &mut state) } == 0;
    is_mapped && state & 1 != 0
}

#[test]
fn blocks_of_hundreds_of_owners_go_home_while_their_sender_sleeps() {
    const SIZE: usize = 12 * KIB;
    if page_size() > SIZE / 3 {
        return skip("such blocks have no page to themselves");
    }
    isolated(|| {
        stop_the_clock();
        let (owners, sender) = (Worker::pool(THREADS), Worker::pool(1).remove(0));
        // The first keeps the span, so that only its owner's arena can purge the others.
        let make = |owner: &Worker| owner.run(|| fill(3 * SIZE, SIZE..SIZE + 1));
        let mut kept: Vec<_> = owners.iter().map(make).collect();
        let sent: Blocks = kept.iter_mut().flat_map(|blocks| blocks.drain(1..)).collect();
        let middles: Vec<_> = sent.iter().map(|block| block.as_ptr().addr() + SIZE / 2).collect();
        rest();
        assert!(middles.iter().all(|&middle| is_resident(middle)));
        sender.run(|| drop(sent));
        // The statistics would send them on, so only the kernel is asked.
        (0..2).for_each(|_| rest());
        assert_eq!(middles.iter().filter(|&&middle| is_resident(middle)).count(), 0);
    });
}

/// Finding a list empty takes two stores, and a fork may come between them.
#[test]
fn a_child_inherits_the_arena_of_a_thread_that_was_looking_at_an_unused_list() {
    const SIZE: usize = 3000;
    static DONE: AtomicBool = AtomicBool::new(false);
    isolated(|| {
        stop_the_clock();
        let started = Barrier::new(2);
        thread::scope(|scope| {
            scope.spawn(|| {
                drop(black_box(Box::new(0)));
                started.wait();
                while !DONE.load(Relaxed) && sizeless::alloc_fast(black_box(SIZE)).is_none() {
                    std::hint::spin_loop();
                }
            });
            started.wait();
            let is_sound = (0..40).all(|_| forked(|| at_once(3, || drop(black_box(vec![1_u8; SIZE])))).success());
            DONE.store(true, Relaxed);
            assert!(is_sound);
        });
    });
}

/// Each looks like a thread at rest whenever the heap grows.
#[test]
fn growth_does_not_keep_taking_the_small_caches_of_threads_that_come_back() {
    const SIZE: usize = 2 * KIB;
    isolated(|| {
        if !has_heavy_fence() {
            return skip("this system cannot take a sleeping thread's lists");
        }
        stop_the_clock();
        let (workers, mut grown) = (Worker::pool(8), Vec::new());
        let mut cached_after_growth = || {
            workers.iter().for_each(|worker| worker.run(|| drop(fill(40 * SIZE, SIZE..SIZE + 1))));
            grown.push(fill(32 * MIB, 20 * KIB..20 * KIB + 1));
            avalloc::stats().cached_bytes / SIZE / workers.len()
        };
        let blocks = [(); 3].map(|()| cached_after_growth());
        assert!(blocks[0] < 4 && blocks[2] >= 16, "{blocks:?} for each thread");
        (0..2).for_each(|_| rest());
        assert!(cached_after_growth() < 4, "a rest changes nothing");
    });
}
