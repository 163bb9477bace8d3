//! Moving survivors together.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use avalloc::__internal::{check_heap, sweep};
use avalloc::{defrag, stats};

use crate::reclaim::{SMALL, rest, shuffle, stop_the_clock};
use crate::support::{KIB, MIB, isolated, page_size, peak_rss, rss};
use crate::workers::{Blocks, Worker, fill};

fn survivors(sizes: Range<usize>) -> Blocks {
    let mut kept = Blocks::new();
    kept.extend(fill(48 * MIB, sizes).into_iter().step_by(16));
    kept
}

fn one_pass_compacts(sizes: Range<usize>, is_by_others: bool, asks_first: bool) {
    isolated(|| {
        stop_the_clock();
        let (workers, before) = (Worker::pool(2), rss());
        let make = |worker: &Worker| {
            let sizes = sizes.clone();
            if is_by_others { worker.run(|| survivors(sizes)) } else { survivors(sizes) }
        };
        let mut blocks: Blocks = workers.iter().flat_map(make).collect();
        shuffle(&mut blocks);
        rest();
        let live: usize = blocks.iter().map(|block| block.len()).sum();
        let (held, promised) = (rss(), stats().fragmented_bytes);
        assert!(held > before + live * 3 / 2, "nothing to win: {}", stats());
        let peak = peak_rss();

        blocks.iter_mut().filter(|block| !asks_first || defrag::is_worth_moving(&block[..])).for_each(defrag::relocate);
        assert!(peak_rss() <= peak + MIB);
        rest();
        check_heap().unwrap();
        assert!(blocks.iter().all(|block| block.iter().all(|&byte| byte == 1)));
        assert!(
            rss() <= before + live / 4 * 5 + 512 * page_size(),
            "{} KiB\n{}",
            (rss() - before) / KIB,
            avalloc::detailed_stats()
        );
        assert!(promised.abs_diff(held - rss()) < live / 4 + 512 * page_size(), "{promised} for {}", held - rss());
        assert!(blocks.iter().filter(|block| defrag::is_worth_moving(&block[..])).count() < blocks.len() / 3);
    });
}

#[test]
fn one_pass_compacts_a_threads_own_survivors() {
    one_pass_compacts(256..257, false, false);
}

#[test]
fn one_pass_compacts_what_other_threads_made() {
    one_pass_compacts(SMALL, true, false);
}

#[test]
fn the_hint_picks_enough_of_them() {
    one_pass_compacts(100..400, true, true);
}

#[test]
fn one_pass_compacts_tree_blocks() {
    one_pass_compacts(4200..5000, true, false);
}

#[test]
fn the_hint_is_false_for_a_dense_heap_and_for_other_memory() {
    isolated(|| {
        let dense = [fill(4 * MIB, 256..257), fill(4 * MIB, 6000..6001), fill(8 * MIB, 8 * MIB..8 * MIB + 1)];
        for blocks in &dense {
            assert!(blocks.iter().filter(|block| defrag::is_worth_moving(&block[..])).count() <= blocks.len() / 50);
        }
        assert!(
            !defrag::is_worth_moving("static") && !defrag::is_worth_moving(&dense) && !defrag::is_worth_moving(&())
        );
    });
}

#[test]
fn values_of_any_shape_come_through_whole_while_other_threads_work() {
    isolated(|| {
        let value = |seed: usize| {
            let text = |len: usize| seed.to_string().repeat(len % 3000);
            let json = serde_json::json!({ "id": seed, "tags": [text(seed % 7), text(seed * 31)], "empty": [] });
            (json, BTreeMap::from([(seed, vec![seed as u128; seed % 9])]), HashMap::from([(text(1), Box::new(seed))]))
        };
        let done = AtomicBool::new(false);
        thread::scope(|scope| {
            let mover = || {
                let mut values: Vec<_> = (0..4000).map(value).collect::<Vec<_>>().into_iter().step_by(5).collect();
                (0..3).for_each(|_| values.iter_mut().for_each(defrag::relocate));
                assert!(values.iter().enumerate().all(|(index, found)| *found == value(5 * index)));
            };
            let movers = [scope.spawn(mover), scope.spawn(mover)];
            scope.spawn(|| {
                while !done.load(Relaxed) {
                    drop((fill(MIB, 8..9000), sweep()))
                }
            });
            let outcomes = movers.map(|mover| mover.join().is_ok());
            done.store(true, Relaxed);
            assert_eq!(outcomes, [true; 2]);
        });
        check_heap().unwrap();
    });
}

#[test]
fn a_panic_in_clone_leaves_the_value_and_the_allocator_as_they_were() {
    struct Brittle(String);
    impl Clone for Brittle {
        fn clone(&self) -> Self {
            let _copy = self.0.clone();
            panic::resume_unwind(Box::new(()));
        }
    }
    isolated(|| {
        let mut value = Brittle("whole".repeat(20));
        let address = value.0.as_ptr();
        assert!(panic::catch_unwind(AssertUnwindSafe(|| defrag::relocate(&mut value))).is_err());
        assert_eq!((value.0.as_ptr(), value.0), (address, "whole".repeat(20)));
        // Outside a scope, freed blocks stay with their thread again.
        avalloc::trim();
        defrag::scope(|| drop(fill(KIB, 64..65)));
        let cached = stats().cached_bytes;
        drop(fill(64 * KIB, 64..65));
        assert!(stats().cached_bytes > cached);
        check_heap().unwrap();
    });
}
