//! Threads at work with avalloc installed, while another thread sweeps and trims.
#![cfg(native)]

mod support;

use std::cell::RefCell;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, mpsc};
use std::thread;

use support::Random;

#[global_allocator]
static ALLOCATOR: avalloc::Avalloc = avalloc::Avalloc;

/// A length in words: mostly small, now and then of each larger tier.
fn length(random: &mut Random) -> usize {
    let most = match random.below(10_000) {
        0 => 1 << 20,
        1..=20 => 1 << 16,
        21..=500 => 1 << 12,
        _ => 40,
    };
    1 + random.below(most)
}

/// Words that all equal the first, which is its own: any overlap or lost page shows.
struct Stamped(Vec<u64>);

impl Stamped {
    fn new(random: &mut Random) -> Self {
        Self(vec![random.0 | 1; length(random)])
    }

    fn resize(&mut self, random: &mut Random) {
        self.0.resize(length(random), self.0[0]);
        self.0.shrink_to_fit();
    }
}

impl Drop for Stamped {
    fn drop(&mut self) {
        assert!(self.0[0] & 1 == 1 && self.0.iter().all(|&word| word == self.0[0]), "a block was overwritten");
    }
}

/// Runs `work` on `threads` threads, beside one that keeps taking their caches.
fn under_cleaning(threads: u64, work: impl Fn(Random) + Sync) {
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Relaxed) {
                avalloc::__internal::sweep();
                avalloc::__internal::sweep();
                avalloc::trim();
                thread::sleep(std::time::Duration::from_micros(200));
            }
        });
        let work = &work;
        let workers: Vec<_> = (0..threads).map(|seed| scope.spawn(move || work(Random(seed)))).collect();
        let outcomes: Vec<_> = workers.into_iter().map(|worker| worker.join()).collect();
        done.store(true, Relaxed);
        assert!(outcomes.iter().all(Result::is_ok));
    });
}

#[test]
fn threads_churn_their_own_blocks() {
    under_cleaning(4, |mut random| {
        let mut blocks: Vec<_> = (0..2000).map(|_| Stamped::new(&mut random)).collect();
        for _ in 0..300_000 {
            let place = random.below(blocks.len());
            match random.below(8) {
                0 => blocks[place].resize(&mut random),
                _ => blocks[place] = Stamped::new(&mut random),
            }
        }
    });
}

#[test]
fn many_threads_free_and_resize_each_others_blocks() {
    let mut random = Random(99);
    let shared: Vec<_> = (0..5000).map(|_| Mutex::new(Stamped::new(&mut random))).collect();
    under_cleaning(64, |mut random| {
        for _ in 0..15_000 {
            let mut block = shared[random.below(shared.len())].lock().unwrap();
            match random.below(8) {
                0 => block.resize(&mut random),
                _ => *block = Stamped::new(&mut random),
            }
        }
    });
}

#[test]
fn consumers_free_what_producers_make() {
    under_cleaning(2, |mut random| {
        let (sender, batches) = mpsc::sync_channel::<Vec<Stamped>>(16);
        let consumer = thread::spawn(move || batches.iter().map(|batch| batch.len()).sum::<usize>());
        for _ in 0..1000 {
            sender.send((0..500).map(|_| Stamped::new(&mut random)).collect()).unwrap();
        }
        drop(sender);
        assert_eq!(consumer.join().unwrap(), 500_000);
    });
}

#[test]
fn blocks_outlive_their_threads_and_are_freed_in_tls_destructors() {
    static DESTRUCTORS: AtomicUsize = AtomicUsize::new(0);
    struct Inheritance(Vec<Stamped>);
    impl Drop for Inheritance {
        fn drop(&mut self) {
            self.0.iter_mut().for_each(|block| block.resize(&mut Random(block.0[0])));
            DESTRUCTORS.fetch_add(1, Relaxed);
        }
    }
    thread_local!(static INHERITED: RefCell<Inheritance> = const { RefCell::new(Inheritance(Vec::new())) });

    under_cleaning(4, |mut random| {
        let mut blocks = Vec::new();
        for _ in 0..250 {
            let mut random = Random(random.below(1 << 30) as u64);
            let heir = thread::spawn(move || {
                INHERITED.with_borrow_mut(|inherited| inherited.0 = blocks);
                (0..300).map(|_| Stamped::new(&mut random)).collect()
            });
            blocks = heir.join().unwrap();
        }
    });
    assert_eq!(DESTRUCTORS.load(Relaxed), 1000);
}
