//! The heap is little larger than what the program asked for.

use std::collections::VecDeque;
#[cfg(unix)]
use std::{hint::black_box, mem::forget};

use avalloc::__internal::{check_heap, sweep};

use crate::reclaim::{rest, stop_the_clock};
#[cfg(unix)]
use crate::support::{KIB, forked};
use crate::support::{MIB, Random, isolated, page_size, peak_rss, rss};
use crate::workers::{Blocks, Worker, fill};

/// In a fork, takes `total` bytes through `leak`, which returns how many it took.
#[track_caller]
#[cfg(unix)]
fn piles_up_within(ratio: f64, total: usize, mut leak: impl FnMut() -> usize) {
    let status = forked(|| {
        let (before, mut live) = (rss(), 0);
        while live < total {
            live += leak();
        }
        // The unused end of the last huge page is no share of anything.
        let found = (rss() - before - 2 * MIB) as f64 / live as f64;
        assert!(found <= ratio, "{found:.3} for {} bytes", leak());
    });
    assert!(status.success());
}

#[cfg(unix)]
fn leak(size: usize) -> usize {
    forget(black_box(vec![1_u8; size]));
    size
}

#[test]
#[cfg(unix)]
fn blocks_of_one_size_waste_little() {
    isolated(|| {
        for size in [257, 1281, 2561, 4 * KIB + 16, 8 * KIB + 16, 13_200, 16 * KIB + 16, 32 * KIB + 32] {
            piles_up_within(1.13, 48 * MIB, || leak(size));
        }
        for size in [64 * KIB, 100 * KIB, 256 * KIB + 1, 700 * KIB, MIB, 2 * MIB, 3 * MIB, 4 * MIB, 4 * MIB + 1] {
            piles_up_within(1.10, 64 * MIB, || leak(size));
        }
    });
}

#[test]
#[cfg(unix)]
fn spread_sizes_waste_less() {
    isolated(|| {
        let mut random = Random(1);
        piles_up_within(1.08, 96 * MIB, || {
            let least = 32 << random.below(9);
            leak(least + random.below(least))
        });
    });
}

#[test]
#[cfg_attr(feature = "hardened", ignore = "a hardened block has room for a seal")]
#[cfg(unix)]
fn words_are_not_rounded() {
    isolated(|| {
        for words in [1, 3, 5] {
            piles_up_within(1.05, 24 * MIB, || size_of_val(black_box(vec![1_u64; words].leak())));
        }
    });
}

#[test]
fn blocks_of_one_word_travel_between_threads() {
    isolated(|| {
        let workers = Worker::pool(2);
        for _ in 0..3 {
            let mut boxes = workers[0].run(|| (0..300_000_u64).map(Box::new).collect::<Vec<_>>());
            let kept: Vec<_> = workers[1].run(move || boxes.drain(..).step_by(3).collect());
            rest();
            assert!(kept.iter().enumerate().all(|(index, number)| **number == 3 * index as u64));
        }
        check_heap().unwrap();
    });
}

#[test]
#[cfg_attr(feature = "hardened", ignore = "a hardened slab is never mixed")]
fn holes_of_one_size_serve_another_and_go_back_in_the_end() {
    const BUDGET: usize = 32 * MIB;
    isolated(|| {
        stop_the_clock();
        let (mut values, mut live, mut random) = (Blocks::with_capacity(150_000), 0, Random(1));
        let (before, freer) = (rss(), Worker::pool(1).remove(0));
        let expect_whole = |value: &[u8]| assert_eq!([value[0], value[value.len() - 1]], [value.len() as u8; 2]);
        for least in (0..6).map(|doublings| 192 << doublings) {
            for _ in 0..BUDGET * 5 / 3 / least {
                let size = least + random.below(least);
                values.push(vec![size as u8; size].into());
                live += size;
                while live > BUDGET {
                    let victim = values.swap_remove(random.below(values.len()));
                    expect_whole(&victim);
                    live -= victim.len();
                }
            }
            rest();
            check_heap().unwrap();
        }
        let peak = peak_rss() - before;
        assert!(peak <= BUDGET / 10 * 16 + 8 * MIB, "{} MiB", peak / MIB);
        freer.run(move || values.into_iter().for_each(|value| expect_whole(&value)));
        rest();
        assert!(rss() < before + 512 * page_size(), "{}", avalloc::stats());
    });
}

#[test]
#[cfg_attr(feature = "hardened", ignore = "a hardened slab is never mixed")]
fn a_quiet_thread_costs_four_pages_beside_its_blocks() {
    isolated(|| {
        let workers = Worker::pool(200);
        workers.iter().for_each(|worker| worker.run(|| ()));
        let before = rss();
        let take = || (0..24).flat_map(|step| fill(64 * step + 64, 64 * step + 64..64 * step + 65)).collect::<Blocks>();
        let blocks: Vec<_> = workers.iter().map(|worker| worker.run(take)).collect();
        rest();
        let live: usize = blocks.iter().flatten().map(|block| block.len()).sum();
        assert!(rss() < before + live / 8 * 9 + 800 * page_size(), "{} for {live}", rss() - before);
    });
}

/// It makes up to 6,000 requests between two sweeps. Served from its lists, it would take 1.67 times its budget.
#[test]
#[cfg_attr(feature = "hardened", ignore = "a hardened slab is never mixed")]
fn a_calm_queue_whose_values_grow_stays_dense() {
    const BUDGET: usize = 32 * MIB;
    isolated(|| {
        stop_the_clock();
        avalloc::settings::set_huge_pages(false);
        let (mut values, mut live, mut random) = (VecDeque::with_capacity(BUDGET / 128), 0, Random(1));
        let before = rss();
        for sweeps in 0..210 {
            let least = (96.0 * 1.016_f64.powi(sweeps)) as usize;
            for _ in 0..3000.min(BUDGET / 90 / least) {
                let size = (least << random.below(3)) * (16 + random.below(16)) / 16;
                values.push_back(vec![1_u8; size].into_boxed_slice());
                live += size;
                while live > BUDGET {
                    live -= values.pop_front().unwrap().len();
                }
            }
            sweep();
        }
        check_heap().unwrap();
        let peak = peak_rss() - before;
        assert!(peak <= BUDGET / 10 * 16, "{} MiB", peak / MIB);
    });
}
