//! What goes back when, by the real clock and at the default settings.

use std::hint::black_box;
use std::time::{Duration, Instant};
use std::{fs, thread};

use avalloc::settings;

use crate::reclaim::{SMALL, faults};
use crate::support::{KIB, MIB, forked, isolated, page_size, rss, single_threaded, skip, status_field};
use crate::workers::{Blocks, Worker, fill};

/// Resident bytes, less those that the kernel may take whenever it likes.
fn held() -> usize {
    rss().saturating_sub(status_field("/proc/self/smaps_rollup", "LazyFree") * KIB)
}

/// Calls `step` until it returns true.
#[track_caller]
fn eventually(mut step: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !step() {
        assert!(Instant::now() < deadline, "{}", avalloc::stats());
        thread::sleep(Duration::from_millis(1));
    }
}

#[test]
fn a_job_that_keeps_coming_keeps_its_pages_until_it_stops() {
    isolated(|| {
        avalloc::settings::set_huge_pages(false);
        let (before, worker) = (rss(), Worker::pool(1).remove(0));
        let round = || {
            let start = faults();
            worker.run(|| drop((fill(24 * MIB, SMALL), fill(24 * MIB, 32 * KIB..2 * MIB))));
            let bytes = (faults() - start) as usize * page_size();
            thread::sleep(Duration::from_millis(1600));
            bytes
        };
        let faulted = [(); 4].map(|()| round());
        assert!(faulted[1] > 40 * MIB && faulted[3] < 5 * MIB, "{faulted:?}");
        eventually(|| rss() < before + 4 * MIB);
    });
}

#[test]
fn a_lone_thread_offers_the_kernel_what_it_keeps_on_a_guess() {
    single_threaded(|| {
        for sizes in [MIB..MIB + 1, SMALL, 128 * MIB..128 * MIB + 1] {
            (0..4).for_each(|_| drop(fill(128 * MIB, sizes.clone())));
            assert!(avalloc::stats().resident_bytes > 100 * MIB, "nothing was kept of {sizes:?}");
            assert!(held() < 40 * MIB, "{} MiB of {sizes:?}", held() / MIB);
            assert!(black_box(vec![0_u8; 100 * MIB]).chunks(KIB).all(|chunk| chunk[0] == 0));
        }
    });
}

#[test]
fn a_lone_thread_gives_back_a_burst_that_it_frees_in_random_order() {
    single_threaded(|| {
        let (before, mut blocks) = (rss(), fill(256 * MIB, 256..257));
        blocks.sort_by_key(|block| block.as_ptr().addr().wrapping_mul(0x9E37_79B9_7F4A_7C15));
        drop(blocks);
        assert!(rss() < before + 40 * MIB, "{}", avalloc::stats());
    });
}

#[test]
fn slow_paths_share_a_long_sweep() {
    if page_size() > 4 * KIB {
        return skip("every page of this size would hold a survivor");
    }
    single_threaded(|| {
        // Longer than the default, or the pages would go as they are freed.
        settings::set_purge_delay(Some(Duration::from_millis(1100)));
        let before = rss();
        let _survivors: Blocks = fill(256 * MIB, KIB..KIB + 1).into_iter().step_by(16).collect();
        let (mut last, mut steps) = (rss(), 0);
        eventually(|| {
            drop(black_box(vec![1_u8; 400 * KIB]));
            steps += usize::from(rss() + 256 * KIB < std::mem::replace(&mut last, rss()));
            last < before + 90 * MIB
        });
        // Over 4,000 slabs need four system calls each, which no machine makes in a few budgets.
        assert!(steps >= 5, "{steps} steps");
    });
}

#[test]
fn slow_paths_step_in_for_a_reclaimer_that_does_not_run() {
    isolated(|| {
        let worker = Worker::pool(1).remove(0);
        let _heap = worker.run(|| fill(8 * MIB, SMALL));
        let tasks = || fs::read_dir("/proc/self/task").unwrap().map(|task| task.unwrap().path());
        let find = || tasks().find(|task| fs::read_to_string(task.join("comm")).is_ok_and(|name| name == "avalloc\n"));
        eventually(|| find().is_some());
        let task = find().unwrap();
        let id: libc::pid_t = task.file_name().unwrap().to_str().unwrap().parse().unwrap();
        let is_stopped = || fs::read_to_string(task.join("stat")).unwrap().contains(") t ");
        // Not in the middle of a step, whose lock it would keep.
        thread::sleep(Duration::from_millis(250));
        let mut ends = [0; 2];
        // SAFETY: the array has room for both descriptors, and any child may trace this process.
        assert_eq!(unsafe { (libc::prctl(libc::PR_SET_PTRACER, -1_i64), libc::pipe(ends.as_mut_ptr())) }.1, 0);
        let tracer = thread::spawn(move || {
            // SAFETY: the child stops a thread of its parent's, until the pipe's other end is closed.
            forked(|| unsafe {
                libc::close(ends[1]);
                assert!(
                    [libc::PTRACE_SEIZE, libc::PTRACE_INTERRUPT].iter().all(|&call| libc::ptrace(call, id, 0, 0) == 0)
                );
                libc::read(ends[0], [0_u8].as_mut_ptr().cast(), 1);
            })
        });
        eventually(|| is_stopped() || tracer.is_finished());
        if !is_stopped() {
            return skip("this system does not let a process be traced");
        }
        let before = rss();
        worker.run(|| drop(fill(128 * MIB, SMALL)));
        eventually(|| (drop(black_box(vec![1_u8; 400 * KIB])), rss() < before + 16 * MIB).1);
        assert!(is_stopped());
        // SAFETY: the descriptor is ours.
        unsafe { libc::close(ends[1]) };
        assert!(tracer.join().unwrap().success());
    });
}
