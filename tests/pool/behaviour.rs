//! One promise of the pool in each test.

use std::iter::from_fn;

use allocator_api2::alloc::Allocator;
use avalloc::Pool;
use avalloc::pool::{CreateError, FirstFit, Policy};

use crate::support::{Live, Memory, TAG, assert_whole, layout, listing};

for_each_policy!(
    a_kibibyte_holds_twenty_blocks_at_any_alignment,
    the_least_buffer_works_at_any_alignment,
    freeing_the_top_block_lowers_the_top_over_a_hole,
    growth_slides_down_when_there_is_no_room_for_a_copy,
    a_full_pool_finds_its_one_aligned_hole,
    absurd_requests_fail_and_change_nothing,
    empty_blocks_take_no_room,
    reset_frees_everything,
    a_listing_survives_changes,
    the_checker_notices_a_flipped_bit_in_any_tag_link_or_footer,
);

fn a_kibibyte_holds_twenty_blocks_at_any_alignment<P: Policy + Copy>(policy: P) {
    let mut memory = Memory::new();
    for (skew, align) in (0..32).flat_map(|skew| [(skew, 1), (skew, 8), (skew, 16)]) {
        let pool = Pool::with_policy(memory.buffer(skew, 1024), policy).unwrap();
        let count = from_fn(|| Live::try_new(&pool, layout(16, align))).count();
        assert!(count >= 20, "{count} blocks aligned to {align}, at skew {skew}");
    }
}

fn the_least_buffer_works_at_any_alignment<P: Policy + Copy>(policy: P) {
    let mut memory = Memory::new();
    for skew in 0..32 {
        assert_whole(&Pool::with_policy(memory.buffer(skew, 64), policy).unwrap());
        assert!(memory.is_untouched_around(skew, 64));
    }
}

#[test]
fn a_buffer_that_is_too_small_gets_an_error_that_says_so() {
    let mut memory = Memory::new();
    for len in 0..64 {
        let error = Pool::new(memory.buffer(0, len)).unwrap_err();
        assert!(matches!(error, CreateError::TooSmall { bytes, minimum: 64, .. } if bytes == len));
        assert_eq!(error.to_string(), format!("a pool of {len} bytes is too small: it needs at least 64"));
    }
}

fn freeing_the_top_block_lowers_the_top_over_a_hole<P: Policy>(policy: P) {
    let mut memory = Memory::new();
    let pool = Pool::with_policy(memory.buffer(0, 4096), policy).unwrap();
    let [_bottom, middle, top] = [56; 3].map(|size| Live::new(&pool, size));
    let address = middle.address();
    assert_eq!(top.address(), address + 64);
    middle.free(&pool);
    top.free(&pool);
    assert_eq!(Live::new(&pool, 1000).address(), address);
}

#[test]
fn best_fit_takes_the_smallest_hole_and_first_fit_the_newest() {
    fn choice<P: Policy>(policy: P) -> usize {
        let mut memory = Memory::new();
        let pool = Pool::with_policy(memory.buffer(0, 4096), policy).unwrap();
        let holes = [300, 100, 200, 50].map(|size| (Live::new(&pool, size), Live::new(&pool, 1)).0);
        let addresses = holes.each_ref().map(Live::address);
        holes.into_iter().for_each(|hole| hole.free(&pool));
        let chosen = Live::new(&pool, 90).address();
        addresses.iter().position(|&address| address == chosen).unwrap()
    }
    assert_eq!(choice(avalloc::pool::AvlBestFit), 1);
    assert_eq!(choice(avalloc::pool::RedBlackBestFit), 1);
    assert_eq!(choice(FirstFit), 2);
}

fn growth_slides_down_when_there_is_no_room_for_a_copy<P: Policy>(policy: P) {
    let mut memory = Memory::new();
    let pool = Pool::with_policy(memory.buffer(0, 4096), policy).unwrap();
    let [below, mut block] = [500, 3000].map(|size| Live::new(&pool, size));
    below.free(&pool);
    assert!(block.resize(&pool, layout(pool.capacity(), 8)));
    block.free(&pool);
    assert_whole(&pool);
}

fn a_full_pool_finds_its_one_aligned_hole<P: Policy + Copy>(policy: P) {
    let mut memory = Memory::new();
    for aligned_first in [false, true] {
        let pool = Pool::with_policy(memory.buffer(0, 8000), policy).unwrap();
        let _pad = Live::new(&pool, 48 - TAG);
        let blocks = from_fn(|| Live::try_new(&pool, layout(64 - TAG, 8)));
        let mut holes: Vec<_> = blocks.filter(|block| block.address() % 128 == 0).collect();
        let aligned = holes.iter().position(|block| block.address() % 4096 == 0).unwrap();
        let address = holes[aligned].address();
        let place = if aligned_first { 0 } else { holes.len() - 1 };
        holes.swap(aligned, place);
        holes.into_iter().for_each(|hole| hole.free(&pool));
        assert_eq!(Live::try_new(&pool, layout(64 - TAG, 4096)).unwrap().address(), address);
    }
}

fn absurd_requests_fail_and_change_nothing<P: Policy>(policy: P) {
    let mut memory = Memory::new();
    let pool = Pool::with_policy(memory.buffer(0, 4096), policy).unwrap();
    let [mut first, hole, mut last] = [100; 3].map(|size| Live::new(&pool, size));
    hole.free(&pool);
    let before = listing(&pool);
    let (most, widest) = (isize::MAX as usize, 1 << (usize::BITS - 2));
    for (size, align) in [(4096, 1), (most, 1), (most - 32, 8), (most - 63, 64), (1, widest), (widest, widest)] {
        assert!((&pool).allocate(layout(size, align)).is_err());
        assert!(!first.resize(&pool, layout(size, align)));
        assert!(!last.resize(&pool, layout(size, align)));
    }
    assert_eq!(listing(&pool), before);
    pool.check().unwrap();
}

fn empty_blocks_take_no_room<P: Policy>(policy: P) {
    let mut memory = Memory::new();
    let pool = Pool::with_policy(memory.buffer(0, 1024), policy).unwrap();
    let mut all = Live::new(&pool, pool.capacity());
    let mut empty = Live::try_new(&pool, layout(0, 1 << 20)).unwrap();
    assert!(!empty.resize(&pool, layout(1, 1)));
    assert!(all.resize(&pool, layout(0, 8)));
    assert_whole(&pool);
    assert!(empty.resize(&pool, layout(1, 1)));
    empty.free(&pool);
    all.free(&pool);
    assert_whole(&pool);
}

fn reset_frees_everything<P: Policy>(policy: P) {
    let mut memory = Memory::new();
    let mut pool = Pool::with_policy(memory.buffer(3, 4096), policy).unwrap();
    let blocks: Vec<_> = from_fn(|| Live::try_new(&pool, layout(40, 8))).collect();
    blocks.into_iter().step_by(2).for_each(|block| block.free(&pool));
    pool.reset();
    assert_whole(&pool);
}

fn a_listing_survives_changes<P: Policy>(policy: P) {
    let mut memory = Memory::new();
    let pool = Pool::with_policy(memory.buffer(0, 1 << 16), policy).unwrap();
    let [mut first, second, third] = [56; 3].map(|size| Live::new(&pool, size));
    let mut blocks = pool.blocks();
    assert_eq!(blocks.next().unwrap().address, first.address());
    // The place where the listing stands becomes the inside of a block.
    second.free(&pool);
    assert!(first.resize(&pool, layout(120, 8)));
    assert_eq!(blocks.next().unwrap().address, third.address());
    assert!(blocks.next().unwrap().is_free);
    assert_eq!(blocks.next(), None);

    assert_eq!(pool.blocks().inspect(|_| _ = Live::new(&pool, 8)).count(), 3);
}

fn the_checker_notices_a_flipped_bit_in_any_tag_link_or_footer<P: Policy>(policy: P) {
    let mut memory = Memory::new();
    let pool = Pool::with_policy(memory.buffer(0, 1 << 16), policy).unwrap();
    for size in [96 - TAG, 2048 - TAG] {
        let holes = [size; 6].map(|size| (Live::new(&pool, size), Live::new(&pool, 200)).0);
        let starts = holes.each_ref().map(|hole| hole.start.as_ptr());
        holes.into_iter().for_each(|hole| hole.free(&pool));
        for start in starts {
            // The tag, two links, the footer and the next tag.
            for (offset, bit) in [0, TAG, 2 * TAG, size, size + TAG].into_iter().flat_map(|at| [(at, 2), (at, 16)]) {
                // SAFETY: the word is in the buffer, and is restored before the pool is used again.
                let flip = || unsafe { *start.sub(TAG).add(offset).cast::<usize>() ^= bit };
                flip();
                let error = pool.check().expect_err(&format!("bit {bit} at {offset} of {size}"));
                assert!(error.to_string().starts_with("heap corrupt at 0x"));
                flip();
            }
        }
        pool.check().unwrap();
    }
}
