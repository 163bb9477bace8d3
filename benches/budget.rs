//! What each call of a budget costs: `cargo bench --features budget --bench budget`.

use std::future::{Future, pending};
use std::hint::black_box;
use std::pin::pin;
use std::task::{Context, Waker};

use avalloc::budget::{self, Budget};
use criterion::{Criterion, criterion_group, criterion_main};

#[global_allocator]
static ALLOCATOR: avalloc::Avalloc = avalloc::Avalloc;

/// 40 blocks of 20 sizes.
fn request() {
    black_box(std::array::from_fn::<_, 40, _>(|index| Vec::<u8>::with_capacity(16 + index / 2 * 48)));
}

fn calls(criterion: &mut Criterion) {
    let tenant = Budget::new("tenant", 2 << 30);
    let child = || tenant.child("query 17", 256 << 20);
    let query = child();
    criterion.bench_function("child, and its drop", |it| it.iter(child));
    criterion.bench_function("in_scope", |it| it.iter(|| query.in_scope(|| ())));
    criterion.bench_function("check", |it| query.in_scope(|| it.iter(budget::check)));
    criterion.bench_function("poll", |it| {
        let mut run = pin!(query.run(pending::<()>()));
        it.iter(|| run.as_mut().poll(&mut Context::from_waker(Waker::noop())));
    });
    criterion.bench_function("request", |it| it.iter(request));
    criterion.bench_function("request, under a new budget", |it| it.iter(|| child().in_scope(request)));
}

criterion_group!(benches, calls);
criterion_main!(benches);
