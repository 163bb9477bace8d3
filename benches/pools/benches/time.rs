//! Time for one call, as `order/sizes/heap/live blocks`.

use std::cell::LazyCell;
use std::time::{Duration, Instant};

use avalloc_pool_benches::traces::{LIVE_BLOCKS, Order, Sizes, Trace, start_steady};
use criterion::{BenchmarkId, Criterion};

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(20)
        .warm_up_time(Duration::from_millis(100))
        .measurement_time(Duration::from_millis(400))
        .configure_from_args();
    let sizes = Sizes::SMALL;
    for order in Order::ALL {
        let mut group = criterion.benchmark_group(format!("{}/{}", order.name(), sizes.name()));
        for live in LIVE_BLOCKS {
            // Lazy, so that a case which the filter leaves out costs nothing.
            let trace = LazyCell::new(|| Trace::steady(order, sizes.clone(), live));
            for contender in order.contenders() {
                let mut run = None;
                group.bench_function(BenchmarkId::new(contender.name, live), |bencher| {
                    let run = run.get_or_insert_with(|| start_steady(&contender, &trace, &sizes));
                    bencher.iter_custom(|calls| {
                        let start = Instant::now();
                        run.advance(calls);
                        start.elapsed()
                    });
                });
            }
        }
        group.finish();
    }
    criterion.final_summary();
}
