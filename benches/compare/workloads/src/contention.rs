//! What an allocator counts while `NUMBER` threads are in a steady state.

use std::sync::{Barrier, Mutex, OnceLock, mpsc};

use fastrand::Rng;

use crate::block::{KIB, Sizes};
use crate::tables::{Churn, SharedCache};
use crate::{Kind, number, process, report, threads};

pub const KINDS: &[Kind] = &[
    Kind::new("local", "", "local churn, small blocks", || local(1024, Sizes::MIXED)),
    Kind::new("local-large", "", "local churn, 16 to 128 KiB", || local(32, Sizes::between(16 * KIB, 128 * KIB))),
    Kind::new("cache", "", "a shared cache, evicted by any thread", cache),
    Kind::new("ring", "", "each thread frees what its neighbour made", ring),
];

/// Running totals, by name.
type Counts = [(&'static str, u64); 4];

static COUNTER: OnceLock<fn() -> Counts> = OnceLock::new();

/// Says how to read the allocator's counters.
pub fn count_with(counter: fn() -> Counts) {
    COUNTER.set(counter).expect("one counter");
}

const BATCH: usize = 250;

/// Has each thread make as many allocations to warm up as are then counted. `start` gives a thread the closure that
/// makes `BATCH` of them.
fn steady<Batch: FnMut(&mut Rng)>(start: impl Fn(usize, &mut Rng) -> Batch + Sync) {
    let count = number();
    let batches = (2_000_000 / count).max(100_000) / BATCH;
    let counter = COUNTER.get().expect("this binary was built without counters");
    let readings = Mutex::new(Vec::with_capacity(2));
    let gate = Barrier::new(count);
    threads::map(count, |index, rng| {
        let mut batch = start(index, rng);
        for _ in 0..2 {
            (0..batches).for_each(|_| batch(rng));
            if gate.wait().is_leader() {
                readings.lock().unwrap().push((counter(), process::cpu_nanos()));
            }
            gate.wait();
        }
    });
    let [(before, cpu_before), (after, cpu_after)] = readings.into_inner().unwrap()[..] else { unreachable!() };
    report("allocations", count * batches * BATCH);
    report("cpu_nanos", cpu_after - cpu_before);
    for ((name, before), (_, after)) in before.into_iter().zip(after) {
        report(name, after - before);
    }
}

fn local(slots: usize, sizes: Sizes) {
    steady(|_, rng| {
        let mut table = Churn::new(slots, sizes, rng);
        move |rng| _ = table.run(BATCH, rng)
    });
}

/// The cache grows with the threads, or each would mostly evict its own entries within its turn on a core.
fn cache() {
    let cache = &SharedCache::new(SharedCache::SLOTS.max(256 * number()));
    steady(|_, _| move |rng| _ = cache.run(BATCH, rng));
}

fn ring() {
    let channel = |_| {
        let (sender, receiver) = mpsc::sync_channel(1);
        (sender, Mutex::new(receiver))
    };
    let channels: &Vec<_> = &(0..number()).map(channel).collect();
    steady(|index, _| {
        let (next, inbox) = (&channels[(index + 1) % channels.len()].0, channels[index].1.lock().unwrap());
        move |rng| {
            // The vector is the batch's last allocation.
            next.send((1..BATCH).map(|_| Sizes::MIXED.block(rng)).collect::<Vec<_>>()).unwrap();
            drop(inbox.recv().unwrap());
        }
    });
}
