//! The cost of each thread or block when there are `NUMBER` of them. A kind's note is the usual number.

use std::hint::black_box;
use std::time::Instant;

use fastrand::Rng;

use crate::block::{KIB, MIB, Sizes, belongings};
use crate::tables::Churn;
use crate::{Kind, number, process, report, threads};

pub const KINDS: &[Kind] = &[
    Kind::new("threads", "1000", "start a thread, allocate 40 blocks, park, exit", many_threads),
    Kind::new("blocks", "10000000", "allocate and free a live block of 32 bytes", many_blocks),
    Kind::new("holes", "5000", "allocate and free 16 to 32 KiB among free blocks", many_holes),
];

/// Reports the time for each of `steps`, and the growth of RSS for each of `NUMBER` things.
fn report_each(start: Instant, steps: usize, resident_before: f64) {
    report("nanos", start.elapsed().as_nanos() as f64 / steps as f64);
    report("bytes", (process::peak_mib() - resident_before) * MIB as f64 / number() as f64);
}

fn many_threads() {
    let (before, start) = (process::resident_mib(), Instant::now());
    threads::park(number(), |_, rng| belongings(rng), drop);
    report_each(start, number(), before);
}

/// The blocks form a list, so that no table adds to their cost.
fn many_blocks() {
    struct Node {
        next: Option<Box<Node>>,
        _payload: [usize; 3],
    }
    let (before, start) = (process::resident_mib(), Instant::now());
    let push = |next, index| Some(Box::new(Node { next, _payload: [index; 3] }));
    let mut list = black_box((0..number()).fold(None, push));
    while let Some(node) = list {
        list = node.next;
    }
    report_each(start, number(), before);
}

/// Live blocks keep the free ones apart. Only the steps among them are timed; the memory is that of a free block and
/// its live neighbour.
fn many_holes() {
    const STEPS: usize = 500_000;
    let sizes = Sizes::between(16 * KIB, 32 * KIB);
    let rng = &mut Rng::with_seed(0);
    let before = process::resident_mib();
    let (_live, holes): (Vec<_>, Vec<_>) = (0..number()).map(|_| (sizes.block(rng), sizes.block(rng))).unzip();
    drop(holes);
    let start = Instant::now();
    Churn::new(1000, sizes, rng).run(STEPS, rng);
    report_each(start, STEPS, before);
}
