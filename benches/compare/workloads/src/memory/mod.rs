//! The memory kinds. Each ends with one figure, in MiB resident unless it says otherwise. A kind's note is its target.

mod bursts;
mod density;
mod footprints;
mod lone;
mod reading;

use crate::Kind;
use crate::block::{KIB, MIB, Sizes};
use density::{leak, one_size, pile_up};

const SPREAD: Sizes = Sizes::between(32, 16 * KIB);

#[rustfmt::skip]
pub const KINDS: &[Kind] = &[
    Kind::new("own", "16", "freed by the threads that made it", || bursts::freed_by_owners(Sizes::MIXED)),
    Kind::new("remote", "16", "freed by another thread while the owners sleep", bursts::freed_remotely),
    Kind::new("exited", "16", "its owners have exited", bursts::owners_exited),
    Kind::new("shuffled", "32", "freed in random order", bursts::shuffled),
    Kind::new("survivors", "32", "one block in 2,000 stays alive", || bursts::survivors(Sizes::MIXED, 2000)),
    Kind::new("charged", "40 charged", "one block in 700 stays alive, of about 1 KiB", || bursts::survivors(Sizes::between(512, 2 * KIB), 700)),
    Kind::new("large", "16", "blocks of 32 KiB to 2 MiB", || bursts::freed_by_owners(Sizes::LARGE)),
    Kind::new("huge", "16", "blocks of 8 to 32 MiB", || bursts::freed_by_owners(Sizes::HUGE)),
    Kind::new("consumer", "16", "freed by a consumer that only frees", bursts::consumer),
    Kind::new("workers", "", "64 parked workers with warm caches", bursts::warm_workers),
    Kind::new("trickle", "", "a trickle of requests goes on", bursts::trickle),
    Kind::new("single", "", "the program has one thread", lone::one_burst),
    Kind::new("lone", "40", "one thread after three bursts of 400 MiB, less `LazyFree`", lone::three_bursts),
    Kind::new("thinned", "", "one block in 16 stays alive, of 200 MiB", footprints::thinned),
    Kind::new("parked", "45", "1,000 parked threads, 40 small blocks each", footprints::parked),
    Kind::new("zeroed", "16", "2 GiB of zeroed buffers, one byte written in each", footprints::zeroed),
    Kind::new("table", "16", "2,000 entries in a zeroed table of 1 GiB, after a filled buffer", footprints::sparse_table),
    Kind::new("stacks", "16", "256 barely used stacks of 8 MiB, after a filled buffer", footprints::stacks),
    Kind::new("leftovers", "", "5,000 short-lived threads leave a block each", footprints::leftovers),
    Kind::new("turns", "310", "peak when threads take turns to hold 256 MiB", footprints::turns),
    Kind::new("round-64k", "1.10", "peak over live: filled buffers of 64 KiB", || one_size(64 * KIB)),
    Kind::new("round-1m", "1.10", "peak over live: filled buffers of 1 MiB", || one_size(MIB)),
    Kind::new("round-2m", "1.10", "peak over live: filled buffers of 2 MiB", || one_size(2 * MIB)),
    Kind::new("round-3m", "1.10", "peak over live: filled buffers of 3 MiB", || one_size(3 * MIB)),
    Kind::new("header-4k", "1.13", "peak over live: 4 KiB and a small header", || one_size(4 * KIB + 16)),
    Kind::new("header-8k", "1.13", "peak over live: 8 KiB and a small header", || one_size(8 * KIB + 16)),
    Kind::new("header-16k", "1.13", "peak over live: 16 KiB and a small header", || one_size(16 * KIB + 16)),
    Kind::new("spread", "1.08", "peak over live: sizes spread from 32 bytes to 16 KiB", || pile_up(|rng| leak(SPREAD.pick(rng)))),
    Kind::new("words", "1.05", "peak over live: blocks of 8, 24 and 40 bytes", || pile_up(density::words)),
    Kind::new("drift", "1.70", "peak over live: a cache that evicts at random while its values grow", density::drift),
    Kind::new("reuse-small", "", "page faults a round: 100 MiB of small blocks", || footprints::reuse(Sizes::MIXED)),
    Kind::new("reuse-large", "", "page faults a round: 100 MiB of large blocks", || footprints::reuse(Sizes::LARGE)),
    Kind::new("reuse-huge", "", "page faults a round: 100 MiB of huge blocks", || footprints::reuse(Sizes::HUGE)),
    Kind::new("pause", "1.00", "longest call, in ms, after one thread frees 15 blocks in 16 of 1 GiB", lone::longest_call),
];
