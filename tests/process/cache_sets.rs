//! Large arrays start in different cache sets, so that a loop over many of them does not evict its own lines.

use std::hint::black_box;

use crate::support::{KIB, MIB, isolated};

const LINE: usize = 64;
/// The shape of a first-level cache.
const SETS: usize = 64;
const WAYS: usize = 8;

#[test]
fn the_columns_of_a_table_do_not_crowd_one() {
    let reserved = |size| {
        let mut column = vec![1];
        column.reserve_exact(size - 1);
        column
    };
    let ways_to_make: [fn(usize) -> Vec<u8>; 3] = [Vec::with_capacity, |size| vec![0; size], reserved];
    isolated(|| {
        for size in [64 * KIB, 256 * KIB, MIB, 4 * MIB, 8 * MIB, 32 * MIB] {
            for (way, make) in ways_to_make.into_iter().enumerate() {
                let (columns, mut starts) = ([(); 40].map(|()| black_box(make(size))), [0; SETS]);
                columns.iter().for_each(|column| starts[column.as_ptr().addr() / LINE % SETS] += 1);
                assert!(starts.iter().all(|&count| count <= WAYS), "{size} bytes, way {way}: {starts:?}");
            }
        }
    });
}
