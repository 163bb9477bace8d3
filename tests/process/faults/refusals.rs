//! Each call to the system fails at every position of a workload: once, and from there on.

use std::ffi::CStr;
use std::ops::Range;

use super::interpose::{Call, refusing};
use super::workload::{Block, churn, expect_no_loss};
use super::{BUSY_RECLAIMER, BUSY_SLOW_PATHS, NO_CLOCK, in_fork, reclaimer_status, run, run_each, wait_until};
use crate::subject;
use crate::support::{KIB, MIB, page_size, rss, skip, status_field, thread_count};
use crate::workers::{Worker, fill};

const MEMORY_CALLS: [Call; 5] = [Call::Mmap, Call::Munmap, Call::Mremap, Call::Madvise, Call::Sbrk];
const NONE: Range<usize> = 0..0;
const ALL: Range<usize> = 0..usize::MAX;

/// The address space that the kernel counts and avalloc does not. A leak makes it grow.
fn unaccounted() -> usize {
    status_field("/proc/self/status", "VmSize") * KIB - subject::mapped_bytes()
}

/// Returns how many of the calls the workload made, and how many of its requests failed.
fn survive(calls: &[Call], positions: Range<usize>) -> (usize, usize) {
    let (outside, mapped, resident) = (unaccounted(), subject::mapped_bytes(), rss());
    let (mut made, mut failures) = (0, 0);
    expect_no_loss(|| {
        made = refusing(calls, positions.clone(), || {
            failures = churn(7, 40);
            subject::trim();
        });
        assert!([100, 40 * KIB, 5 * MIB].into_iter().all(|size| Block::new(size, 16, true).is_some()));
    });
    // The break is raised to a whole granule first.
    let padding = if calls.contains(&Call::Sbrk) { 64 * KIB } else { 0 };
    // The two places between which pages could not be moved are never touched again.
    let lost = if calls.contains(&Call::Mremap) && !positions.is_empty() { 4 * MIB } else { 0 };
    assert!(unaccounted() <= outside + padding + lost, "{outside} leaked to {}", unaccounted());
    assert!(subject::mapped_bytes() <= mapped + 8 * MIB, "{mapped} grew to {}", subject::mapped_bytes());
    assert!(rss() <= resident + MIB, "{resident} grew to {}", rss());
    (made, failures)
}

fn at_every_position(calls: &[Call]) {
    let uses_break = calls.contains(&Call::Sbrk);
    // Huge pages would only add the time to clear them.
    let variables = [NO_CLOCK, &[("AVALLOC_HUGE_PAGES", if calls == [Call::Madvise] { "on" } else { "off" })]].concat();
    let source = [("AVALLOC_SOURCE", if uses_break { "sbrk" } else { "mmap" })];
    let variables = [&variables[..], if subject::IS_MALLOC { &source } else { &[] }].concat();
    let test = || {
        if uses_break {
            // SAFETY: this is the only thread.
            unsafe { subject::use_the_break() };
        }
        // The page map never shrinks, so it first grows over all that the workload can reach.
        drop(([(); 12].map(|()| Block::new(24 * MIB, 16, false)), Block::new(1024 * MIB, 16, false)));
        subject::trim();

        let (made, failures) = survive(calls, NONE);
        assert!(made >= 3 && failures == 0, "{made} calls, {failures} failures");
        for position in 0..made {
            // One failure alone is left to the test of its own call.
            let once = (calls.len() == 1).then_some(position..position + 1);
            for positions in once.into_iter().chain(std::iter::once(position..usize::MAX)) {
                println!("{positions:?} of {made}");
                in_fork(|| {
                    let (_, failures) = survive(calls, positions);
                    assert!(failures == 0 || calls.contains(&Call::Mmap), "only mmap is essential");
                });
            }
        }
    };
    run(&[&variables], || in_fork(test));
}

#[test]
fn mmap_may_fail_anywhere() {
    at_every_position(&[Call::Mmap]);
}

#[test]
fn munmap_may_fail_anywhere() {
    at_every_position(&[Call::Munmap]);
}

#[test]
fn mremap_may_fail_anywhere() {
    at_every_position(&[Call::Mremap]);
}

#[test]
fn madvise_may_fail_anywhere() {
    at_every_position(&[Call::Madvise]);
}

#[test]
fn sbrk_may_fail_anywhere() {
    at_every_position(&[Call::Sbrk]);
}

#[test]
fn all_of_them_may_fail_together() {
    at_every_position(&MEMORY_CALLS);
}

#[test]
fn a_block_that_the_kernel_will_not_move_still_grows_to_the_limit() {
    run(&[&[NO_CLOCK, &[("AVALLOC_LIMIT", "64M")]].concat()], || {
        let (before, mut block) = (rss(), Block::new(40 * MIB, 16, false).unwrap());
        let made = refusing(&[Call::Mremap], ALL, || assert!(block.resize(50 * MIB) && block.resize(60 * MIB)));
        assert!(made > 0 && !block.resize(64 * MIB));
        assert!(rss() < before + 24 * MIB, "the copies touched {} MiB", (rss() - before) / MIB);
        subject::check_heap();
    });
}

/// From Linux 6.17 `mremap` may stop in the middle of a range, with the error that an older one gives before it starts.
#[test]
fn no_block_lies_where_the_kernel_has_moved_a_part_of_a_range() {
    run(&[NO_CLOCK], || {
        let mut blocks = [(); 8].map(|()| Block::new(7 * MIB, 16, false));
        for block in blocks.iter_mut().step_by(2) {
            let start = block.take().unwrap().start.addr();
            // The last page in each 2 MiB becomes a mapping that the kernel will not move with another.
            let ends = (start.next_multiple_of(2 * MIB)..start + 7 * MIB).step_by(2 * MIB).skip(1);
            if !ends.map(|end| end - page_size()).all(register_for_faults) {
                return skip("this system has no userfaultfd");
            }
        }
        let _gathered = Block::new(9 * MIB, 16, false).unwrap();
        let rest: Vec<_> = (0..160).map(|_| Block::new(256 * KIB, 16, false).unwrap()).collect();
        // SAFETY: the blocks are ours. Unmapped pages would make it fail.
        let is_mapped = |block: &Block| unsafe {
            libc::msync(block.start.map_addr(|address| address & !(page_size() - 1)).cast(), 256 * KIB, 0) == 0
        };
        assert!(rest.iter().all(is_mapped));
        subject::check_heap();
    });
}

/// Registers a page with a new `userfaultfd`, for write protection alone, so that nothing waits for it.
fn register_for_faults(page: usize) -> bool {
    const USER_MODE_ONLY: libc::c_int = 1;
    const API: libc::c_ulong = 0xC018_AA3F;
    const REGISTER: libc::c_ulong = 0xC020_AA00;
    let (mut api, mut range) = ([0xAA_usize, 0, 0], [page, page_size(), 2, 0]);
    // SAFETY: each request gets the structure that it takes.
    unsafe {
        let descriptor = libc::syscall(libc::SYS_userfaultfd, USER_MODE_ONLY);
        [(API, api.as_mut_ptr()), (REGISTER, range.as_mut_ptr())]
            .into_iter()
            .all(|(request, argument)| libc::syscall(libc::SYS_ioctl, descriptor, request, argument) == 0)
    }
}

const REFUSED_AT_START: &CStr = c"TEST_REFUSED_AT_START";

#[used]
#[unsafe(link_section = ".init_array")]
static BEFORE_MAIN: extern "C" fn() = allocate_first;

/// The variable's length is the first position that fails.
extern "C" fn allocate_first() {
    // SAFETY: no thread changes the environment, whose values are strings.
    let value = unsafe { libc::getenv(REFUSED_AT_START.as_ptr()).as_ref().map(|value| CStr::from_ptr(value)) };
    if let Some(position) = value.map(CStr::count_bytes) {
        let mut failures = 0;
        refusing(&[Call::Mmap, Call::Sbrk], position..usize::MAX, || failures = churn(7, 40));
        assert!(failures > 0);
    }
}

#[test]
fn the_first_allocations_may_fail_and_later_ones_work() {
    let name = REFUSED_AT_START.to_str().unwrap();
    run_each(
        0..6,
        |command, position| _ = command.envs(NO_CLOCK.iter().copied()).env(name, "x".repeat(position)),
        || expect_no_loss(|| assert_eq!(churn(1, 40), 0)),
    );
}

#[test]
fn new_threads_work_when_no_arena_can_be_mapped() {
    run(&[NO_CLOCK], || {
        // Room for their blocks, which stays mapped between the two that survive.
        let mut room = fill(48 * MIB, MIB..MIB + 1);
        room.drain(1..47);
        let made = refusing(&[Call::Mmap], ALL, || {
            let workers = Worker::pool(100);
            let blocks: Vec<_> = workers.iter().map(|worker| worker.run(|| fill(30 * KIB, 16..20 * KIB))).collect();
            workers.iter().rev().zip(blocks).for_each(|(worker, blocks)| worker.run(|| drop(blocks)));
            subject::check_heap();
        });
        assert!(made > 0);
    });
}

#[test]
fn memory_comes_back_when_the_reclaimer_is_refused_and_it_starts_later() {
    run(&[BUSY_RECLAIMER], || {
        in_fork(|| {
            let trickle = || drop(fill(MIB, 100 * KIB..400 * KIB));
            let made = refusing(&[Call::CreateThread], ALL, || {
                let before = rss();
                drop(fill(48 * MIB, 16..KIB));
                wait_until(|| (trickle(), rss() < before + 12 * MIB).1);
            });
            assert!(made > 1 && thread_count() == 1);
            wait_until(|| (trickle(), reclaimer_status().is_some()).1);
        });
    });
}

#[test]
fn with_the_reclaimer_off_no_thread_is_created() {
    run(&[BUSY_SLOW_PATHS], || {
        let workers = Worker::pool(3);
        let made = refusing(&[Call::CreateThread], NONE, || {
            let _heap = workers[0].run(|| fill(32 * MIB, 16..KIB));
            workers.iter().for_each(|worker| assert_eq!(worker.run(|| churn(1, 100)), 0));
            drop(Worker::pool(1));
        });
        assert_eq!(made, 1, "the test's own");
    });
}

/// Without the fence, taking a list would race with its owner's plain stores.
#[test]
fn a_sleeping_threads_cache_is_taken_after_a_fence_and_only_then() {
    run(&[NO_CLOCK], || {
        let workers = Worker::pool(1);
        workers[0].run(|| (0..20).for_each(|_| drop(fill(256 * KIB, 16..KIB))));
        let cached = subject::cached_bytes();
        assert!(refusing(&[Call::Fence], ALL, subject::trim) > 0);
        assert!(subject::cached_bytes() > cached / 2 && cached > 128 * KIB, "{cached} bytes were cached");
        assert!(refusing(&[Call::Fence], NONE, subject::trim) > 0);
        assert!(subject::cached_bytes() < cached / 8);
    });
}

/// With several threads that takes about 10 ms, and fences are made under a lock.
#[test]
fn the_first_fence_does_not_have_to_register() {
    run(&[NO_CLOCK], || {
        let workers = Worker::pool(1);
        let take_its_cache = || {
            workers[0].run(|| drop(fill(256 * KIB, 16..KIB)));
            subject::trim();
        };
        assert_eq!(refusing(&[Call::RegisterForFences], NONE, take_its_cache), 0);
        assert!(refusing(&[Call::Fence], NONE, take_its_cache) > 0);
    });
}
