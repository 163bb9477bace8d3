//! What the heap's own limit stops, and a container's. Each test has a process of its own.

use std::collections::HashMap;
use std::thread;

use avalloc::budget::{self, Budget};
use avalloc::settings;

use crate::support::*;

fn limited(bytes: usize, test: impl FnOnce()) {
    isolated(|| {
        assert!(settings::set_limit(Some(bytes)));
        test();
    });
}

fn unsized_budget(name: &str) -> Budget {
    Budget::new(name, usize::MAX)
}

#[test]
fn a_runaway_that_no_budget_was_sized_for_is_stopped_in_time_whatever_its_shape() {
    fn until_stopped<T: Default>(step: impl Fn(&mut T, u64)) {
        let (budget, mut held) = (unsized_budget("runaway"), T::default());
        let error = budget.in_scope(|| (0..).find_map(|index| (step(&mut held, index), budget::check().err()).1));
        let (error, limit) = (error.unwrap(), settings::limit().unwrap());
        assert_eq!((error.name(), error.headroom().unwrap().limit_bytes), ("runaway", limit));
        assert!(error.used_bytes() > limit / 4, "stopped far too early: {error}");
        drop(held);
        assert_eq!(check(&budget), Ok(()));
    }

    isolated(|| {
        let mut bystander = Sleeper::new(&unsized_budget("bystander"), 2 * MIB);
        // Where a doubling would leap from under 80% to beyond the limit, and where it would not.
        for limit in [50, 64, 76, 96] {
            settings::set_limit(Some(limit * MIB));
            until_stopped(|rows: &mut Vec<_>, _| rows.push(block(500)));
            until_stopped(|rows: &mut Vec<_>, _| rows.push(block(3 * MIB)));
            until_stopped(|numbers: &mut Vec<_>, index| numbers.push([index; 64]));
            until_stopped(|table: &mut HashMap<_, _>, index| _ = table.insert(index, [index; 31]));
            bystander.assert_running();
        }
    });
}

#[test]
fn the_largest_goes_first_and_the_next_only_if_that_was_not_enough() {
    limited(200 * MIB, || {
        let (tenant, other) = (unsized_budget("tenant"), unsized_budget("other"));
        let [large, small] = ["large", "small"].map(|name| tenant.child(name, usize::MAX));
        let kept = large.in_scope(|| block(45 * MIB));
        let (mut small_run, other_run) = (Sleeper::new(&small, 35 * MIB), Sleeper::new(&other, 60 * MIB));
        let running = || [&large, &small, &other].map(|it| check(it).is_ok());
        assert!(running() == [true; 3] && other.would_fit(10 * MIB) && !other.would_fit(30 * MIB));

        // The growth is under no budget, and the largest frees nothing.
        let mut outside = vec![block(22 * MIB), block(5 * MIB)];
        assert_eq!(running(), [false, true, true]);
        outside.push(block(12 * MIB));
        assert_eq!(running(), [false, true, false]);
        assert!(other_run.stopped().headroom().unwrap().used_fraction() > 0.85);
        avalloc::trim();
        assert_eq!(running(), [true; 3]);
        small_run.assert_running();
        drop(kept);
    });
}

#[test]
fn the_next_goes_when_the_first_has_had_its_time() {
    limited(100 * MIB, || {
        let (stuck, next) = (unsized_budget("stuck"), unsized_budget("next"));
        let _kept = stuck.in_scope(|| block(60 * MIB));
        let mut sleeper = Sleeper::new(&next, 22 * MIB);
        assert!(check(&stuck).is_err());
        sleeper.assert_running();
        assert_eq!(sleeper.stopped().name(), "next");
    });
}

#[test]
fn an_exempt_budget_is_spared_but_keeps_its_own_limit() {
    limited(100 * MIB, || {
        let cache = Budget::new("cache", 70 * MIB).exempt();
        let mut spared = Sleeper::new(&cache.child("part", usize::MAX), 60 * MIB);
        let query = unsized_budget("query");
        let held = query.in_scope(|| block(22 * MIB));
        assert!(check(&query).is_err() && cache.would_fit(5 * MIB));
        spared.assert_running();
        drop(held);
        let _more = cache.in_scope(|| block(11 * MIB));
        assert_eq!(spared.stopped().name(), "cache");
    });
}

#[test]
fn budgets_that_hold_next_to_nothing_go_on_in_a_process_that_is_full_of_something_else() {
    limited(100 * MIB, || {
        let _cache = block(85 * MIB);
        for _ in 0..50 {
            let query = unsized_budget("query");
            assert!(query.would_fit(MIB) && query.in_scope(|| (block(MIB), budget::check()).1).is_ok());
        }
        let mut rows = Vec::with_capacity(20_000);
        unsized_budget("runaway").in_scope(|| {
            while budget::check().is_ok() {
                rows.push(block(1000));
            }
        });
    });
}

#[test]
fn freed_memory_stops_nothing() {
    limited(100 * MIB, || {
        let budget = unsized_budget("steady");
        for size in [1000, 100 * KIB, 6 * MIB, 300, 60 * MIB, 20 * KIB] {
            let held = budget.in_scope(|| blocks(size, 60 * MIB));
            assert_eq!(check(&budget), Ok(()), "{size}");
            thread::spawn(|| drop(held)).join().unwrap();
        }
    });
}

#[test]
fn a_tenant_that_asks_first_leaves_room_for_a_bystander() {
    limited(128 * MIB, || {
        let (tenant, mut held) = (unsized_budget("polite"), Vec::with_capacity(1 << 18));
        tenant.in_scope(|| {
            while tenant.would_fit(1000) {
                held.push(block(1000));
            }
        });
        assert!(held.len() * 1000 > 80 * MIB);
        thread::spawn(|| blocks(1000, 10 * MIB)).join().unwrap();
    });
}

#[test]
fn a_request_that_the_limit_refuses_waits_for_a_larger_budget_to_unwind_and_stops_no_smaller_one() {
    limited(100 * MIB, || {
        let mut sleeper = Sleeper::new(&unsized_budget("large"), 60 * MIB);
        let asker = unsized_budget("asker");
        assert!(asker.in_scope(|| Vec::<u8>::new().try_reserve_exact(70 * MIB)).is_err());
        sleeper.assert_running();
        let runtime = thread::spawn(|| sleeper.stopped());
        let _granted = asker.in_scope(|| block(50 * MIB));
        assert_eq!((runtime.join().unwrap().name(), check(&asker)), ("large", Ok(())));
    });
}
