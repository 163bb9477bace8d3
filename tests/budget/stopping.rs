//! What a budget's own limit stops, and when that ends.

use std::future::{Future, pending};
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Wake, Waker};

use avalloc::budget::{self, Budget};

use crate::support::*;

#[test]
fn a_check_fails_while_the_budget_is_exceeded_and_no_request_does() {
    let budget = Budget::new("query 17", 8 * MIB);
    budget.in_scope(|| {
        let mut held = [block(8 * MIB), Vec::new()];
        assert!(budget::check().is_ok() && budget.would_fit(0) && !budget.would_fit(1));
        assert!(held[1].try_reserve_exact(MIB).is_ok() && !budget.would_fit(0));
        let error = budget::check().unwrap_err();
        held[1] = Vec::new();
        assert_eq!(budget::check(), Ok(()));
        assert_eq!((error.name(), error.used_bytes(), error.limit_bytes()), ("query 17", 9 * MIB, 8 * MIB));
        assert_eq!(error.headroom(), None);
        assert_eq!(
            error.to_string(),
            r#"memory budget "query 17" exceeded: 9437184 bytes used, with a limit of 8388608"#
        );
    });
}

#[test]
fn a_loop_that_checks_stops_near_the_limit() {
    let mut rows = Vec::with_capacity(1 << 20);
    Budget::new("scan", 32 * MIB).in_scope(|| {
        while budget::check().is_ok() {
            rows.push(block(100));
        }
    });
    assert_near(rows.len() * 100, 32 * MIB, 3 * MIB);
}

#[test]
fn each_run_is_woken_and_fails_even_after_the_first_has_freed_enough() {
    let query = Budget::new("query", 8 * MIB);
    let mut sleepers = [&query, &query, &query.child("operator", 8 * MIB)].map(|it| Sleeper::new(it, MIB / 2));
    let mut bystander = Sleeper::new(&Budget::new("other", 8 * MIB), MIB);
    sleepers[1].change_waker();
    query.in_scope(|| drop(block(9 * MIB)));
    assert!(sleepers.map(Sleeper::stopped).iter().all(|error| error.name() == "query"));
    assert_eq!(query.used_bytes(), 0);
    bystander.assert_running();
    Sleeper::new(&query, 7 * MIB).assert_running();
}

#[tokio::test]
async fn a_run_fails_if_it_starts_over_the_limit_or_passes_it_in_its_last_poll() {
    let budget = Budget::new("query", MIB);
    let held = budget.in_scope(|| block(2 * MIB));
    assert!(budget.run(async { unreachable!() }).await.is_err());
    drop(held);
    assert!(budget.run(async { block(2 * MIB) }).await.is_err());
    assert_eq!(budget.run(async { block(MIB / 2).capacity() }).await, Ok(MIB / 2));
}

#[test]
fn a_run_is_woken_by_a_thread_that_never_leaves_the_budget_and_holds_a_lock_that_the_waker_takes() {
    #[derive(Default)]
    struct Queue(Mutex<Vec<Vec<u8>>>);

    impl Wake for Queue {
        fn wake(self: Arc<Self>) {
            self.0.lock().unwrap().push(Budget::new("inside a waker", MIB).in_scope(|| block(100 * KIB)));
        }
    }

    // Alone, since any thread that leaves a budget may call the waker.
    isolated(|| {
        let (budget, queue) = (Budget::new("query", MIB), Arc::new(Queue::default()));
        let mut run = pin!(budget.run(pending::<()>()));
        let waker = Waker::from(queue.clone());
        assert!(run.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
        budget.in_scope(|| {
            let mut locked = queue.0.lock().unwrap();
            locked.push(block(2 * MIB));
            drop(locked);
            eventually(|| queue.0.lock().unwrap().len() == 2);
        });
        assert!(run.poll(&mut Context::from_waker(&waker)).is_ready());
    });
}

#[test]
#[cfg(target_os = "linux")]
fn the_watcher_lives_only_while_a_run_waits_and_not_where_threads_are_forbidden() {
    use avalloc::settings::{self, Reclaimer};

    let has_watcher = || {
        let mut threads = std::fs::read_dir("/proc/self/task").unwrap().flatten();
        threads.any(|it| std::fs::read_to_string(it.path().join("comm")).is_ok_and(|name| name == "avalloc-budgets\n"))
    };
    isolated(|| {
        let budget = Budget::new("query", MIB);
        for _ in 0..2 {
            let sleeper = Sleeper::new(&budget, 0);
            eventually(has_watcher);
            drop(sleeper);
            eventually(|| !has_watcher());
        }
        settings::set_reclaimer(Reclaimer::Off);
        let sleeper = Sleeper::new(&budget, 0);
        let _held = budget.in_scope(|| block(2 * MIB));
        assert!(sleeper.is_woken() && !has_watcher());
    });
}

#[test]
fn a_tenant_over_its_limit_loses_its_largest_query_alone_and_works_again() {
    let tenant = Budget::new("acme", 100 * MIB);
    let _cache = tenant.in_scope(|| block(40 * MIB));
    let [large, small, last] = ["large", "small", "last"].map(|name| tenant.child(name, 100 * MIB));
    let (victim, mut connection) = (Sleeper::new(&large, 30 * MIB), Sleeper::new(&tenant, 0));
    let mut others = [Sleeper::new(&small, 20 * MIB), Sleeper::new(&last, 15 * MIB)];
    // What it takes before it notices, and what the others take of the room that it leaves, stops no other.
    let late = [large.in_scope(|| block(50 * MIB)), small.in_scope(|| block(20 * MIB))];
    assert_eq!([&large, &tenant, &small, &last].map(|it| check(it).is_ok()), [false, false, true, true]);

    let error = victim.stopped();
    assert_eq!((error.name(), error.limit_bytes(), error.used_bytes()), ("acme", 100 * MIB, 105 * MIB));
    assert!(error.to_string().ends_with(r#"; stopped its largest part, "large", at 31457280 bytes"#), "{error}");
    drop(late);
    others.iter_mut().chain([&mut connection]).for_each(Sleeper::assert_running);
    assert_eq!([&large, &tenant].map(check), [Ok(()), Ok(())]);
}

#[test]
fn the_next_query_goes_if_the_rest_outgrow_the_limit_or_the_first_frees_nothing() {
    let tenant = Budget::new("acme", 100 * MIB);
    let [first, second, third] = ["first", "second", "third"].map(|name| tenant.child(name, usize::MAX));
    let _kept = first.in_scope(|| block(95 * MIB));
    let (second_run, third_run) = (Sleeper::new(&second, 60 * MIB), Sleeper::new(&third, 30 * MIB));
    assert_eq!([&first, &second, &third].map(|it| check(it).is_ok()), [false, true, true]);
    let more = second.in_scope(|| block(20 * MIB));
    assert_eq!([&second, &third].map(|it| check(it).is_ok()), [false, true]);
    drop((second_run.stopped(), more));
    third_run.stopped();
    assert_eq!((tenant.used_bytes(), check(&first)), (95 * MIB, Ok(())));
}

#[test]
fn a_tenant_whose_own_memory_is_too_much_loses_every_query() {
    let tenant = Budget::new("acme", 10 * MIB);
    let query = tenant.child("query", 10 * MIB);
    let sleeper = Sleeper::new(&query, MIB);
    let cache = tenant.in_scope(|| block(11 * MIB));
    assert_eq!(sleeper.stopped().name(), "acme");
    assert!(check(&tenant.child("new", MIB)).is_err() && !query.would_fit(1));
    drop(cache);
    assert_eq!(check(&query), Ok(()));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn runaways_fail_again_and_again_while_their_siblings_finish() {
    let grow = async |limit: usize| {
        let mut rows = Vec::new();
        while rows.len() * 100 * KIB < limit {
            rows.push(blocks(1000, 100 * KIB));
            tokio::task::yield_now().await;
        }
    };
    let tenant = Budget::new("acme", 32 * MIB);
    for _ in 0..10 {
        let spawn = |limit| tokio::spawn(tenant.child("query", usize::MAX).run(grow(limit)));
        let (runaway, mut finished) = (spawn(1 << 30), 0);
        while !runaway.is_finished() || finished == 0 {
            for sibling in [2 * MIB; 3].map(spawn) {
                assert_eq!(sibling.await.unwrap(), Ok(()));
                finished += 1;
            }
        }
        assert_eq!(runaway.await.unwrap().unwrap_err().name(), "acme");
    }
    assert!(tenant.peak_bytes() < 40 * MIB);
}

#[test]
fn a_waker_that_panics_harms_neither_the_thread_that_calls_it_nor_other_runs() {
    struct Panics;

    impl Wake for Panics {
        fn wake(self: Arc<Self>) {
            std::panic::resume_unwind(Box::new(()));
        }
    }

    let (budget, waker) = (Budget::new("query", MIB), Waker::from(Arc::new(Panics)));
    let mut bad: Vec<_> = (0..20).map(|_| Box::pin(budget.run(pending::<()>()))).collect();
    assert!(bad.iter_mut().all(|run| run.as_mut().poll(&mut Context::from_waker(&waker)).is_pending()));
    let good: Vec<_> = (0..20).map(|_| Sleeper::new(&budget, 0)).collect();
    budget.in_scope(|| block(2 * MIB));
    good.into_iter().for_each(|sleeper| drop(sleeper.stopped()));
}
