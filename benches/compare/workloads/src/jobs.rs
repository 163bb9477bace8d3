//! A job that comes again and again. A kind's note is the seconds from one round to the next.
//!
//! The driver keeps the time, so that contenders can take turns within each interval: a line on stdin starts a round.

use std::io;
use std::time::Instant;

use fastrand::Rng;

use crate::block::{MIB, Sizes};
use crate::{Kind, process, report, report_done, threads};

pub const KINDS: &[Kind] = &[
    Kind::new("job-small", "2", "200 MiB of small blocks, every 2 s", || serve(Sizes::MIXED)),
    Kind::new("job-large", "2", "200 MiB of large blocks, every 2 s", || serve(Sizes::LARGE)),
    Kind::new("rare-small", "10", "200 MiB of small blocks, every 10 s", || serve(Sizes::MIXED)),
    Kind::new("rare-large", "10", "200 MiB of large blocks, every 10 s", || serve(Sizes::LARGE)),
];

/// A worker runs the job, as in a service.
fn serve(sizes: Sizes) {
    threads::map(1, |_, _| {
        let mut line = String::with_capacity(16);
        while io::stdin().read_line(&mut line).unwrap() > 0 {
            line.clear();
            let (faults, start) = (process::page_faults(), Instant::now());
            let blocks = sizes.fill(200 * MIB, &mut Rng::with_seed(0));
            let checksum: u64 = blocks.into_iter().map(|block| block.read()).sum();
            report("seconds", start.elapsed().as_secs_f64());
            report("faults", process::page_faults() - faults);
            report("peak", process::peak_mib());
            report("checksum", checksum);
            report_done();
        }
    });
}
