//! Memory comes back. The tests drive the sweeps themselves.

use std::ops::Range;
use std::thread;
use std::time::Duration;
#[cfg(unix)]
use std::{fs, hint::black_box};

use avalloc::settings;

use crate::support::{KIB, MIB, Random, has_heavy_fence, isolated, page_size, peak_rss, rss, skip};
#[cfg(unix)]
use crate::support::{single_threaded, thread_count};
use crate::workers::{Blocks, Worker, fill};

const BURST: usize = 192 * MIB;
pub const SMALL: Range<usize> = 16..1024;

/// Keeps the reclaimer, and the slow paths that stand in for it, from sweeping.
pub fn stop_the_clock() {
    settings::set_purge_delay(Some(Duration::from_secs(86_400)));
}

/// As many sweeps as fit in two and a half seconds at the default delay.
pub fn rest() {
    (0..5).for_each(|_| _ = avalloc::__internal::sweep());
}

/// Where nobody can take a sleeping thread's lists, each worker has to be there for a sweep.
fn settle(workers: &[Worker]) {
    if !has_heavy_fence() {
        workers.iter().for_each(|worker| worker.run(|| (0..2).for_each(|_| _ = avalloc::__internal::sweep())));
    }
}

/// Runs `work`, which returns what stays alive, and expects all but `kept` bytes back after a rest.
fn gives_back<T>(kept: usize, work: impl FnOnce() -> T) {
    isolated(|| {
        stop_the_clock();
        let before = rss();
        let _alive = work();
        assert!(peak_rss() > 4 * kept + before, "the work was too small");
        rest();
        assert!(rss() <= before + kept, "{} KiB more than before\n{}", (rss() - before) / KIB, avalloc::stats());
    });
}

fn made_by(workers: &[Worker], sizes: Range<usize>) -> Vec<Blocks> {
    let share = BURST / workers.len();
    workers
        .iter()
        .map(|worker| (worker, sizes.clone()))
        .map(|(worker, sizes)| worker.run(move || fill(share, sizes)))
        .collect()
}

pub fn shuffle(blocks: &mut Blocks) {
    let mut random = Random(1);
    (1..blocks.len()).rev().for_each(|last| blocks.swap(last, random.below(last + 1)));
}

#[test]
fn from_a_pool_of_parked_workers_with_warm_caches() {
    if !has_heavy_fence() {
        return skip("this system cannot take a sleeping thread's lists");
    }
    gives_back(96 * 16 * page_size(), || {
        let workers = Worker::pool(64);
        for (worker, mut blocks) in workers.iter().zip(made_by(&workers, SMALL)) {
            worker.run(move || {
                shuffle(&mut blocks);
                drop((blocks, fill(MIB, KIB..200 * KIB)));
            });
        }
        workers
    });
}

#[test]
fn from_every_tier_when_a_consumer_frees_and_the_owners_sleep() {
    gives_back(3 * MIB, || {
        let workers = Worker::pool(3);
        let tiers = [SMALL, KIB..16 * KIB, 16 * KIB..256 * KIB, 256 * KIB..4 * MIB, 4 * MIB..20 * MIB];
        let blocks = tiers.map(|sizes| made_by(&workers[1..], sizes));
        workers[0].run(|| drop(blocks));
        settle(&workers);
        workers
    });
}

#[test]
fn when_the_owners_have_exited() {
    gives_back(2 * MIB, || {
        let threads = [(); 4].map(|()| thread::spawn(|| fill(BURST / 4, SMALL)));
        drop(threads.map(|thread| thread.join().unwrap()));
    });
}

#[test]
fn from_between_the_few_blocks_that_survive() {
    gives_back(1500 * page_size(), || {
        let workers = Worker::pool(2);
        let blocks = [(SMALL, 2000), (20 * KIB..100 * KIB, 100)]
            .into_iter()
            .flat_map(|(sizes, one_in)| made_by(&workers, sizes).into_iter().flatten().step_by(one_in));
        let blocks: Blocks = blocks.collect();
        settle(&workers);
        (blocks, workers)
    });
}

#[test]
fn while_a_trickle_of_requests_goes_on() {
    isolated(|| {
        stop_the_clock();
        let (before, worker) = (rss(), Worker::pool(1).remove(0));
        worker.run(|| shuffle(&mut fill(BURST, SMALL)));
        for _ in 0..6 {
            worker.run(|| drop(fill(64 * KIB, SMALL)));
            avalloc::__internal::sweep();
        }
        assert!(rss() <= before + 1000 * page_size(), "{}", avalloc::stats());
    });
}

#[test]
fn trim_gives_all_back_at_once_and_says_how_much() {
    if !has_heavy_fence() {
        return skip("this system cannot take a sleeping thread's lists");
    }
    isolated(|| {
        stop_the_clock();
        let workers = Worker::pool(3);
        let start = rss();
        drop(made_by(&workers[1..], SMALL));
        let (before, mapped) = (rss(), avalloc::stats().mapped_bytes);
        let said = workers[0].run(avalloc::trim);
        assert!(rss() < start + 2 * MIB, "{}", avalloc::stats());
        assert!(said.abs_diff(before - rss()) < BURST / 20, "{said} against {}", before - rss());
        // The workers' few live blocks can keep holes of up to 32 MiB mapped between them.
        assert!(mapped > BURST && avalloc::stats().mapped_bytes < 80 * MIB, "{}", avalloc::stats());
        assert!(avalloc::trim() < MIB);
    });
}

#[test]
fn one_threads_freed_memory_is_the_next_ones_supply() {
    isolated(|| {
        stop_the_clock();
        let sizes = [64, 40 * KIB, 3000, 6 * MIB, 500, MIB];
        for (worker, size) in Worker::pool(sizes.len()).iter().zip(sizes) {
            worker.run(move || drop(fill(BURST / 2, size..size + 1)));
        }
        // The smallest blocks' list of pointers adds a quarter.
        assert!(peak_rss() < BURST / 2 / 4 * 5 + 32 * MIB);
    });
}

#[test]
fn short_lived_threads_cost_about_the_blocks_that_they_leave() {
    isolated(|| {
        let before = rss();
        let leave_one = || thread::spawn(|| fill(20 * KIB, SMALL).swap_remove(0)).join().unwrap();
        let blocks: Blocks = (0..3000).map(|_| leave_one()).collect();
        assert!(rss() < before + blocks.iter().map(|block| block.len()).sum::<usize>() * 2 + 200 * page_size());
    });
}

#[test]
#[cfg(unix)]
fn a_program_with_one_thread_keeps_one_and_gets_memory_back() {
    single_threaded(|| {
        let before = rss();
        drop(black_box(vec![1_u8; 100 * MIB]));
        assert!(rss() < before + 8 * MIB, "a huge block goes at once");
        avalloc::trim();

        drop(fill(2 * BURST, SMALL));
        assert!(rss() < before + 32 * MIB, "a burst overflows the cache: {}", avalloc::stats());

        settings::set_purge_delay(Some(Duration::ZERO));
        drop(fill(32 * MIB, SMALL));
        assert!(rss() < before + 8 * MIB, "no delay, no cache: {}", avalloc::stats());
        assert_eq!(thread_count(), 1);
    });
}

#[cfg(unix)]
pub fn faults() -> i64 {
    // SAFETY: all zeroes is a valid `rusage`, which the call fills.
    unsafe {
        let mut usage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_SELF, &mut usage);
        usage.ru_minflt
    }
}

#[test]
#[cfg(unix)]
fn reusing_the_same_memory_causes_almost_no_page_faults() {
    isolated(|| {
        stop_the_clock();
        settings::set_huge_pages(false);
        let worker = Worker::pool(1).remove(0);
        for sizes in [SMALL, 100 * KIB..MIB, 100 * MIB..100 * MIB + 1] {
            let round = || {
                let sizes = sizes.clone();
                worker.run(|| drop(fill(100 * MIB, sizes)));
            };
            let rounds = || {
                (0..3).for_each(|_| round());
                avalloc::__internal::sweep();
            };
            round();
            let before = faults();
            (0..8).for_each(|_| rounds());
            // One round that faulted everything in would be 25,600.
            assert!(faults() - before < 6000, "{} faults for {sizes:?}", faults() - before);
        }
    });
}

#[test]
fn a_churn_of_huge_blocks_reuses_most_of_its_pages_and_gives_all_back_at_its_end() {
    gives_back(4 * MIB, || {
        let worker = Worker::pool(1).remove(0);
        worker.run(|| {
            let mut random = Random(1);
            let block = |random: &mut Random| {
                let mut block = Vec::with_capacity(5 * MIB + random.below(20 * MIB));
                block.push(1_u8);
                block
            };
            let mut slots: Vec<_> = (0..16).map(|_| block(&mut random)).collect();
            let mut churn = || {
                (0..400).for_each(|_| slots[random.below(16)] = block(&mut random));
                avalloc::__internal::sweep();
                avalloc::stats().purged_bytes
            };
            let before = churn();
            let purged = (0..5).map(|_| churn()).last().unwrap() - before;
            let taken = 5 * 400 * 15 * MIB as u64;
            // Where pages cannot be moved, those that fit no request are purged.
            let share = if cfg!(unix) { 100 } else { 5 };
            assert!(purged < taken / share, "{} MiB were purged", purged / MIB as u64);
            #[cfg(unix)]
            {
                let mappings = std::fs::read_to_string("/proc/self/maps").unwrap().lines().count();
                assert!(mappings < 100 + avalloc::stats().mapped_bytes / (2 * MIB), "{mappings} mappings");
            }
            drop(fill(100 * MIB, 10 * MIB..20 * MIB));
        });
        worker
    });
}

#[test]
fn a_list_serves_a_large_aligned_request_only_with_a_block_that_is_in_line() {
    #[repr(align(4096))]
    struct Aligned(#[allow(dead_code)] [u8; 20 * KIB]);
    isolated(|| {
        stop_the_clock();
        let aligned = || std::hint::black_box(Box::<Aligned>::new_uninit());
        for _ in 0..20 {
            drop(fill(60 * KIB, 20 * KIB..20 * KIB + 1));
            assert!([aligned(), aligned()].iter().all(|block| std::hint::black_box(block.as_ptr().addr()) % 4096 == 0));
        }
        (0..8).for_each(|_| drop(aligned()));
        let (cached, _block) = (avalloc::stats().cached_bytes, aligned());
        assert_eq!(avalloc::stats().cached_bytes, cached - 20 * KIB);
    });
}

#[test]
fn a_list_grows_to_hold_what_each_request_takes_and_frees() {
    isolated(|| {
        stop_the_clock();
        let request = || {
            let blocks: Vec<_> = (0..1500).map(|_| Box::new([0_u8; 32])).collect();
            blocks.iter().map(|block| block.as_ptr().addr()).collect::<Vec<_>>()
        };
        // Blocks that went back to their slabs come out in address order.
        let stays_in_the_list = || request().into_iter().rev().eq(request());
        assert!(!stays_in_the_list());
        (0..4).for_each(|_| drop(request()));
        assert!(stays_in_the_list());
    });
}

#[test]
#[cfg(unix)]
fn small_blocks_that_pile_up_leave_a_reused_huge_block_its_pages() {
    isolated(|| {
        stop_the_clock();
        settings::set_huge_pages(false);
        let worker = Worker::pool(1).remove(0);
        let round = || {
            worker.run(|| {
                drop(fill(100 * MIB, 100 * MIB..100 * MIB + 1));
                std::mem::forget(fill(256 * KIB, SMALL));
            });
        };
        round();
        let before = faults();
        (0..8).for_each(|_| round());
        assert!(faults() - before < 6000, "{} faults", faults() - before);
    });
}

#[test]
#[cfg(unix)]
fn sparse_memory_stays_cheap_and_purged_ranges_cannot_be_refilled() {
    isolated(|| {
        drop(fill(BURST, SMALL));
        avalloc::trim();
        // Under `always` and `madvise` alike, khugepaged leaves only ranges with this flag alone.
        let maps = fs::read_to_string("/proc/self/smaps").unwrap();
        let has_huge_pages = fs::exists("/sys/kernel/mm/transparent_hugepage").unwrap();
        let flags = || maps.lines().filter_map(|line| line.strip_prefix("VmFlags:"));
        assert!(flags().all(|flags| !flags.contains(" hg")));
        assert_eq!(flags().any(|flags| flags.contains(" nh")), has_huge_pages);

        let before = rss();
        let mut buffers: Vec<_> = (0..300).map(|index| vec![0_u8; (1 + index % 7) * MIB]).collect();
        buffers.iter_mut().for_each(|buffer| buffer[MIB / 2] = 1);
        assert!(rss() < before + 3 * black_box(&buffers).len() * page_size() + 4 * MIB);
    });
}

#[test]
#[cfg(all(unix, target_env = "gnu"))]
fn the_break_rises_and_comes_down_again() {
    single_threaded(|| {
        // SAFETY: this is the only thread, so nobody else moves the break meanwhile.
        let top = || unsafe { libc::sbrk(0) }.addr();
        // SAFETY: as above.
        unsafe { settings::set_source(settings::Source::Sbrk) };
        let before = top();
        let blocks = fill(64 * MIB, SMALL);
        assert!(top() > before + 48 * MIB);
        drop(blocks);
        avalloc::trim();
        assert!(top() < before + 4 * MIB, "{}", avalloc::detailed_stats());
    });
}
