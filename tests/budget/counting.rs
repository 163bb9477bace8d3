//! What counts for a budget, and for how long.

use std::collections::HashMap;
use std::hint::black_box;
use std::sync::mpsc;
use std::thread;

use avalloc::budget::Budget;

use crate::support::*;

#[test]
fn large_blocks_count_exactly_for_a_budget_and_its_ancestors() {
    let tenant = Budget::new("tenant", usize::MAX);
    let query = tenant.child("query", 256 * MIB);
    let own = tenant.in_scope(|| block(3 * MIB + 1));
    let held = query.in_scope(|| [block(65 * KIB), block(20 * MIB), black_box(vec![0; MIB])]);
    let expected = 21 * MIB + 65 * KIB;
    assert_eq!([query.used_bytes(), tenant.used_bytes()], [expected, expected + 3 * MIB + 1]);
    drop((own, held));
    assert_eq!([query.used_bytes(), tenant.used_bytes(), query.peak_bytes()], [0, 0, expected]);
}

/// Over 300 runs at 3.2 standard deviations, more than five misses have a chance of 5 in a million.
#[test]
fn near_its_limit_a_figure_is_within_a_twentieth_or_a_mebibyte_for_any_mix_of_sizes() {
    let mixes: [fn(&mut Random) -> usize; 6] = [
        |random| 8 + random.below(1000),
        |_| 4 * KIB,
        |random| 64 << random.below(14),
        |random| if random.below(200) == 0 { 300 * KIB } else { 200 },
        |_| 30 * KIB,
        |random| 4 * KIB + random.below(60 * KIB),
    ];
    let (mut random, mut held, mut misses, mut bias) = (Random(1), Vec::with_capacity(1 << 17), 0, 0.0);
    for run in 0..300 {
        let (mix, limit) = (mixes[run % 6], [[20, 2], [20, 128]][run % 6 / 3][run / 6 % 2] * MIB);
        let (budget, mut truth) = (Budget::new("mix", limit), 0);
        budget.in_scope(|| {
            while truth < limit {
                let size = mix(&mut random);
                // Half of them come by growing, and garbage comes in between.
                let mut new = block(if run % 4 < 2 { size } else { size / 3 });
                new.reserve_exact(size);
                drop(block(size / 2));
                truth += size;
                held.push(new);
            }
        });
        misses += usize::from(budget.used_bytes().abs_diff(truth) > MIB.max(truth / 20));
        bias += (budget.used_bytes() as f64 / truth as f64 - 1.0) / 300.0;
        held.clear();
        assert_eq!(budget.used_bytes(), 0);
    }
    println!("{misses} misses, and a bias of {bias:.4}");
    assert!(misses <= 5 && bias.abs() < 0.008, "{misses} misses, and a bias of {bias}");
}

#[test]
fn short_turns_under_budgets_of_different_limits_are_counted_without_bias() {
    let budgets = [Budget::new("small", 16 * MIB), Budget::new("large", 256 * MIB)];
    let turn = |turn: usize| budgets.get(turn % 3).map_or_else(|| block(500), |it| it.in_scope(|| block(500)));
    let _held: Vec<_> = (0..3 * 16 * MIB / 500).map(turn).collect();
    assert_near(budgets[0].used_bytes(), 16 * MIB, 3 * MIB / 2);
    assert_near(budgets[1].used_bytes(), 16 * MIB, 6 * MIB);
}

#[test]
fn it_reads_zero_once_other_threads_under_other_budgets_have_freed_all() {
    let tenant = Budget::new("tenant", 1 << 30);
    let (sender, receiver) = mpsc::channel::<HashMap<usize, String>>();
    let freer = Budget::new("freer", MIB);
    thread::scope(|scope| {
        for (index, sender) in [sender.clone(), sender.clone(), sender].into_iter().enumerate() {
            let tenant = &tenant;
            scope.spawn(move || {
                for round in 0..200 {
                    let table = || (0..500).map(|key| (key, "x".repeat(key * index + round))).collect();
                    // The query's last handle goes before its blocks do.
                    sender.send(tenant.child("query", 4 * MIB).in_scope(table)).unwrap();
                }
            });
        }
        freer.in_scope(|| receiver.into_iter().for_each(drop));
    });
    assert!(tenant.peak_bytes() > 200 * KIB);
    assert_eq!([tenant.used_bytes(), freer.used_bytes()], [0, 0]);
}

#[test]
fn a_block_goes_to_the_budget_that_grows_it_and_otherwise_stays() {
    let [first, second] = ["first", "second"].map(|name| Budget::new(name, 256 * MIB));
    let used = || [first.used_bytes(), second.used_bytes()];
    let mut buffer = block(10);
    first.in_scope(|| buffer.reserve_exact(8 * MIB));
    assert!(first.in_scope(|| buffer.try_reserve_exact(1 << 60)).is_err());
    assert_eq!(used(), [8 * MIB, 0]);
    second.in_scope(|| buffer.shrink_to(4 * MIB));
    assert_eq!(used(), [4 * MIB, 0]);
    buffer.reserve_exact(6 * MIB);
    assert_eq!(used(), [4 * MIB, 0]);
    second.in_scope(|| buffer.reserve_exact(7 * MIB));
    assert_eq!(used(), [0, 7 * MIB]);
    second.in_scope(|| buffer.reserve_exact(9 * MIB));
    drop(buffer);
    assert_eq!((used(), second.peak_bytes()), ([0, 0], 9 * MIB));
}

#[test]
fn a_measured_thread_counts_too() {
    let budget = Budget::new("measured", 16 * MIB);
    let (held, _) = budget.in_scope(|| avalloc::measure(|| blocks(1000, 8 * MIB)));
    assert_near(budget.used_bytes(), 8 * MIB, 5 * MIB / 4);
    avalloc::measure(|| drop(held));
    assert_eq!(budget.used_bytes(), 0);
}

#[test]
#[cfg(all(feature = "override", can_be_malloc))]
fn blocks_of_c_count() {
    let budget = Budget::new("C", 32 * MIB);
    let mut held = Vec::with_capacity(20_000);
    // SAFETY: each block is resized once, and freed once.
    unsafe {
        let small = |index| if index % 2 == 0 { libc::calloc(1, 1024) } else { libc::realloc(libc::malloc(16), 1024) };
        budget.in_scope(|| held.extend((0..16 * KIB).map(small).chain([libc::malloc(4 * MIB)]).map(black_box)));
        assert_near(budget.used_bytes(), 20 * MIB, 2 * MIB);
        held.into_iter().for_each(|block| libc::free(block));
    }
    assert_eq!(budget.used_bytes(), 0);
}

#[test]
fn a_million_short_budgets_leave_nothing_behind_and_live_ones_are_small() {
    isolated(|| {
        let tenant = Budget::new("tenant", 1 << 30);
        let mut answers = Vec::with_capacity(1000);
        let mut serve = |requests| {
            for request in 0..requests {
                let size = if request % 50 == 0 { 40 * KIB } else { 100 };
                answers.push(tenant.child("request", MIB).in_scope(|| block(size)));
                if answers.len() == answers.capacity() {
                    answers.clear();
                }
            }
            avalloc::trim();
            (avalloc::stats().live_bytes, crate::process::rss())
        };
        let (before, after) = (serve(20_000), serve(1_000_000));
        assert_near(after.0, before.0, 16 * KIB);
        assert_near(after.1, before.1, 2 * MIB);
        assert_eq!(tenant.used_bytes(), 0);

        let _live: Vec<_> = (0..10_000).map(|request| tenant.child(format!("request {request}"), MIB)).collect();
        avalloc::trim();
        assert_near(avalloc::stats().live_bytes, after.0, 3 * MIB);
        assert_near(crate::process::rss(), after.1, 6 * MIB);
    });
}

#[test]
fn a_long_chain_ends_with_its_last_block_and_needs_no_stack() {
    isolated(|| {
        let before = avalloc::stats().live_bytes;
        let last = (0..100_000).fold(Budget::new("first", usize::MAX), |parent, _| parent.child("next", usize::MAX));
        let held = last.in_scope(|| block(MIB));
        drop(last);
        assert!(avalloc::stats().live_bytes > before + 10 * MIB);
        drop(held);
        assert_near(avalloc::stats().live_bytes, before, 16 * KIB);
    });
}

#[test]
#[cfg(unix)]
fn a_forked_child_counts_stops_and_wakes_while_other_threads_were_busy_with_budgets() {
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

    isolated(|| {
        let (tenant, is_done) = (Budget::new("tenant", 8 * MIB), AtomicBool::new(false));
        let _keeps_the_watcher = Sleeper::new(&Budget::new("parent", MIB), 0);
        let in_child = || {
            let budget = Budget::new("child", 4 * MIB);
            let sleeper = Sleeper::new(&budget, 0);
            budget.in_scope(|| {
                let _held = blocks(1000, 8 * MIB);
                eventually(|| sleeper.is_woken());
            });
            budget.used_bytes() == 0
        };
        thread::scope(|scope| {
            for _ in 0..2 {
                scope.spawn(|| {
                    while !is_done.load(Relaxed) {
                        tenant.child("query", 6 * MIB).in_scope(|| blocks(40 * KIB, 7 * MIB));
                    }
                });
            }
            // SAFETY: the child leaves through `_exit`, and `status` outlives the call.
            let passed = (0..30).all(|_| unsafe {
                let (child, mut status) = (libc::fork(), -1);
                if child == 0 {
                    libc::alarm(40);
                    libc::_exit((!std::panic::catch_unwind(in_child).unwrap_or(false)).into());
                }
                libc::waitpid(child, &mut status, 0);
                status == 0
            });
            is_done.store(true, Relaxed);
            assert!(passed);
        });
    });
}

#[test]
#[cfg(can_be_malloc)]
fn on_the_systems_allocator_a_budget_is_current_and_counts_nothing() {
    use crate::process::{assert_passed, child, is_child};

    if !is_child() {
        return assert_passed(&child().env("AVALLOC_ALLOCATOR", "system").output().unwrap());
    }
    let budget = Budget::new("unseen", MIB);
    let (_held, current) = budget.in_scope(|| (block(2 * MIB), Budget::current()));
    assert_eq!((current.as_ref(), Budget::current()), (Some(&budget), None));
    assert_eq!((budget.used_bytes(), check(&budget)), (0, Ok(())));
}
