//! The owner's refill, overflow and reopening, against a sweep that takes the list over.

use super::program::{LARGE, SMALL, User, scenario, sweep};
use crate::policy::Depth;
use crate::shadow::thread;

/// What a list holds in its first storage, and at most.
const FIRST_CAPACITY: usize = 14;
const USUAL_CAPACITY: usize = 32;

fn against_a_sweep(depth: Depth, work: impl FnOnce()) {
    let sweeper = thread::spawn(move || sweep(depth));
    work();
    sweeper.join().unwrap();
}

/// The last pop finds the list empty, and its refill goes to longer storage.
#[test]
fn a_refill_changes_the_storage() {
    scenario(2, || {
        let owner = User::with_list(SMALL, 1);
        against_a_sweep(Depth::All, || (0..2).for_each(|_| _ = owner.alloc(SMALL)));
    });
}

/// The block that slipped in after the sweep took the others is still there when the list refuses a pop.
#[test]
fn a_refill_finds_a_push_that_slipped_in() {
    scenario(2, || {
        let owner = User::with_list(SMALL, 1);
        let block = owner.take(SMALL);
        against_a_sweep(Depth::All, || {
            owner.free(block);
            owner.alloc(SMALL);
        });
    });
}

/// The first push fills the list, and the second overflows it.
fn overflow(size: usize, capacity: usize) {
    scenario(2, move || {
        let owner = User::with_list(size, capacity - 1);
        let blocks = owner.take_many(size, 2);
        against_a_sweep(Depth::All, || blocks.into_iter().for_each(|block| owner.free(block)));
    });
}

#[test]
fn an_overflow_changes_the_storage() {
    overflow(SMALL, FIRST_CAPACITY);
}

#[test]
fn an_overflow_flushes_the_oldest() {
    overflow(SMALL, USUAL_CAPACITY);
}

/// In a long run of frees, the owner empties such a list and closes it itself.
#[test]
fn an_overflow_of_tree_blocks_closes_the_list() {
    scenario(2, || {
        let owner = User::start();
        // The 13th overflows it first, and the 19th again.
        let (blocks, last) = (owner.take_many(LARGE, 17), owner.take_many(LARGE, 2));
        blocks.into_iter().for_each(|block| owner.free(block));
        against_a_sweep(Depth::All, || last.into_iter().for_each(|block| owner.free(block)));
    });
}

/// One timed sweep has closed the list, and the owner comes back as the next takes it.
fn reopen(work: fn(User)) {
    scenario(2, move || {
        let owner = User::with_list(SMALL, FIRST_CAPACITY);
        sweep(Depth::Idle);
        against_a_sweep(Depth::Idle, || work(owner));
    });
}

#[test]
fn a_refill_reopens_and_shrinks_the_list() {
    reopen(|owner| (0..2).for_each(|_| _ = owner.alloc(SMALL)));
}

#[test]
fn an_overflow_reopens_and_shrinks_the_list() {
    reopen(|owner| owner.free(owner.take(SMALL)));
}

/// No free block of the tree fits, so the owner empties its lists before it grows.
#[test]
fn a_large_request_empties_the_tree_lists() {
    scenario(2, || {
        let owner = User::with_list(LARGE, 2);
        against_a_sweep(Depth::All, || _ = owner.take(16 * LARGE));
    });
}
