//! What each call of a budget costs: `cargo bench --features budget --bench budget`.

use std::future::{Future, pending};
use std::hint::black_box;
use std::pin::pin;
use std::task::{Context, Waker};
use std::time::Instant;

use avalloc::budget::{self, Budget};

#[global_allocator]
static ALLOCATOR: avalloc::Avalloc = avalloc::Avalloc;

/// 40 blocks of 20 sizes.
fn request() {
    black_box(std::array::from_fn::<_, 40, _>(|index| Vec::<u8>::with_capacity(16 + index / 2 * 48)));
}

/// Noise only adds time, so the fastest round counts.
fn time<T>(name: &str, mut call: impl FnMut() -> T) {
    const CALLS: u32 = 20_000;
    let round = |_| {
        let start = Instant::now();
        (0..CALLS).for_each(|_| drop(black_box(call())));
        start.elapsed()
    };
    let fastest = (0..50).map(round).min().unwrap_or_default();
    println!("{name:<32}{:>8.1} ns", fastest.as_secs_f64() * 1e9 / f64::from(CALLS));
}

fn main() {
    time("request, before any budget", request);
    let tenant = Budget::new("tenant", 2 << 30);
    let child = || tenant.child("query 17", 256 << 20);
    let query = child();
    time("request, under a new budget", || child().in_scope(request));
    time("child, and its drop", child);
    time("in_scope", || query.in_scope(|| ()));
    query.in_scope(|| time("check", budget::check));
    let mut run = pin!(query.run(pending::<()>()));
    time("poll", || run.as_mut().poll(&mut Context::from_waker(Waker::noop())));
}
