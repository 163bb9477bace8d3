//! What memory costs while it is in use. These are read at once, without a rest.

use std::hint::black_box;
use std::time::{Duration, Instant};

use fastrand::Rng;

use crate::block::{Block, GIB, MIB, Sizes, belongings};
use crate::{process, threads};

pub fn parked() -> f64 {
    threads::park(1000, |_, rng| belongings(rng), |_blocks| process::resident_mib())
}

/// Each thread fills 256 MiB, its table included, with blocks of one size. It frees them, and parks for good.
pub fn turns() -> f64 {
    fn take_turns(sizes: &[usize]) -> f64 {
        let Some((&size, later)) = sizes.split_first() else { return process::peak_mib() };
        let count = 256 * MIB / (size + size_of::<Block>());
        let hold = |_, _: &mut Rng| drop((0..count).map(|_| Block::new(size)).collect::<Vec<_>>());
        threads::park(1, hold, |_| take_turns(later))
    }
    take_turns(&[200, 50_000, 48, 3000, 300_000, 700])
}

/// The buffers have 1 to 7 MiB.
pub fn zeroed() -> f64 {
    let rng = &mut Rng::with_seed(0);
    let mut buffers = Vec::new();
    let mut total = 0;
    while total < 2 * GIB {
        let size = rng.usize(MIB..7 * MIB);
        let mut buffer = vec![0u8; size];
        buffer[rng.usize(..size)] = 1;
        total += size;
        buffers.push(black_box(buffer));
    }
    process::resident_mib()
}

/// The blocks that are left hold about 1.2 MiB.
pub fn leftovers() -> f64 {
    let wave = |wave: u64| {
        threads::map(4, |index, _| {
            let rng = &mut Rng::with_seed(wave * 4 + index as u64);
            let _scratch = belongings(rng);
            Sizes::MIXED.block(rng)
        })
    };
    let _left: Vec<_> = (0..1250).flat_map(wave).collect();
    process::resident_mib()
}

/// A worker allocates and frees the same 100 MiB, at most 20 times a second, for longer than any purge delay of
/// about a second. Returns the mean number of page faults in a round after the first.
pub fn reuse(sizes: Sizes) -> f64 {
    const ROUNDS: u32 = 40;
    let round = || drop(sizes.fill(100 * MIB, &mut Rng::with_seed(0)));
    let faults = threads::sum(1, |_| {
        round();
        let (start, before) = (Instant::now(), process::page_faults());
        for done in 0..ROUNDS {
            threads::sleep_until(start + done * Duration::from_millis(50));
            round();
        }
        process::page_faults() - before
    });
    faults as f64 / f64::from(ROUNDS)
}
