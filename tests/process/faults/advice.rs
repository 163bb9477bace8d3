//! A change of advice stops every other thread's page faults, so a heap that grows must make few.

use std::fs;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::seccomp::Filter;
use super::{NO_CLOCK, run};
use crate::subject;
use crate::support::{KIB, MIB, page_size, skip};

static CHANGES: AtomicUsize = AtomicUsize::new(0);

/// The call is not made, and seems to have succeeded.
extern "C" fn count(_: libc::c_int) {
    CHANGES.fetch_add(1, Relaxed);
}

#[test]
fn growth_asks_for_many_huge_pages_at_a_time() {
    let mode = fs::read_to_string("/sys/kernel/mm/transparent_hugepage/enabled");
    if !mode.is_ok_and(|mode| !mode.contains("[never]")) || page_size() != 4 * KIB {
        return skip("this system has no huge pages of 2 MiB");
    }
    run(&[NO_CLOCK], || {
        // SAFETY: the handler has this type.
        unsafe { libc::signal(libc::SIGSYS, count as *const () as usize) };
        let mut filter = Filter::new();
        filter.rule(Some(libc::SYS_madvise), &[(2, libc::MADV_HUGEPAGE as u32)], libc::SECCOMP_RET_TRAP);
        filter.install(libc::SECCOMP_RET_ALLOW, 0);
        for size in [2 * KIB, 100 * KIB] {
            let before = CHANGES.load(Relaxed);
            // SAFETY: the block is new, and has that many bytes.
            (0..160 * MIB / size).for_each(|_| unsafe { subject::malloc(size).write_bytes(1, size) });
            let changes = CHANGES.load(Relaxed) - before;
            assert!((1..=20).contains(&changes), "{changes} for 80 huge pages, in blocks of {size}");
        }
    });
}
