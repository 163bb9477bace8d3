//! What threads share, by avalloc's own counts.
#![cfg(all(native, unix, feature = "__counters"))]

mod support;

use std::hint::black_box;
use std::sync::Barrier;
use std::thread;
use std::time::Duration;

use avalloc::__internal::counters;
use support::isolated;

#[global_allocator]
static ALLOCATOR: avalloc::Avalloc = avalloc::Avalloc;

/// The shared locks, shared lines and calls with the mmap lock for each of that many threads, which are all alive at once.
fn counts_for_each(threads: usize, work: fn()) -> [f64; 3] {
    let (before, all_done) = (counters(), Barrier::new(threads));
    thread::scope(|scope| {
        let threads: Vec<_> = (0..threads).map(|_| scope.spawn(|| (work(), all_done.wait()))).collect();
        // The scope alone would not wait for them to give their arenas back.
        threads.into_iter().for_each(|thread| _ = thread.join().unwrap());
    });
    let after = counters();
    [
        after.shared_locks - before.shared_locks,
        after.shared_rmws - before.shared_rmws,
        after.mmap_writes - before.mmap_writes,
    ]
    .map(|count| count as f64 / threads as f64)
}

#[test]
fn a_thread_starts_takes_a_block_of_every_class_and_exits_with_few_shared_operations() {
    isolated(|| {
        // Timed sweeps would add to the counts as the machine is slow.
        avalloc::settings::set_purge_delay(Some(Duration::from_secs(86_400)));
        let take_every_class = || {
            let sizes = std::iter::successors(Some(8), |size| Some(size + (size / 20).max(8)));
            sizes.take_while(|&size| size <= 4096).for_each(|size| drop(black_box(vec![1_u8; size])));
        };
        for threads in [50, 500] {
            let [locks, lines, mmaps] = counts_for_each(threads, take_every_class);
            assert!(
                locks <= 3.0 && lines <= 16.0 && mmaps <= 0.5,
                "{locks}, {lines} and {mmaps} for each of {threads}"
            );
        }
    });
}
