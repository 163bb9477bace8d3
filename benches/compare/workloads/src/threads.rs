//! Running a closure on several threads.

use std::sync::{Barrier, Mutex};
use std::thread;
use std::time::Instant;

use fastrand::Rng;

/// How many threads a parallel workload uses: one for each core, from two to eight.
pub fn workers() -> usize {
    thread::available_parallelism().map_or(2, |cores| cores.get().clamp(2, 8))
}

/// Runs `work` on `count` new threads, each with a generator seeded by its index.
pub fn map<T: Send>(count: usize, work: impl Fn(usize, &mut Rng) -> T + Sync) -> Vec<T> {
    let work = &work;
    thread::scope(|scope| {
        let spawn = |index| scope.spawn(move || work(index, &mut Rng::with_seed(index as u64)));
        let handles: Vec<_> = (0..count).map(spawn).collect();
        handles.into_iter().map(|handle| handle.join().unwrap()).collect()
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
    thread::scope(|scope| {
        for index in 0..count {
            scope.spawn(move || work_and_park(index));
        }
        gate.wait();
        let outcome = then(std::mem::take(&mut results.lock().unwrap()));
        gate.wait();
        outcome
    })
}

pub fn sleep_until(deadline: Instant) {
    thread::sleep(deadline.saturating_duration_since(Instant::now()));
}
