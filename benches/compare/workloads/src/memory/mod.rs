//! The memory kinds. Each reports one figure; a kind's note is its target.

mod bursts;
mod footprints;

use crate::block::Sizes;
use crate::{Kind, report};

#[rustfmt::skip]
pub const KINDS: &[Kind] = &[
    Kind::new("own", "16", "freed by the threads that made it", || figure(bursts::freed_by_owners(Sizes::MIXED))),
    Kind::new("remote", "16", "freed by another thread while the owners sleep", || figure(bursts::freed_remotely())),
    Kind::new("exited", "16", "its owners have exited", || figure(bursts::owners_exited())),
    Kind::new("shuffled", "32", "freed in random order", || figure(bursts::shuffled())),
    Kind::new("survivors", "32", "one block in 2,000 stays alive", || figure(bursts::survivors())),
    Kind::new("large", "16", "blocks of 32 KiB to 2 MiB", || figure(bursts::freed_by_owners(Sizes::LARGE))),
    Kind::new("huge", "16", "blocks of 8 to 32 MiB", || figure(bursts::freed_by_owners(Sizes::HUGE))),
    Kind::new("consumer", "16", "freed by a consumer that only frees", || figure(bursts::consumer())),
    Kind::new("workers", "", "64 parked workers with warm caches", || figure(bursts::warm_workers())),
    Kind::new("trickle", "", "a trickle of requests goes on", || figure(bursts::trickle())),
    Kind::new("single", "", "the program has one thread", || figure(bursts::single_thread())),
    Kind::new("parked", "50", "1,000 parked threads, 40 small blocks each", || figure(footprints::parked())),
    Kind::new("turns", "310", "peak when threads take turns to hold 256 MiB", || figure(footprints::turns())),
    Kind::new("zeroed", "16", "2 GiB of zeroed buffers, one byte written in each", || figure(footprints::zeroed())),
    Kind::new("leftovers", "", "5,000 short-lived threads leave a block each", || figure(footprints::leftovers())),
    Kind::new("reuse-small", "", "page faults a round: 100 MiB of small blocks", || figure(footprints::reuse(Sizes::MIXED))),
    Kind::new("reuse-large", "", "page faults a round: 100 MiB of large blocks", || figure(footprints::reuse(Sizes::LARGE))),
    Kind::new("reuse-huge", "", "page faults a round: 100 MiB of huge blocks", || figure(footprints::reuse(Sizes::HUGE))),
];

fn figure(value: f64) {
    report("figure", value);
}
