//! Running a closure on several threads.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Barrier, Mutex, OnceLock};
use std::thread;
use std::time::Instant;

use fastrand::Rng;

// Relaxed: a statistic.
static STARTED: AtomicU64 = AtomicU64::new(0);

static BEGIN: OnceLock<fn()> = OnceLock::new();

/// Has this thread call `begin` now, and each worker before its work.
pub fn begin_threads_with(begin: fn()) {
    BEGIN.set(begin).expect("one way to begin");
    begin();
}

pub fn begin() {
    BEGIN.get().inspect(|begin| begin());
}

/// The threads that the functions here have started.
pub fn started() -> u64 {
    STARTED.load(Ordering::Relaxed)
}

/// How many threads a parallel workload uses: one for each core, from two to eight.
pub fn workers() -> usize {
    thread::available_parallelism().map_or(2, |cores| cores.get().clamp(2, 8))
}

/// Runs `work` on `count` new threads, each with a generator seeded by its index.
pub fn map<T: Send>(count: usize, work: impl Fn(usize, &mut Rng) -> T + Sync) -> Vec<T> {
    beside(count, |index| work(index, &mut Rng::with_seed(index as u64)), || ()).0
}

/// Runs `work` on `count` new threads, and `meanwhile` on this one. Returns when the threads have exited.
pub fn beside<T: Send, R>(
    count: usize,
    work: impl Fn(usize) -> T + Sync,
    meanwhile: impl FnOnce() -> R,
) -> (Vec<T>, R) {
    STARTED.fetch_add(count as u64, Ordering::Relaxed);
    let work = &|index| {
        begin();
        work(index)
    };
    thread::scope(|scope| {
        let handles: Vec<_> = (0..count).map(|index| scope.spawn(move || work(index))).collect();
        let outcome = meanwhile();
        (handles.into_iter().map(|handle| handle.join().unwrap()).collect(), outcome)
    })
}

/// Adds up the checksums of `work` on `count` threads.
pub fn sum(count: usize, work: impl Fn(&mut Rng) -> u64 + Sync) -> u64 {
    map(count, |_, rng| work(rng)).into_iter().sum()
}

/// Like `map`, but the threads stay alive, parked, until `then` has dealt with their results.
pub fn park<T: Send, R>(count: usize, work: impl Fn(usize, &mut Rng) -> T + Sync, then: impl FnOnce(Vec<T>) -> R) -> R {
    let results = Mutex::new(Vec::with_capacity(count));
    let gate = Barrier::new(count + 1);
    let work_and_park = |index| {
        let result = work(index, &mut Rng::with_seed(index as u64));
        results.lock().unwrap().push(result);
        gate.wait();
        gate.wait();
    };
    let when_parked = || {
        gate.wait();
        let outcome = then(std::mem::take(&mut results.lock().unwrap()));
        gate.wait();
        outcome
    };
    beside(count, work_and_park, when_parked).1
}

pub fn sleep_until(deadline: Instant) {
    thread::sleep(deadline.saturating_duration_since(Instant::now()));
}
