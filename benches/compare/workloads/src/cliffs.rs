//! The generated program whose seed is `NUMBER`. No limit is set, since most allocators have none.

use std::thread;
use std::time::Duration;

use crate::generator::play::{Observer, play};
use crate::generator::program::Program;
use crate::{Kind, number, process, report};

pub const KINDS: &[Kind] = &[Kind::new("program", "", "a program made from a seed", run)];

struct Clock;

impl Observer for Clock {
    fn refused(&self, size: usize) {
        panic!("{size} bytes were refused");
    }

    fn child_rests(&self) {}

    /// Longer than a purge delay of about a second.
    fn rests(&self) {
        thread::sleep(Duration::from_millis(1500));
    }

    fn finished(&self) {
        report("peak", process::peak_mib());
        thread::sleep(Duration::from_secs(3));
        report("seconds", (process::cpu_nanos() + process::childrens_cpu_nanos()) as f64 / 1e9);
        report("rest", process::resident_mib() - process::lazily_freed_mib());
    }
}

fn run() {
    let program = Program::from_seed(number() as u64);
    program.to_string().lines().for_each(|line| report("story", line));
    play(&program, &Clock);
}
