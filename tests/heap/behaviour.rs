//! What `realloc`, `alloc_zeroed`, alignment and failure promise.

use std::alloc::{GlobalAlloc, Layout};
use std::collections::HashSet;
use std::thread;

use avalloc::__internal::check_heap;
use avalloc::Avalloc;

use crate::alone;
use crate::shadow::Block;
use crate::support::{KIB, MIB};
#[cfg(unix)]
use crate::support::{forked, page_size};

/// The resident bytes among the whole pages of a range.
#[cfg(unix)]
fn resident(start: *mut u8, len: usize) -> usize {
    let page = page_size();
    let first = start.map_addr(|address| address.next_multiple_of(page));
    let len = (start.addr() + len - first.addr()) / page * page;
    // qemu-user answers for each 4 KiB, whatever page size it reports.
    let mut states = vec![u8::MAX; len / 4096];
    // SAFETY: the range is mapped, and there is a byte for each page.
    assert_eq!(unsafe { libc::mincore(first.cast(), len, states.as_mut_ptr()) }, 0);
    states.retain(|&state| state != u8::MAX);
    states.iter().filter(|&&state| state & 1 != 0).count() * (len / states.len().max(1))
}

#[test]
fn realloc_stays_within_a_class() {
    let _alone = alone();
    let mut block = Block::new(1000, 8, 1);
    assert!(!block.resize(1024) && !block.resize(961));
    assert!(block.resize(1025));
}

#[test]
fn realloc_shrinks_by_a_split_and_grows_into_a_free_successor() {
    let _alone = alone();
    let mut block = Block::new(3 * MIB, 8, 1);
    assert!(!block.resize(7 * MIB / 4));
    let successor = Block::new(MIB, 8, 2);
    assert!((block.start.addr()..block.start.addr() + 3 * MIB).contains(&successor.start.addr()));
    drop(successor);
    assert!(!block.resize(3 * MIB));
    check_heap().unwrap();
}

#[test]
fn growing_to_256_mib_in_small_steps_moves_a_linear_amount() {
    let _alone = alone();
    let mut layout = Layout::from_size_align(4 * KIB, 1).unwrap();
    let mut moved_bytes = 0;
    // SAFETY: each call gets the block's current layout, and each write is inside it.
    unsafe {
        let mut start = Avalloc.alloc(layout);
        start.write(7);
        for size in (8 * KIB..=256 * MIB).step_by(4 * KIB) {
            let before = std::mem::replace(&mut start, std::ptr::null_mut());
            start = Avalloc.realloc(before, layout, size);
            assert!(!start.is_null());
            moved_bytes += if start == before { 0 } else { layout.size() };
            layout = Layout::from_size_align(size, 1).unwrap();
        }
        assert_eq!(start.read(), 7);
        Avalloc.dealloc(start, layout);
    }
    assert!(moved_bytes < 10 * 256 * MIB, "{moved_bytes}");
    check_heap().unwrap();
}

#[test]
#[cfg(unix)]
fn a_huge_block_grows_without_being_copied() {
    let _alone = alone();
    let mut block = Block::new(128 * MIB, 8, 4);
    let touched = resident(block.start, 128 * MIB);
    block.resize(512 * MIB);
    assert!(resident(block.start, 128 * MIB) <= 3 * touched.max(MIB), "a copy makes every page resident");
}

#[test]
#[cfg(unix)]
fn a_remapped_block_shrinks_when_address_space_has_run_out() {
    let _alone = alone();
    let status = forked(|| {
        let mut block = Block::new(32 * MIB, 8, 4);
        block.resize(256 * MIB);
        let before = avalloc::stats().live_bytes;
        // SAFETY: the call only reads the limit.
        assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_AS, &libc::rlimit { rlim_cur: 0, rlim_max: 0 }) }, 0);
        block.resize(8 * MIB);
        assert!(avalloc::stats().live_bytes <= before - 248 * MIB);
    });
    assert!(status.success(), "{status}");
}

#[test]
#[cfg(unix)]
fn alloc_zeroed_leaves_fresh_pages_untouched() {
    let _alone = alone();
    for size in [200 * KIB, 3 * MIB, 64 * MIB] {
        let layout = Layout::from_size_align(size, 8).unwrap();
        // SAFETY: the block is freed with its layout.
        unsafe {
            let start = Avalloc.alloc_zeroed(layout);
            assert!(resident(start, size) <= 64 * KIB, "{size}");
            Avalloc.dealloc(start, layout);
        }
        avalloc::trim();
    }
}

#[test]
fn every_alignment_holds_through_realloc() {
    let _alone = alone();
    for align in (0..=30).map(|shift| 1 << shift) {
        let mut block = Block::new(24, align, 3);
        for size in [1, 500, 20 * KIB, 300 * KIB, 5 * MIB, 20 * MIB, 100 * KIB, 40] {
            block.resize(size);
        }
    }
    check_heap().unwrap();
}

#[test]
fn a_request_that_cannot_be_met_returns_null_and_loses_nothing() {
    let _alone = alone();
    let blocks = [24, 40 * KIB, 6 * MIB].map(|size| Block::new(size, 8, 5));
    // SAFETY: a failed `realloc` leaves each block with its `Block`, which checks it when dropped.
    unsafe {
        for size in [isize::MAX as usize - 7, 1 << 60, 1 << 47] {
            let layout = Layout::from_size_align(size, 8).unwrap();
            assert!(Avalloc.alloc(layout).is_null() && Avalloc.alloc_zeroed(layout).is_null());
            assert!(blocks.iter().all(|block| Avalloc.realloc(block.start, block.layout, size).is_null()));
        }
        assert!(Avalloc.alloc(Layout::from_size_align(1, 1 << 62).unwrap()).is_null());
    }
    check_heap().unwrap();
    drop(Block::new(MIB, 8, 6));
}

#[test]
fn a_later_thread_adopts_the_arena_of_one_that_exited() {
    let _alone = alone();
    let survivors: Vec<_> = (0..200)
        .map(|_| {
            thread::spawn(|| (0..100).map(|seed| Block::new(64, 8, seed)).reduce(|_, new| new).unwrap()).join().unwrap()
        })
        .collect();
    let pages: HashSet<_> = survivors.iter().map(|block| block.start.addr() / (4 * KIB)).collect();
    assert!(pages.len() <= 16, "{} pages", pages.len());
}

#[test]
fn blocks_come_in_address_order_after_a_bulk_free() {
    let _alone = alone();
    let make = || (0..50_000).map(|_| Block::new(48, 8, 0)).collect::<Vec<_>>();
    let mut blocks = make();
    blocks.sort_by_key(|block| block.start.addr().wrapping_mul(0x9E37_79B9_7F4A_7C15));
    drop(blocks);
    let in_order = make().windows(2).filter(|pair| pair[1].start.addr() == pair[0].start.addr() + 48).count();
    assert!(in_order > 48_000, "{in_order}");
}
