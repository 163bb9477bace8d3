//! The checks. To add one, write a function that panics if it fails, and give it a line in `ALL`.
//!
//! Emulation is slow, so heaps stay under 200 MiB, and no check is timed.

mod charge;
mod cores;
mod huge_pages;
mod leak;
mod runaway;

use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use crate::kernel::{self, MIB};

pub struct Check {
    pub name: &'static str,
    /// Its cgroup's `memory.max`.
    pub limit_mib: usize,
    pub run: fn(),
}

/// A limit that puts no pressure on a check.
const ROOMY: usize = 768;

pub const ALL: &[Check] = &[
    Check { name: "survivors", limit_mib: ROOMY, run: charge::falls_despite_survivors },
    Check { name: "resident-bytes", limit_mib: ROOMY, run: charge::agrees_with_resident_bytes },
    Check { name: "turns", limit_mib: 192, run: charge::bursts_fit_in_turn },
    Check { name: "leak", limit_mib: 96, run: leak::is_named_by_the_file_that_it_left },
    Check { name: "runaway", limit_mib: 160, run: runaway::is_stopped_and_the_process_lives },
    Check { name: "dense", limit_mib: ROOMY, run: huge_pages::hold_a_dense_heap },
    Check { name: "sparse", limit_mib: ROOMY, run: huge_pages::hold_no_sparse_block },
    Check { name: "cores", limit_mib: ROOMY, run: cores::blocks_pass_whole_between_all },
];

pub fn named(name: &str) -> Option<&'static Check> {
    ALL.iter().find(|check| check.name == name)
}

type Blocks = Vec<Box<[u8]>>;

/// Blocks of `size` bytes that hold `mib` together, with every page written.
fn fill(mib: usize, size: usize) -> Blocks {
    let block = |_| {
        let mut block = vec![0u8; size].into_boxed_slice();
        block.iter_mut().step_by(4096).for_each(|byte| *byte = 1);
        block
    };
    std::hint::black_box((0..mib * MIB / size).map(block).collect())
}

/// Frees all but one block in 700, and the table.
fn thin_out(mut blocks: Blocks) -> Blocks {
    let mut survivors = Vec::new();
    survivors.extend(blocks.drain(..).step_by(700));
    survivors
}

/// Starts `work` on a thread that then sleeps for good, as a pool's worker may. The result comes through the channel.
fn on_a_worker<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> mpsc::Receiver<T> {
    let (sender, receiver) = mpsc::channel();
    thread::spawn(move || {
        sender.send(work()).unwrap();
        loop {
            thread::park();
        }
    });
    receiver
}

/// Waits until `holds`, for far longer than it should take, and prints the kernel's figures then.
#[track_caller]
fn eventually(what: &str, holds: impl Fn() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(20);
    let mut held = holds();
    while !held && Instant::now() < deadline {
        thread::sleep(Duration::from_millis(250));
        held = holds();
    }
    let (charged, resident, huge) = (kernel::charged_mib(), kernel::resident_mib(), kernel::on_huge_pages_mib());
    println!("    {what}: {charged} MiB charged, {resident} resident, {huge} on huge pages");
    assert!(held, "expected that {what}");
}
