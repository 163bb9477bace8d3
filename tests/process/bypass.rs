//! Beside many holes, a thread's first requests after a sweep go past its lists.

use std::alloc::{Layout, alloc, dealloc};
use std::hint::black_box;
use std::os::unix::process::ExitStatusExt;

use avalloc::__internal::sweep;

use crate::reclaim::stop_the_clock;
use crate::support::{MIB, Random, forked, isolated};
use crate::workers::{Blocks, fill};

/// What a calm thread may make in half a second.
const REQUESTS: usize = 32_000;

/// Leaves the survivors of `size` in mixed slabs, with a gap after about every other.
fn make_holes(size: usize, kept_in_ten: usize) -> [Blocks; 2] {
    let (mut survivors, mut random) = (fill(8 * MIB, size..size + 1), Random(1));
    survivors.retain(|_| random.below(10) < kept_in_ten);
    avalloc::trim();
    [survivors, fill(4 * MIB, 3000..3001)]
}

/// The pairs of requests after a sweep, before a block of this size stays in its list.
fn pairs_until_cached(size: usize) -> usize {
    // The second takes what the first has closed.
    (0..2).for_each(|_| _ = sweep());
    let is_cached = || avalloc::detailed_stats().classes.iter().any(|c| c.block_size == size && c.cached_blocks > 0);
    let step = || (0..100).for_each(|_| drop(black_box(Vec::<u8>::with_capacity(size))));
    100 * (0..REQUESTS).take_while(|_| (step(), !is_cached()).1).count()
}

#[test]
fn long_searches_count_as_many_requests() {
    isolated(|| {
        stop_the_clock();
        assert_eq!(pairs_until_cached(208), 0, "with no holes");
        let _holes = make_holes(32, 5);
        let pairs = pairs_until_cached(208);
        assert!((100..REQUESTS / 3).contains(&pairs), "{pairs}");
    });
}

#[test]
fn a_double_free_is_caught_across_the_last_of_them() {
    const LAYOUT: Layout = Layout::new::<[u64; 6]>();
    isolated(|| {
        stop_the_clock();
        // SAFETY: the layout has a size.
        let blocks: Vec<_> = (0..REQUESTS + 100).map(|_| unsafe { alloc(LAYOUT) }).collect();
        let _holes = make_holes(240, 2);
        for last in REQUESTS - 3..REQUESTS + 3 {
            let status = forked(|| {
                // SAFETY: the limit is only read. The rest is not sound: it is the bug under test.
                unsafe {
                    libc::setrlimit(libc::RLIMIT_CORE, &libc::rlimit { rlim_cur: 0, rlim_max: 0 });
                    blocks[REQUESTS + 50..].iter().for_each(|&block| dealloc(block, LAYOUT));
                    sweep();
                    blocks[..=last].iter().chain([&blocks[last - 1]]).for_each(|&block| dealloc(block, LAYOUT));
                }
            });
            assert_eq!(status.signal(), Some(libc::SIGABRT), "{last}");
        }
    });
}
