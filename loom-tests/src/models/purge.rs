//! The owner takes and frees blocks while a sweep, without the lock, purges the slab or the tree block they are in.
//!
//! The slabs and the tree are the shipped ones, and the kernel zeroes whatever it is told to.

use super::program::{Block, LARGE, SMALL, User, scenario, settle, sweep};
use crate::policy::Depth;
use crate::shadow::thread;

/// A class's first blocks lie in a mixed slab.
const MIXED: usize = 4 << 10;

/// A sweep purges a hole of three blocks. `work` gets the two that follow it, the only ones in use.
fn during_a_purge(size: usize, work: impl Fn(User, [Block; 2]) + Copy + Send + Sync + 'static) {
    for depth in [Depth::Idle, Depth::All] {
        scenario(2, move || {
            let owner = User::start();
            let [hole @ .., next, last] = [(); 5].map(|()| owner.take(size));
            hole.into_iter().for_each(|block| owner.free_now(block));
            sweep(Depth::Idle);
            let sweeper = thread::spawn(move || sweep(depth));
            work(owner, [next, last]);
            sweeper.join().unwrap();
        });
    }
}

/// The free must not put the slab back on a list, nor merge with the claimed block.
fn free_and_take(size: usize) {
    during_a_purge(size, move |owner, [next, _]| {
        owner.free_now(next);
        owner.take(size);
    });
}

#[test]
fn no_block_leaves_a_withdrawn_slab() {
    free_and_take(SMALL);
}

#[test]
fn no_block_leaves_a_withdrawn_mixed_slab() {
    free_and_take(MIXED);
}

#[test]
fn a_claimed_tree_block_is_not_handed_out() {
    free_and_take(LARGE);
}

#[test]
fn a_span_that_empties_during_a_purge_is_given_back_once() {
    for size in [SMALL, MIXED, LARGE] {
        during_a_purge(size, |owner, blocks| blocks.into_iter().for_each(|block| owner.free_now(block)));
    }
}

#[test]
fn what_is_freed_during_a_purge_goes_at_a_later_one() {
    for size in [SMALL, LARGE] {
        scenario(2, move || {
            let owner = User::start();
            let [early, late, _] = [(); 3].map(|()| owner.take(size));
            owner.free_now(early);
            sweep(Depth::Idle);
            let sweeper = thread::spawn(|| sweep(Depth::Idle));
            owner.free_now(late);
            sweeper.join().unwrap();
            settle();
            assert!(early.is_purged() && late.is_purged());
        });
    }
}
