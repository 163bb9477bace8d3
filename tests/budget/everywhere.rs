//! What holds where avalloc forwards to the system's allocator too.

use std::panic::catch_unwind;

use avalloc::budget::{self, Budget, Exceeded};

#[test]
fn scopes_nest_and_end_with_a_panic() {
    let tenant = Budget::new("acme", 1 << 30);
    let query = tenant.child(format!("query {}", 17), 2 << 30);
    assert_eq!((query.name(), query.limit_bytes(), Budget::current()), ("query 17", 2 << 30, None));
    tenant.in_scope(|| {
        assert_eq!(query.in_scope(Budget::current).as_ref(), Some(&query));
        assert!(catch_unwind(|| query.in_scope(|| std::panic::resume_unwind(Box::new(())))).is_err());
        assert_eq!((Budget::current().as_ref(), budget::check()), (Some(&tenant), Ok(())));
        assert_eq!(std::thread::spawn(Budget::current).join().unwrap(), None);
    });
    assert_eq!((Budget::current(), budget::check()), (None, Ok(())));
    assert!(query.would_fit(1 << 20) && !query.would_fit((1 << 30) + 1) && !query.would_fit(usize::MAX));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn each_future_keeps_its_own_across_awaits() {
    fn is_an_error<T: std::error::Error + Clone + Send + Sync + 'static>() {}
    is_an_error::<Exceeded>();

    let task = |index: usize| {
        tokio::spawn(Budget::new(index.to_string(), 1 << 30).run(async move {
            for _ in 0..100 {
                assert_eq!(Budget::current().unwrap().name(), index.to_string());
                tokio::task::yield_now().await;
            }
            index
        }))
    };
    for (index, task) in (0..20).map(task).collect::<Vec<_>>().into_iter().enumerate() {
        assert_eq!(task.await.unwrap(), Ok(index));
    }
    assert_eq!(tokio::spawn(async { Budget::current() }).await.unwrap(), None);
}
