//! Patterns of allocation with little other work.

use std::hint::black_box;
use std::sync::{Barrier, Mutex, mpsc};
use std::thread;

use fastrand::Rng;

use crate::block::{Block, MIB, Sizes};
use crate::tables::{Churn, SharedCache};
use crate::threads::{self, workers};

fn churn(threads: usize, slots: usize, sizes: Sizes, steps: usize) -> u64 {
    let started = Barrier::new(threads);
    threads::sum(threads, |rng| {
        let mut table = Churn::new(slots, sizes, rng);
        started.wait();
        table.run(steps, rng)
    })
}

pub fn churn_small() -> u64 {
    churn(workers(), 4096, Sizes::SMALL, 8_000_000)
}

pub fn churn_medium() -> u64 {
    churn(workers(), 2048, Sizes::MEDIUM, 1_000_000)
}

pub fn churn_large() -> u64 {
    churn(workers(), 64, Sizes::LARGE, 40_000)
}

/// The table lasts from unit to unit, and has churned before the first: the time is that of a heap that has grown.
pub fn churn_huge() -> impl FnMut() -> u64 {
    let (mut slots, mut picks) = ([const { None }; 16], Rng::with_seed(1));
    let mut churn = move |steps, sizes: &mut Rng| {
        let step = |_| slots[picks.usize(..16)].insert(Block::new(sizes.usize(5 * MIB..25 * MIB))).read();
        (0..steps).map(step).sum()
    };
    churn(120, &mut Rng::with_seed(2));
    move || churn(25, &mut Rng::with_seed(0))
}

pub fn requests() -> u64 {
    threads::sum(workers(), |rng| {
        let mut blocks = Vec::new();
        let request = |_| {
            blocks.extend((0..rng.usize(1000..8000)).map(|_| Sizes::between(16, 256).block(rng)));
            blocks.drain(..).map(|block| block.read()).sum::<u64>()
        };
        (0..1500).map(request).sum()
    })
}

pub fn crowd() -> u64 {
    churn(32 * workers(), 1024, Sizes::MIXED, 220_000)
}

pub fn cache() -> u64 {
    let cache = SharedCache::new(SharedCache::SLOTS);
    threads::sum(workers(), |rng| cache.run(500_000, rng)) + cache.drain()
}

/// Blocks travel in batches, so that the channel is not what is measured.
pub fn handoff() -> u64 {
    threads::sum(workers() / 2, |rng| {
        let (sender, receiver) = mpsc::sync_channel::<Vec<Block>>(64);
        let consumer = thread::spawn(move || receiver.iter().flatten().map(|b| b.read()).sum());
        for _ in 0..22_000 {
            sender.send((0..256).map(|_| Sizes::SMALL.block(rng)).collect()).unwrap();
        }
        drop(sender);
        consumer.join().unwrap()
    })
}

/// Each thread does a small job, and returns a part of what it made.
pub fn spawn() -> u64 {
    let job = |seed| {
        let rng = &mut Rng::with_seed(seed);
        let mut blocks: Vec<_> = (0..200).map(|_| Sizes::MIXED.block(rng)).collect();
        blocks.truncate(10);
        blocks
    };
    let wave = |wave: u64| {
        let jobs: Vec<_> = (0..4).map(|i| thread::spawn(move || job(wave * 4 + i))).collect();
        jobs.into_iter().flat_map(|job| job.join().unwrap()).map(|b| b.read()).sum::<u64>()
    };
    (0..600).map(wave).sum()
}

/// One thread makes neighbouring blocks and hands one to each worker. An allocator that gives a
/// worker the block it has just freed leaves the workers writing to one cache line.
pub fn false_sharing() -> u64 {
    let gifts: Vec<_> = (0..workers()).map(|_| Mutex::new(Some(Box::new([0u64; 2])))).collect();
    let work = |index: usize, _: &mut Rng| {
        drop(gifts[index].lock().unwrap().take());
        let mut checksum = 0;
        for _ in 0..300_000 {
            let mut counters = Box::new([0u64; 2]);
            for step in 0..500 {
                black_box(&mut *counters)[step % 2] += 1;
            }
            checksum += counters[0] + counters[1];
        }
        checksum
    };
    threads::map(gifts.len(), work).into_iter().sum()
}
