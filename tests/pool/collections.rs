//! Collections in a pool, as a user writes them.
#![forbid(unsafe_code)]

use allocator_api2::alloc::Allocator;
use allocator_api2::boxed::Box;
use allocator_api2::vec::Vec;
use avalloc::Pool;
use avalloc::pool::Policy;
use hashbrown::HashMap;

use crate::support::{Memory, assert_whole};

for_each_policy!(vectors_boxes_and_maps_live_in_a_pool, a_vector_grows_to_the_whole_capacity_and_no_further);

pub fn build_and_read_collections(allocator: impl Allocator + Copy) {
    let mut groups = HashMap::new_in(allocator);
    for n in 0..1000_u64 {
        groups.entry(n % 100).or_insert_with(|| Vec::new_in(allocator)).push(Box::new_in(n, allocator));
    }
    groups.retain(|key, _| key % 2 == 1);
    groups.shrink_to_fit();
    groups.values_mut().for_each(Vec::shrink_to_fit);
    assert_eq!(groups.values().flatten().map(|n| **n).sum::<u64>(), 500 * 500);
}

fn vectors_boxes_and_maps_live_in_a_pool<P: Policy>(policy: P) {
    let mut memory = Memory::new();
    let pool = Pool::with_policy(memory.buffer(1, 1 << 17), policy).unwrap();
    build_and_read_collections(&pool);
    assert_whole(&pool);
}

fn a_vector_grows_to_the_whole_capacity_and_no_further<P: Policy>(policy: P) {
    let mut memory = Memory::new();
    let pool = Pool::with_policy(memory.buffer(0, 4096), policy).unwrap();
    let mut bytes = Vec::new_in(&pool);
    while bytes.try_reserve_exact(1).is_ok() {
        bytes.push(bytes.len() as u8);
    }
    assert!(bytes.iter().copied().eq((0..pool.capacity()).map(|n| n as u8)));
    assert!(Box::try_new_in(0_u8, &pool).is_err());
    assert!(HashMap::<u8, u8, _, _>::new_in(&pool).try_reserve(1).is_err());
}
