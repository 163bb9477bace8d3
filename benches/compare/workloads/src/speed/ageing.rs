//! A heap as a service has it after a while: full of holes between blocks that stay.

use std::sync::Barrier;

use crate::block::{Block, KIB, MIB};
use crate::threads::{self, workers};

const BYTES: usize = 300 * MIB;
const MEAN_SIZE: usize = (8 + KIB) / 2;

/// Takes 300 MiB in blocks of 8 to 1,024 bytes, frees four in five at random, and leaks the rest.
///
/// A heap may belong to a thread, so this runs on as many as a kind has. The kind's threads then take their places.
pub fn age_heap() {
    let count = workers();
    let filled = Barrier::new(count);
    threads::map(count, |_, rng| {
        let mut blocks: Vec<_> = (0..BYTES / count / MEAN_SIZE).map(|_| Block::new(rng.usize(8..=KIB))).collect();
        filled.wait();
        rng.shuffle(&mut blocks);
        blocks.truncate(blocks.len() / 5);
        blocks.into_iter().for_each(std::mem::forget);
    });
}
