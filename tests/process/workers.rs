//! Threads that sleep between jobs, and blocks for them to make.

use std::ops::Range;
use std::sync::mpsc::{self, Sender};
use std::thread;

use crate::support::Random;

pub type Blocks = Vec<Box<[u8]>>;

/// About `bytes` of blocks whose sizes are in `sizes`, written all over.
pub fn fill(bytes: usize, sizes: Range<usize>) -> Blocks {
    let mut random = Random(bytes as u64);
    let count = bytes / ((sizes.start + sizes.end) / 2);
    (0..count).map(|_| vec![1; sizes.start + random.below(sizes.len())].into()).collect()
}

pub struct Worker(Sender<Box<dyn FnOnce() + Send>>);

impl Worker {
    pub fn pool(count: usize) -> Vec<Self> {
        let start = |_| {
            let (jobs, inbox) = mpsc::channel::<Box<dyn FnOnce() + Send>>();
            thread::spawn(move || inbox.iter().for_each(|job| job()));
            Self(jobs)
        };
        (0..count).map(start).collect()
    }

    pub fn run<T: Send + 'static>(&self, job: impl FnOnce() -> T + Send + 'static) -> T {
        let (reply, result) = mpsc::channel();
        self.0.send(Box::new(move || reply.send(job()).unwrap())).unwrap();
        result.recv().unwrap()
    }
}
