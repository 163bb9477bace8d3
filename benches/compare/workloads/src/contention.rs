//! What an allocator counts while `NUMBER` threads start, work and exit.
//!
//! Each count is reported for the whole run, and with `steady-` before its name for the second half of the work.

use std::mem;
use std::sync::{Barrier, Mutex, OnceLock, mpsc};

use fastrand::Rng;

use crate::block::{KIB, Sizes, belongings};
use crate::tables::{Churn, SharedCache};
use crate::{Kind, number, process, report, threads};

pub const KINDS: &[Kind] = &[
    Kind::new("local", "", "local churn, small blocks", || local(1024, Sizes::MIXED)),
    Kind::new("local-large", "", "local churn, 16 to 128 KiB", || local(32, Sizes::between(16 * KIB, 128 * KIB))),
    Kind::new("cache", "", "a shared cache, evicted by any thread", cache),
    Kind::new("ring", "", "each thread frees what its neighbour made", ring),
    Kind::new("all-to-all", "", "each block is sent to any other thread", all_to_all),
    Kind::new("pool", "", "a pool that grows and shrinks", pool),
    Kind::new("start", "for each start", "threads take 40 small blocks, and exit", starts),
];

/// Running totals, by name.
type Counts = [(&'static str, u64); 5];

static COUNTER: OnceLock<fn() -> Counts> = OnceLock::new();

/// Says how to read the allocator's counters.
pub fn count_with(counter: fn() -> Counts) {
    COUNTER.set(counter).expect("one counter");
}

struct Reading(Counts, [(&'static str, u64); 2]);

impl Reading {
    fn now() -> Self {
        let counter = COUNTER.get().expect("this binary was built without counters");
        Self(counter(), [("cpu_nanos", process::cpu_nanos()), ("starts", threads::started())])
    }

    fn report_since(&self, before: &Self, prefix: &str, allocations: usize) {
        report(&format!("{prefix}allocations"), allocations);
        for ((name, now), (_, before)) in self.0.iter().chain(&self.1).zip(before.0.iter().chain(&before.1)) {
            report(&format!("{prefix}{name}"), now - before);
        }
    }
}

/// Runs `count` threads. `start` gives each the closure that does half of its work, and returns its allocations.
fn in_halves<Half: FnMut(&mut Rng) -> usize>(count: usize, start: impl Fn(usize, &mut Rng) -> Half + Sync) {
    let (readings, gate) = (Mutex::new(Vec::with_capacity(2)), Barrier::new(count));
    let first = Reading::now();
    let made = threads::map(count, |index, rng| {
        let mut half = start(index, rng);
        [(); 2].map(|()| {
            let made = half(rng);
            if gate.wait().is_leader() {
                readings.lock().unwrap().push(Reading::now());
            }
            gate.wait();
            made
        })
    });
    Reading::now().report_since(&first, "", made.iter().flatten().sum());
    let readings = readings.into_inner().unwrap();
    readings[1].report_since(&readings[0], "steady-", made.iter().map(|halves| halves[1]).sum());
}

const BATCH: usize = 250;

/// The allocations of one thread in half of its work.
fn share() -> usize {
    (2_000_000 / number()).max(100_000) / BATCH * BATCH
}

/// `start` gives a thread the closure that makes `BATCH` allocations.
fn in_batches<Batch: FnMut(&mut Rng)>(start: impl Fn(usize, &mut Rng) -> Batch + Sync) {
    let share = share();
    in_halves(number(), |index, rng| {
        let mut batch = start(index, rng);
        move |rng| {
            (0..share / BATCH).for_each(|_| batch(rng));
            share
        }
    });
}

fn local(slots: usize, sizes: Sizes) {
    in_batches(|_, rng| {
        let mut table = Churn::new(slots, sizes, rng);
        move |rng| _ = table.run(BATCH, rng)
    });
}

/// The cache grows with the threads, or each would mostly evict its own entries within its turn on a core.
fn shared_cache() -> SharedCache {
    SharedCache::new(SharedCache::SLOTS.max(256 * number()))
}

fn cache() {
    let cache = &shared_cache();
    in_batches(|_, _| move |rng| _ = cache.run(BATCH, rng));
}

fn ring() {
    let channel = |_| {
        let (sender, receiver) = mpsc::sync_channel(1);
        (sender, Mutex::new(receiver))
    };
    let channels: &Vec<_> = &(0..number()).map(channel).collect();
    in_batches(|index, _| {
        let (next, inbox) = (&channels[(index + 1) % channels.len()].0, channels[index].1.lock().unwrap());
        move |rng| {
            // The vector is the batch's last allocation.
            next.send((1..BATCH).map(|_| Sizes::MIXED.block(rng)).collect::<Vec<_>>()).unwrap();
            drop(inbox.recv().unwrap());
        }
    });
}

/// The threads keep in step, as they would on cores of their own, so each inbox holds blocks of all the others.
fn all_to_all() {
    const BATCHES_IN_A_STEP: usize = 4;
    let count = number();
    let inbox = || Vec::with_capacity(4 * BATCHES_IN_A_STEP * BATCH);
    let (inboxes, step): (&Vec<_>, _) = (&(0..count).map(|_| Mutex::new(inbox())).collect(), &Barrier::new(count));
    in_batches(|index, _| {
        let (mut received, mut batches) = (inbox(), 0);
        move |rng| {
            for _ in 0..BATCH {
                let message = Sizes::MIXED.block(rng);
                inboxes[(index + rng.usize(1..count)) % count].lock().unwrap().push(message);
            }
            batches += 1;
            if batches % BATCHES_IN_A_STEP == 0 {
                step.wait();
                mem::swap(&mut received, &mut inboxes[index].lock().unwrap());
                received.clear();
            }
        }
    });
}

/// A quarter of the threads stay. The others start for each spell of load, and exit after it.
fn pool() {
    const SPELLS_IN_A_HALF: usize = 2;
    let staying = number().div_ceil(4);
    let (helpers, steps) = (number() / staying - 1, share() / SPELLS_IN_A_HALF);
    let (cache, grown, shrunk) = (&shared_cache(), &Barrier::new(staying * (helpers + 1)), &Barrier::new(staying));
    let work = move |rng: &mut Rng| {
        Churn::new(BATCH, Sizes::MIXED, rng).run(steps - 2 * BATCH, rng);
        cache.run(BATCH, rng);
    };
    let work_in_full_pool = move |rng: &mut Rng| {
        work(rng);
        grown.wait();
    };
    let spell = move |rng: &mut Rng| {
        let seed = rng.u64(..);
        let help = |index| work_in_full_pool(&mut Rng::with_seed(seed ^ index as u64));
        threads::beside(helpers, help, || work_in_full_pool(rng));
        work(rng);
        shrunk.wait();
        (helpers + 2) * steps
    };
    in_halves(staying, |_, _| move |rng| (0..SPELLS_IN_A_HALF).map(|_| spell(rng)).sum());
}

/// Waves of threads that are all alive at once.
fn starts() {
    let (count, before) = (number(), Reading::now());
    let wave = |_| threads::park(count, |_, rng| belongings(rng).len(), |made| made.iter().sum::<usize>());
    let allocations = (0..2048 / count).map(wave).sum();
    Reading::now().report_since(&before, "", allocations);
}
