//! Sized frees that are correct, and that the hardened build must therefore let through.

use std::ptr::NonNull;

use avalloc::__internal::{check_heap, relocate, sizeless};

use crate::reclaim::stop_the_clock;
use crate::support::{KIB, MIB, isolated};

fn blocks(count: usize, size: usize, align: usize) -> Vec<NonNull<u8>> {
    (0..count).map(|_| sizeless::alloc(size, align).unwrap()).collect()
}

#[test]
fn after_a_block_was_relocated() {
    isolated(|| {
        stop_the_clock();
        let sizes = [40, 700, 5000, 5056, 16 * KIB, 17 * KIB, 24 * KIB, 40 * KIB];
        for (size, align) in sizes.into_iter().flat_map(|size| [1, 64, 4 * KIB, 32 * KIB].map(|align| (size, align))) {
            // Other tiers and classes have holes of about this size too.
            let _others = [16, 64, 8 * KIB].map(|align| blocks(8, size + 48, align));
            let mut survivors = Vec::new();
            // SAFETY: each block is live, and was asked for with this size and alignment.
            unsafe {
                for (index, block) in blocks(4 * MIB / size.max(align), size, align).into_iter().enumerate() {
                    if index % 13 == 0 {
                        survivors.push(block)
                    } else {
                        sizeless::free_sized(block.as_ptr(), size, align)
                    }
                }
                avalloc::trim();
                let moved: Vec<_> = survivors.iter().map(|&block| relocate(block)).collect();
                assert!(moved != survivors || size.max(align) > 16 * KIB, "no block of {size} at {align} has moved");
                assert!(moved.iter().all(|block| block.addr().get() % align == 0), "{size} at {align}");
                moved.into_iter().for_each(|block| sizeless::free_sized(block.as_ptr(), size, align));
            }
        }
        check_heap().unwrap();
    });
}

#[test]
fn of_a_size_below_its_alignment() {
    isolated(|| {
        for align in (5..=23).map(|bits| 1 << bits) {
            for size in [0, 1, 100, align / 2 + 1, align - 1].into_iter().filter(|&size| size < align) {
                // A class's first blocks may come from elsewhere than its later ones.
                for block in blocks(20, size, align) {
                    assert_eq!(block.addr().get() % align, 0);
                    // SAFETY: the block is live, and was asked for with this size and alignment.
                    unsafe { sizeless::free_sized(block.as_ptr(), size, align) };
                }
            }
        }
        check_heap().unwrap();
    });
}
