//! A thread exits and a later one adopts its arena, while a third frees into it or sweeps it.

use std::ptr;

use super::program::{SMALL, User, begin, finish, scenario, step, sweep};
use crate::policy::Depth;
use crate::shadow::thread;

/// One thread stands for the two owners.
fn exit_and_adopt_against(sweeper: fn()) {
    scenario(2, move || {
        let owner = User::with_list(SMALL, 1);
        let block = owner.take(SMALL);
        let sweeper = thread::spawn(sweeper);
        owner.free(block);
        owner.exit();
        let heir = User::start();
        heir.alloc(SMALL);
        sweeper.join().unwrap();
        assert!(ptr::eq(heir.0, owner.0));
    });
}

#[test]
fn against_a_timed_sweep() {
    exit_and_adopt_against(|| sweep(Depth::Idle));
}

#[test]
fn against_a_trim() {
    exit_and_adopt_against(|| sweep(Depth::All));
}

/// The first only notes that the owner was there.
#[test]
fn against_sweeps_that_follow_growth() {
    exit_and_adopt_against(|| (0..2).for_each(|_| sweep(Depth::Growth)));
}

/// If the arena were on offer any earlier, the leaver could close its heir's list after a sweep's fence, and the sweep
/// would take the list in the middle of a pop. One thread stands for the leaver and the sweeper.
#[test]
fn an_arena_is_offered_only_once_its_lists_are_closed() {
    scenario(2, || {
        // The sweep makes its one fence for this arena, and stops before the next.
        User::with_list(SMALL, 1);
        sweep(Depth::Idle);
        let leaver = User::start();
        let mut fenced = begin(Depth::Idle);
        assert!(!step(&mut fenced, None));
        let heir = thread::spawn(|| User::with_list(SMALL, 1).alloc(SMALL));
        leaver.exit();
        assert!(!step(&mut fenced, None));
        heir.join().unwrap();
        finish(&mut fenced);
    });
}

#[test]
fn a_wipe_spares_a_new_owner() {
    scenario(3, || {
        User::start().exit();
        let sweeper = thread::spawn(|| sweep(Depth::Idle));
        User::start().alloc(SMALL);
        sweeper.join().unwrap();
    });
}

#[test]
fn a_wipe_waits_for_the_last_block() {
    scenario(3, || {
        let owner = User::start();
        let block = owner.take(SMALL);
        owner.exit();
        let sweeper = thread::spawn(|| sweep(Depth::All));
        block.send();
        sweeper.join().unwrap();
    });
}
