//! An arena that a sweep takes off the work list is on it again if work has come meanwhile.

use super::program::{Block, SMALL, User, scenario, settle, sweep};
use crate::policy::Depth;
use crate::shadow::thread;

/// The arena is on the list with nothing to do, and `free` gets a block of it.
fn against_delisting(free: fn(User, Block)) {
    scenario(3, move || {
        let owner = User::start();
        let block = owner.take(SMALL);
        let sweeper = thread::spawn(|| sweep(Depth::Idle));
        free(owner, block);
        sweeper.join().unwrap();
        settle();
        assert!(block.is_purged(), "no sweep came for the block");
    });
}

#[test]
fn a_remote_free_is_not_missed() {
    against_delisting(|_, block| block.send());
}

#[test]
fn a_free_to_the_back_is_not_missed() {
    against_delisting(User::free_now);
}

#[test]
fn a_list_that_the_owner_opens_is_not_missed() {
    against_delisting(User::free);
}

/// Only the sender that finds the queue empty looks at the list.
#[test]
fn neither_of_two_senders_leaves_it_to_the_other() {
    scenario(2, || {
        let owner = User::start();
        let blocks = [owner.take(SMALL), owner.take(SMALL)];
        let senders = blocks.map(|block| thread::spawn(move || block.send()));
        sweep(Depth::Idle);
        senders.into_iter().for_each(|sender| sender.join().unwrap());
        settle();
        assert!(blocks.into_iter().all(Block::is_purged), "no sweep came for a block");
    });
}
