//! Pools that bring their own buffer, and pools that threads share.

use std::sync::mpsc;
use std::thread;

use allocator_api2::alloc::Allocator;
use allocator_api2::vec;
use avalloc::Pool;
use avalloc::pool::{CreateError, Policy, SharedPool};

use crate::collections::build_and_read_collections;
use crate::support::{Live, assert_whole, layout};

for_each_policy!(a_pool_has_the_capacity_that_was_asked_for, threads_share_a_pool_and_free_one_anothers_blocks);

fn a_pool_has_the_capacity_that_was_asked_for<P: Policy + Copy>(policy: P) {
    for capacity in (64..80).chain([1024, 65_535, 65_536, 5 << 20]) {
        let pool = Pool::with_capacity_and_policy(capacity, policy).unwrap();
        assert!((capacity..capacity + 16).contains(&pool.capacity()));
        assert_whole(&pool);
    }
}

#[test]
fn a_capacity_that_cannot_be_had_gets_an_error() {
    assert!(matches!(Pool::with_capacity(0), Err(CreateError::TooSmall { bytes: 0, .. })));
    for capacity in [usize::MAX, usize::MAX - 16, isize::MAX as usize, isize::MAX as usize - (1 << 20)] {
        let error = Pool::with_capacity(capacity).unwrap_err();
        assert_eq!(error.to_string(), format!("out of memory for a pool of {capacity} bytes"));
    }
}

/// Only the pages that hold tags are touched.
#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
#[test]
fn a_pool_of_many_gibibytes_keeps_sizes_beyond_32_bits() {
    use libc::{MAP_ANONYMOUS, MAP_FAILED, MAP_NORESERVE, MAP_PRIVATE, PROT_READ, PROT_WRITE};

    const GIB: usize = 1 << 30;
    let (len, flags) = (16 * GIB, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE);
    // SAFETY: the mapping is fresh and outlives the pool, and each block is freed once.
    unsafe {
        let mapping = libc::mmap(std::ptr::null_mut(), len, PROT_READ | PROT_WRITE, flags, -1, 0);
        assert_ne!(mapping, MAP_FAILED);
        let pool = &Pool::new(std::slice::from_raw_parts_mut(mapping.cast(), len)).unwrap();
        let take = |size| (pool.allocate(layout(size, 8)).unwrap().cast(), layout(size, 8));
        let [larger, _, smaller, _] = [6 * GIB, 1, 5 * GIB, 1].map(take);
        for (block, layout) in [smaller, larger] {
            pool.deallocate(block, layout);
        }
        assert_eq!(pool.largest_free_block() / GIB, 6);
        assert_eq!(take(4 * GIB + 1).0, smaller.0);
        assert_eq!(pool.used_bytes() / GIB, 4);
        pool.check().unwrap();
        libc::munmap(mapping, len);
    }
}

#[test]
fn a_pool_moves_to_another_thread_with_its_holes() {
    let pool = Pool::with_capacity(4096).unwrap();
    let [hole, _kept] = [100; 2].map(|size| Live::new(&pool, size));
    let address = hole.address();
    hole.free(&pool);
    assert_eq!(thread::spawn(move || Live::new(&pool, 100).address()).join().unwrap(), address);
}

fn threads_share_a_pool_and_free_one_anothers_blocks<P: Policy>(policy: P) {
    let mut shared = SharedPool::new(Pool::with_capacity_and_policy(1 << 20, policy).unwrap());
    let pool = &shared;
    thread::scope(|scope| {
        let (sender, receiver) = mpsc::sync_channel(64);
        for fill in 0..4_u8 {
            let sender = sender.clone();
            scope.spawn(move || {
                build_and_read_collections(pool);
                (0..2000).for_each(|len| sender.send((fill, vec![in pool; fill; len])).unwrap());
                let mut block = Live::new(pool, 10);
                assert!(block.resize(pool, layout(5000, 64)));
                block.free(pool);
            });
        }
        drop(sender);
        for (fill, bytes) in receiver {
            assert!(bytes.iter().all(|&byte| byte == fill));
            pool.check().unwrap();
        }
    });
    assert_eq!((shared.used_bytes(), shared.free_bytes()), (0, shared.capacity()));
    let leaked = Live::new(&shared, 100);
    assert_eq!(shared.blocks()[0].address, leaked.address());
    assert_eq!(shared.blocks()[1].size, shared.largest_free_block());
    shared.reset();
    assert_whole(&shared.into_inner());
}
