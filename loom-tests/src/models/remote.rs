//! Blocks on their way home: through outboxes and queues, against each other and against whoever unpacks them.

use super::program::{Block, SMALL, User, scenario, settle, sweep};
use crate::policy::Depth;
use crate::shadow::thread;

/// A batch in such a block has two entries.
const TINY: usize = 32;
/// A class's first blocks, which lie in a mixed slab, and those that a thread sends home before it keeps any.
const COLD: usize = 16;
const SENT_HOME: usize = 8;

/// A new thread whose list holds `count` of the owner's blocks, and one more for it to free.
fn sender(owner: User, size: usize, count: usize) -> (User, Block) {
    let (sender, mut blocks) = (User::start(), owner.take_many(size, SENT_HOME + count + 1));
    let last = blocks.pop().unwrap();
    blocks.into_iter().for_each(|block| sender.free(block));
    (sender, last)
}

fn warm_owner(size: usize) -> User {
    let owner = User::start();
    owner.take_many(size, COLD);
    owner
}

#[test]
fn single_blocks_meet_in_a_queue_that_its_owner_empties() {
    // The smaller has no room for a seal.
    for size in [8, SMALL] {
        scenario(2, move || {
            let owner = warm_owner(size);
            let senders = [owner.take(size), owner.take(size)].map(|block| thread::spawn(move || block.send()));
            owner.take(size);
            senders.into_iter().for_each(|sender| sender.join().unwrap());
        });
    }
}

#[test]
fn a_block_that_comes_round_again_does_not_fool_a_sender() {
    scenario(3, || {
        let owner = User::start();
        let [reused, other] = [(); 2].map(|()| owner.take(SMALL));
        reused.send();
        let sender = thread::spawn(move || other.send());
        owner.take(SMALL).send();
        sender.join().unwrap();
    });
}

/// A timed sweep has closed each list, so the next free flushes most of it to the outbox. The exit sends that.
#[test]
fn two_chains_meet_in_a_queue_that_its_owner_empties() {
    scenario(2, || {
        let owner = warm_owner(TINY);
        let senders = [(); 2].map(|()| sender(owner, TINY, 10));
        sweep(Depth::Idle);
        senders.into_iter().for_each(|(sender, block)| sender.free(block));
        let exits = senders.map(|(sender, _)| thread::spawn(move || sender.exit()));
        owner.take(TINY);
        exits.into_iter().for_each(|exit| exit.join().unwrap());
    });
}

/// The flush is long enough to borrow a buffer, which must come back to the sender.
#[test]
fn the_owner_and_a_sweep_unpack_a_chain_with_a_buffer() {
    scenario(2, || {
        let owner = warm_owner(TINY);
        let (sender, block) = sender(owner, TINY, 30);
        sweep(Depth::Idle);
        sender.free(block);
        let sweeper = thread::spawn(|| sweep(Depth::Idle));
        owner.take(TINY);
        sweeper.join().unwrap();
    });
}

#[test]
fn what_waits_in_an_outbox_goes_home_although_its_sender_sleeps() {
    scenario(2, || {
        let owner = warm_owner(TINY);
        let (sender, block) = sender(owner, TINY, 10);
        sweep(Depth::Idle);
        let sweeper = thread::spawn(|| sweep(Depth::Idle));
        sender.free(block);
        sweeper.join().unwrap();
        settle();
        assert!(block.has_left_its_arena(), "a block of its slab is still out");
    });
}
