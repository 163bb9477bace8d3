//! An owner, on its paths that take no lock, against a thread that closes, fences and takes its list.

use super::program::{Block, SMALL, User, scenario, sweep};
use crate::policy::Depth;
use crate::shadow::thread;
use crate::sync::REFUSES_FENCES;

/// The list starts with two blocks, and `work` gets two more.
fn race(sweeper: fn(), work: fn(User, [Block; 2])) {
    scenario(2, move || {
        let owner = User::with_list(SMALL, 2);
        let blocks = [owner.take(SMALL), owner.take(SMALL)];
        let sweeper = thread::spawn(sweeper);
        work(owner, blocks);
        sweeper.join().unwrap();
    });
}

fn trim() {
    sweep(Depth::All);
}

fn pop_twice(owner: User, _: [Block; 2]) {
    (0..2).for_each(|_| _ = owner.alloc(SMALL));
}

fn pop_and_push(owner: User, [block, _]: [Block; 2]) {
    owner.alloc(SMALL);
    owner.free(block);
}

#[test]
fn pops_against_a_trim() {
    race(trim, pop_twice);
}

#[test]
fn a_pop_and_a_push_against_a_trim() {
    race(trim, pop_and_push);
}

#[test]
fn pushes_that_slip_in_are_seen_whole_and_kept() {
    race(trim, |owner, blocks| blocks.into_iter().for_each(|block| owner.free(block)));
}

/// The first closes the list, and the second takes it if it is still closed.
#[test]
fn an_owner_wakes_between_two_timed_sweeps() {
    race(|| (0..2).for_each(|_| sweep(Depth::Idle)), pop_and_push);
}

#[test]
fn nothing_is_taken_without_the_fence() {
    let unfenced_trim = || {
        REFUSES_FENCES.set(true);
        trim();
    };
    race(unfenced_trim, pop_twice);
}

#[test]
fn an_owner_closes_its_own_list_after_the_fence() {
    race(trim, |owner, [block, _]| {
        owner.free(block);
        // SAFETY: this thread is the owner.
        unsafe { owner.0.close_front() };
        owner.alloc(SMALL);
    });
}

/// The fence is for the arena that comes first, and must follow the closing of the other's list too.
#[test]
fn one_fence_serves_every_arena_of_a_sweep() {
    for depth in [Depth::Idle, Depth::Free] {
        scenario(2, move || {
            User::with_list(SMALL, 1);
            sweep(Depth::Idle);
            let busy = User::with_list(SMALL, 2);
            let sweeper = thread::spawn(move || sweep(depth));
            busy.alloc(SMALL);
            sweeper.join().unwrap();
        });
    }
}
