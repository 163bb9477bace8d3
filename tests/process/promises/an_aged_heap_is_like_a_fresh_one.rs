//! Promise 5: an aged heap is about as fast as a fresh one.

use super::*;

#[test]
fn a_class_that_churns_leaves_the_holes_for_slabs_of_its_own() {
    const SLAB: usize = 64 * KIB;
    isolated(|| {
        stop_the_clock();
        let cache: Blocks = fill(32 * MIB, 240..241).into_iter().step_by(4).collect();
        let slab_of = |block: &[u8]| block.as_ptr().addr() / SLAB;
        let old_slabs: HashSet<_> = cache.iter().map(|value| slab_of(value)).collect();
        for size in [48, 96] {
            let percent_in_holes = || {
                let nodes = fill(6 * MIB, size..size + 1);
                nodes.iter().filter(|node| old_slabs.contains(&slab_of(node))).count() * 100 / nodes.len()
            };
            let rounds = [(); 4].map(|()| percent_in_holes());
            let began_in_holes = rounds[0] > 50 || size > 48 || cfg!(feature = "hardened");
            assert!(began_in_holes && rounds[3] < 10, "{rounds:?} for {size}");
        }
    });
}
