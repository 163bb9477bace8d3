//! `calloc` gives zeroes in all that may be used, whatever was there and whatever a purge does.

use std::os::unix::process::CommandExt;
use std::process::Command;
use std::slice;

use super::seccomp::Filter;
use super::{DEFAULTS, NO_CLOCK, run, run_each};
use crate::subject;
use crate::support::{KIB, MIB, Random};

/// Of each tier, and none a size that any block has.
const SIZES: [usize; 12] =
    [1, 17, 100, 1030, 4 * KIB + 1, 9000, 21_001, 70_001, 300_001, 3 * MIB + 1, 4 * MIB + 1, 9 * MIB + 1];

/// A block that was zero to its usable end, and is now written all over.
struct Soiled(*mut u8);

impl Soiled {
    fn new(size: usize) -> Self {
        static ZEROES: [u8; 4 * KIB] = [0; 4 * KIB];
        let block = subject::calloc(size);
        assert!(!block.is_null());
        // SAFETY: the block is live, and has that many bytes.
        let bytes = unsafe { slice::from_raw_parts_mut(block, subject::usable_size(block)) };
        let stale = bytes.chunks(ZEROES.len()).position(|chunk| !ZEROES.starts_with(chunk));
        assert_eq!(stale, None, "in {} usable bytes for {size}", bytes.len());
        bytes.fill(0xA5);
        Self(block)
    }
}

impl Drop for Soiled {
    fn drop(&mut self) {
        // SAFETY: the block is live.
        unsafe { subject::free(self.0) }
    }
}

/// Replaces blocks with others that are a little shorter or longer, and calls `between` after each round.
fn reuse_every_tier(between: impl Fn()) {
    let (mut random, mut survivors) = (Random(1), Vec::new());
    // Up and down again, so that each meets what shorter and longer ones have left.
    for size in SIZES.into_iter().chain(SIZES.into_iter().rev()) {
        for _ in 0..3 {
            let near = |_| Soiled::new(size + random.below(size / 8 + 1));
            let mut blocks: Vec<_> = (0..(8 * MIB / size).clamp(2, 300)).map(near).collect();
            // They leave holes for other sizes.
            survivors.extend(blocks.pop().filter(|_| size < MIB));
            drop(blocks);
            between();
        }
    }
    subject::check_heap();
}

#[test]
fn up_to_the_usable_size_in_every_tier() {
    run(&[DEFAULTS, NO_CLOCK], || reuse_every_tier(|| ()));
}

/// As older emulators have it, from the start of the process.
fn ignore_purges(command: &mut Command) {
    let install = || {
        let (mut filter, advice) = (Filter::new(), libc::MADV_DONTNEED as u32);
        filter.rule(Some(libc::SYS_madvise), &[(2, advice)], libc::SECCOMP_RET_ERRNO);
        filter.rule(Some(libc::SYS_process_madvise), &[(3, advice)], libc::SECCOMP_RET_ERRNO);
        filter.install(libc::SECCOMP_RET_ALLOW, 0);
        Ok(())
    };
    // SAFETY: it makes system calls, and allocates nothing.
    unsafe { command.pre_exec(install) };
}

#[test]
fn where_a_purge_succeeds_and_does_nothing() {
    let prepare = |command: &mut Command, delay| ignore_purges(command.env("AVALLOC_PURGE_DELAY", delay));
    run_each(["0", "24h"], prepare, || {
        reuse_every_tier(subject::trim);
        // Zeroing would purge the middle of a block whose ends are blank.
        for size in [MIB, 12 * MIB].repeat(2) {
            let block = Soiled::new(size);
            // SAFETY: both ends are in the block.
            [0, size - size / 4].into_iter().for_each(|end| unsafe { block.0.add(end).write_bytes(0, size / 4) });
            drop(block);
            drop(Soiled::new(size));
        }
    });
}
