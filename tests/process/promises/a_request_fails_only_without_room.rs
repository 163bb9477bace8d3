//! Promise 4: a request fails only when there is no room for it.

use super::*;

/// Frees every other one of `blocks`, sets the limit to what is then resident, and asks for as many of `size`.
fn holes_serve(blocks: Blocks, size: usize) {
    let survivors: Blocks = blocks.into_iter().step_by(2).collect();
    let mut new = Vec::with_capacity(survivors.len());
    avalloc::trim();
    settings::set_limit(Some(avalloc::stats().resident_bytes));
    let is_at_limit = sizeless::alloc(MIB, 1).is_none();
    new.extend((0..survivors.len()).map_while(|_| sizeless::alloc(size, 1)));
    settings::set_limit(None);
    assert!(is_at_limit);
    assert!(new.len() >= survivors.len() / 20 * 19, "{} of {} holes for {size}", new.len(), survivors.len());
    // SAFETY: the blocks are live.
    new.into_iter().for_each(|block| unsafe { sizeless::free(block.as_ptr()) });
    avalloc::__internal::check_heap().unwrap();
}

const SIZES: [usize; 3] = [64, 320, 1024];

/// With as many again whose pages have mostly gone, which a request comes to first.
fn blocks_beside_purged_slabs(size: usize) -> (Blocks, Blocks) {
    let [thinned, blocks] = [(); 2].map(|()| fill(4000 * size, size..size + 1));
    (blocks, thinned.into_iter().step_by(20 * KIB / size).collect())
}

#[test]
fn at_the_limit_a_threads_own_holes_serve() {
    isolated(|| {
        stop_the_clock();
        let _ballast = filled(8 * MIB);
        for size in SIZES {
            let (blocks, _thinned) = blocks_beside_purged_slabs(size);
            holes_serve(blocks, size);
        }
    });
}

#[test]
fn and_so_do_those_of_a_thread_that_sleeps() {
    isolated(|| {
        stop_the_clock();
        let (_ballast, owner) = (filled(8 * MIB), Worker::pool(1).remove(0));
        for size in SIZES {
            let (blocks, _thinned) = owner.run(move || blocks_beside_purged_slabs(size));
            holes_serve(blocks, size);
        }
    });
}
