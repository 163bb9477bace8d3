//! `fork` copies arenas that nobody is changing, and the child can lock them.

use super::program::{Block, SMALL, User, scenario, settle};
use crate::arena::{Class, Destination, gate};
use crate::shadow::{thread, words};
use crate::sync::set_forking;

/// Runs `handlers`, which stand for other libraries' too, where the kernel copies the process.
fn fork(is_in_child: bool, handlers: impl FnOnce()) {
    gate::close();
    set_forking(true);
    handlers();
    set_forking(false);
    // SAFETY: this thread closed it.
    unsafe { gate::open(is_in_child) };
}

/// Reads the records of the block's slab. Taking another block from there writes them.
fn copy(block: Block) {
    assert!(!block.is_purged());
}

/// An arena that is on the work list, and one that is not.
fn with_an_arena(test: fn(User, Block)) {
    for is_at_rest in [false, true] {
        scenario(3, move || {
            let owner = User::start();
            let block = owner.take(SMALL);
            if is_at_rest {
                settle();
            }
            test(owner, block);
        });
    }
}

#[test]
fn nobody_changes_a_back_while_the_gate_is_closed() {
    with_an_arena(|owner, block| {
        let worker = thread::spawn(move || owner.take(SMALL));
        fork(false, || copy(block));
        worker.join().unwrap();
    });
}

/// The other thread may hold the lock for a moment, until it sees the gate closed.
#[test]
fn a_handler_uses_an_arena_that_another_thread_is_locking() {
    with_an_arena(|owner, _| {
        let worker = thread::spawn(move || owner.take(SMALL));
        fork(false, || _ = owner.take(SMALL));
        worker.join().unwrap();
    });
}

#[test]
fn a_child_resets_a_lock_once_that_a_vanished_thread_held() {
    scenario(3, || {
        let owner = User::start();
        let block = owner.take(SMALL);
        settle();
        let destination = Destination::Slab(Class::of_layout(SMALL, SMALL).unwrap());
        words::vanish_after(1, || assert!(owner.0.room_for(destination) > 0));
        assert_eq!(owner.0.room_for(destination), 0, "the lock is free");
        fork(true, || copy(block));
        let worker = thread::spawn(move || owner.take(SMALL));
        owner.take(SMALL);
        worker.join().unwrap();
    });
}

/// The fork skips arenas whose locks are of an older epoch.
#[test]
fn a_child_forks_while_an_arena_enters_its_epoch() {
    with_an_arena(|owner, block| {
        fork(true, || {});
        let worker = thread::spawn(move || owner.take(SMALL));
        fork(false, || copy(block));
        worker.join().unwrap();
    });
}
