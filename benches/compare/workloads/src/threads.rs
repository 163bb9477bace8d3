//! Running a closure on several threads.

use std::thread;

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
