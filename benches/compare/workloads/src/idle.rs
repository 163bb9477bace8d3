//! What one step costs beside `NUMBER` threads that sleep, each with 40 small blocks.
//!
//! A line on stdin starts some steps, so that the driver can take turns between processes.

use std::hint::black_box;
use std::sync::{OnceLock, mpsc};
use std::time::Instant;
use std::{io, mem, thread};

use fastrand::Rng;

use crate::block::{Block, KIB, MIB, belongings};
use crate::{Kind, number, report, report_done, threads};

pub const KINDS: &[Kind] = &[
    Kind::new("handoff", "", "a buffer of 512 KiB goes to another thread", || serve(2000, hand_off)),
    Kind::new("growth", "", "the heap grows by 1 MiB, which is not written", || serve(32, grow)),
    Kind::new("start", "", "a thread starts, takes 40 blocks and exits", || serve(100, start)),
    Kind::new("trim", "", "take 1 MiB, free it, and trim", || serve(10, trim)),
    Kind::new("fork", "", "fork a child that takes 40 blocks, and wait", || serve(1, fork)),
];

static TRIM: OnceLock<fn()> = OnceLock::new();

/// Says how the allocator is told to give memory back, unless that is by `malloc_trim`.
pub fn trim_with(trim: fn()) {
    TRIM.set(trim).expect("one way to trim");
}

fn serve(steps: usize, run: fn(usize, &mut Rng)) {
    // Or glibc gives the buffers back at random, and is no measure of what the kernel adds.
    #[cfg(target_env = "gnu")]
    // SAFETY: `mallopt` has no conditions.
    unsafe {
        libc::mallopt(libc::M_TRIM_THRESHOLD, 64 * MIB as i32);
        libc::mallopt(libc::M_MMAP_THRESHOLD, 4 * MIB as i32);
    }
    let measure = |_blocks| {
        let mut line = String::with_capacity(16);
        report_done();
        while io::stdin().read_line(&mut line).unwrap() > 0 {
            line.clear();
            let start = Instant::now();
            run(steps, &mut Rng::with_seed(0));
            report("seconds", start.elapsed().as_secs_f64() / steps as f64);
            report("steps", steps);
            report_done();
        }
    };
    threads::park(number(), |_, rng| belongings(rng), measure);
}

fn hand_off(steps: usize, _: &mut Rng) {
    let (sender, receiver) = mpsc::sync_channel(32);
    let consumer = thread::spawn(move || receiver.iter().for_each(drop));
    for _ in 0..steps {
        let mut buffer = Vec::with_capacity(512 * KIB);
        buffer.resize(16 * KIB, 1u8);
        sender.send(buffer).unwrap();
    }
    drop(sender);
    consumer.join().unwrap();
}

/// The kernel's time to clear the pages would hide the allocator's.
fn grow(steps: usize, _: &mut Rng) {
    const BLOCK: usize = 128 * KIB - 64;
    (0..steps * MIB / BLOCK).for_each(|_| mem::forget(black_box(Box::<[u8]>::new_uninit_slice(BLOCK))));
}

fn start(steps: usize, _: &mut Rng) {
    (0..steps).for_each(|_| _ = threads::map(1, |_, rng| belongings(rng).len()));
}

fn trim(steps: usize, _: &mut Rng) {
    for _ in 0..steps {
        drop([(); 64].map(|()| Block::new(16 * KIB)));
        match TRIM.get() {
            Some(trim) => trim(),
            // SAFETY: `malloc_trim` has no conditions.
            #[cfg(target_env = "gnu")]
            None => _ = unsafe { libc::malloc_trim(0) },
            #[cfg(not(target_env = "gnu"))]
            None => (),
        }
    }
}

fn fork(steps: usize, rng: &mut Rng) {
    for _ in 0..steps {
        let mut status = 0;
        // SAFETY: the other threads sleep. The child only allocates and ends, and the parent waits for it.
        unsafe {
            let child = libc::fork();
            if child == 0 {
                black_box(belongings(rng));
                libc::_exit(0);
            }
            assert!(child > 0 && libc::waitpid(child, &mut status, 0) == child && status == 0, "a fork failed");
        }
    }
}
