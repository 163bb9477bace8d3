//! Huge pages back what the program fills, and nothing else, and leave no hidden charge.

use std::fs::{self, File};
use std::hint::black_box;
use std::os::unix::fs::FileExt;

use crate::reclaim::{SMALL, rest, stop_the_clock};
use crate::support::{KIB, MIB, Random, isolated, page_size, rss, skip, status_field};
use crate::workers::{Blocks, fill};

fn in_huge_pages() -> usize {
    status_field("/proc/self/smaps_rollup", "AnonHugePages") * KIB
}

fn with_huge_pages(test: impl FnOnce()) {
    isolated(|| {
        let mode = fs::read_to_string("/sys/kernel/mm/transparent_hugepage/enabled");
        if !mode.is_ok_and(|mode| !mode.contains("[never]")) || page_size() != 4 * KIB {
            return skip("this system has no huge pages of 2 MiB");
        }
        stop_the_clock();
        test();
    });
}

/// Whether the kernel still holds a whole huge page for this byte, which RSS does not show. It tells only root.
fn is_part_of_huge_page(byte: &u8) -> Option<bool> {
    const TRANSPARENT_HUGE_PAGE: u64 = 1 << 22;
    let record = |path: &str, index: u64| {
        let mut bytes = [0; 8];
        File::open(path).ok()?.read_exact_at(&mut bytes, index * 8).ok().map(|()| u64::from_ne_bytes(bytes))
    };
    let frame = record("/proc/self/pagemap", (std::ptr::from_ref(byte).addr() / page_size()) as u64)? % (1 << 55);
    (frame != 0).then(|| record("/proc/kpageflags", frame))?.map(|flags| flags & TRANSPARENT_HUGE_PAGE != 0)
}

#[test]
fn filled_blocks_of_every_tier_get_them() {
    with_huge_pages(|| {
        for size in [100, 3000, 20 * KIB, 300 * KIB, 2 * MIB, 12 * MIB] {
            let blocks = fill(128 * MIB, size..size + 1);
            assert!(in_huge_pages() > 70 * MIB, "{} MiB for blocks of {size}", in_huge_pages() / MIB);
            drop(blocks);
            avalloc::trim();
        }
    });
}

#[test]
fn survivors_keep_small_pages_and_not_the_huge_ones_around_them() {
    with_huge_pages(|| {
        for (sizes, one_in) in [(SMALL, 2000), (20 * KIB..100 * KIB, 30)] {
            let blocks = fill(96 * MIB, sizes);
            match is_part_of_huge_page(&blocks[blocks.len() - 1][0]) {
                None => return skip("the kernel does not say how pages are backed"),
                Some(_) => assert!(in_huge_pages() > 48 * MIB),
            }
            let survivors: Blocks = blocks.into_iter().step_by(one_in).collect();
            rest();
            let huge = survivors.iter().filter(|block| is_part_of_huge_page(&block[0]) == Some(true));
            assert_eq!(huge.count(), 0, "of {}", survivors.len());
            drop(survivors);
            avalloc::trim();
        }
    });
}

#[test]
fn a_few_free_pages_do_not_split_them_unless_trim_asks() {
    with_huge_pages(|| {
        let mut blocks = fill(64 * MIB, 4 * KIB..4 * KIB + 1);
        blocks.iter_mut().step_by(40).for_each(|block| *block = Box::default());
        let before = (in_huge_pages(), rss());
        rest();
        assert!(in_huge_pages() >= before.0 - 4 * MIB && before.0 > 48 * MIB, "{} of {before:?}", in_huge_pages());
        avalloc::trim();
        assert!(rss() < before.1 - 3 * MIB / 2);
    });
}

#[test]
fn a_heap_that_is_purged_and_filled_again_returns_to_them() {
    with_huge_pages(|| {
        drop(fill(48 * MIB, KIB..KIB + 1));
        avalloc::trim();
        assert!(in_huge_pages() <= 2 * MIB);
        let _again = fill(48 * MIB, KIB..KIB + 1);
        assert!(in_huge_pages() >= 36 * MIB, "{} MiB", in_huge_pages() / MIB);
    });
}

#[test]
fn sparse_tables_and_stacks_stay_small_after_filled_buffers() {
    with_huge_pages(|| {
        let _filled = [fill(24 * MIB, 8 * MIB..8 * MIB + 1), fill(24 * MIB, MIB..MIB + 1)];
        let (before, mut random) = (rss(), Random(1));
        let mut table = vec![0_u8; 1024 * MIB];
        (0..1000).for_each(|_| table[random.below(1024 * MIB)] = 1);
        let stack = |size| {
            let mut stack = Box::<[u8]>::new_uninit_slice(size);
            stack[size - 1].write(1);
            black_box(stack)
        };
        let stacks = [8 * MIB, MIB, 256 * KIB].map(|size| (0..200).map(|_| stack(size)).collect::<Vec<_>>());
        rest();
        assert!(rss() < before + 32 * MIB, "{} MiB", (rss() - before) / MIB);
        black_box((table, stacks));
    });
}

#[test]
fn zeroing_a_reused_block_leaves_its_untouched_pages_alone() {
    isolated(|| {
        stop_the_clock();
        let before = rss();
        for size in [MIB, 64 * MIB].repeat(3) {
            let mut buffers: Vec<_> = (0..256 * MIB / size).map(|_| black_box(vec![0_u8; size])).collect();
            assert!(buffers.iter_mut().all(|buffer| std::mem::replace(&mut buffer[size / 3], 1) == 0));
            assert!(rss() < before + 4000 * page_size(), "{} MiB in blocks of {size}", (rss() - before) / MIB);
        }
    });
}
