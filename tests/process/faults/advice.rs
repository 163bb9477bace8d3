//! Calls of `madvise` hold up every other thread, so a heap must make few, as it grows and as it shrinks.

use std::fs;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::seccomp::Filter;
use super::{NO_CLOCK, in_fork, run};
use crate::subject;
use crate::support::{KIB, MIB, page_size, rss, skip};
use crate::workers::{Blocks, fill};

static CALLS: AtomicUsize = AtomicUsize::new(0);

/// From now on a call with this advice is only counted, and seems to have succeeded.
fn count_calls(advice: libc::c_int) {
    extern "C" fn count(_: libc::c_int) {
        CALLS.fetch_add(1, Relaxed);
    }
    // SAFETY: the handler has this type.
    unsafe { libc::signal(libc::SIGSYS, count as *const () as usize) };
    let mut filter = Filter::new();
    filter.rule(Some(libc::SYS_madvise), &[(2, advice as u32)], libc::SECCOMP_RET_TRAP);
    filter.install(libc::SECCOMP_RET_ALLOW, 0);
}

#[test]
fn growth_asks_for_many_huge_pages_at_a_time() {
    let mode = fs::read_to_string("/sys/kernel/mm/transparent_hugepage/enabled");
    if !mode.is_ok_and(|mode| !mode.contains("[never]")) || page_size() != 4 * KIB {
        return skip("this system has no huge pages of 2 MiB");
    }
    run(&[NO_CLOCK], || {
        count_calls(libc::MADV_HUGEPAGE);
        for size in [2 * KIB, 100 * KIB] {
            let before = CALLS.load(Relaxed);
            // SAFETY: the block is new, and has that many bytes.
            (0..160 * MIB / size).for_each(|_| unsafe { subject::malloc(size).write_bytes(1, size) });
            let changes = CALLS.load(Relaxed) - before;
            assert!((1..=20).contains(&changes), "{changes} for 80 huge pages, in blocks of {size}");
        }
    });
}

#[test]
fn many_small_holes_are_purged_in_few_calls() {
    let release = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap();
    let version: Vec<u32> = release.split(['.', '-']).map_while(|number| number.trim().parse().ok()).collect();
    if version < vec![6, 15] || page_size() != 4 * KIB {
        return skip("this kernel purges one range at a time, or such holes have no whole page");
    }
    let test = || {
        // The first purge checks that it zeroes.
        drop(fill(MIB, KIB..2 * KIB));
        subject::trim();
        let survivors: Blocks = fill(32 * MIB, 16 * KIB..17 * KIB).into_iter().step_by(2).collect();
        let before = rss();
        count_calls(libc::MADV_DONTNEED);
        subject::trim();
        let single_calls = CALLS.load(Relaxed);
        assert!(single_calls < survivors.len() / 8, "{single_calls} calls for {} holes", survivors.len());
        assert!(before - rss() > survivors.len() * 8 * KIB, "the holes have stayed");
    };
    // glibc purges a thread's stack with its signals blocked.
    run(&[NO_CLOCK], || in_fork(test));
}
