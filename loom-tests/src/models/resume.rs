//! A sweep that stops after every piece of work: another thread goes on with it, or a deeper one replaces it.

use super::leak;
use super::program::{Block, SMALL, User, begin, finish, scenario, step, sweep};
use crate::policy::Depth;
use crate::shadow::thread;
use crate::sync::Mutex;

/// The owner's step comes between any two of the sweeper's, as a slow path's does.
#[test]
fn the_owner_takes_a_step_of_another_threads_sweep() {
    scenario(2, || {
        let owner = User::with_list(SMALL, 2);
        owner.take(SMALL).send();
        let shared = leak(Mutex::new(begin(Depth::Free)));
        let sweeper = thread::spawn(|| while !step(&mut shared.lock(), None) {});
        step(&mut shared.lock(), Some(owner));
        owner.alloc(SMALL);
        sweeper.join().unwrap();
    });
}

/// The owner may open the list that it closed before whoever goes on comes to take it.
#[test]
fn another_thread_finishes_what_the_owner_began() {
    for steps in 1..=2 {
        scenario(2, move || {
            let (owner, mut begun) = (User::with_list(SMALL, 2), begin(Depth::Free));
            let block = owner.take(SMALL);
            (0..steps).for_each(|_| assert!(!step(&mut begun, Some(owner))));
            let sweeper = thread::spawn(move || finish(&mut begun));
            owner.free(block);
            owner.alloc(SMALL);
            sweeper.join().unwrap();
        });
    }
}

/// A sweep needs no fence for its own thread's lists, but still does for another's.
#[test]
fn the_owners_sweep_takes_a_second_owners_list() {
    scenario(2, || {
        let (owner, busy) = (User::with_list(SMALL, 1), User::with_list(SMALL, 2));
        let popper = thread::spawn(move || busy.alloc(SMALL));
        let mut begun = begin(Depth::Free);
        while !step(&mut begun, Some(owner)) {}
        popper.join().unwrap();
    });
}

/// The first sweep stops with a list closed, pages aged, or half the slabs purged.
#[test]
fn a_deeper_sweep_replaces_one_that_has_stopped() {
    let stops = [(Depth::Idle, 4), (Depth::Free, 6)].map(|(depth, most)| (1..=most).map(move |steps| (depth, steps)));
    for (depth, steps) in stops.into_iter().flatten() {
        scenario(2, move || {
            let owner = User::with_list(SMALL, 2);
            let [_, freed, sent] = [(); 3].map(|()| owner.take(SMALL));
            owner.free_now(freed);
            sent.send();
            let mut replaced = begin(depth);
            (0..steps).for_each(|_| assert!(!step(&mut replaced, None)));
            let sweeper = thread::spawn(|| sweep(Depth::All));
            owner.alloc(SMALL);
            sweeper.join().unwrap();
        });
    }
}

/// More blocks have arrived than one step frees.
#[test]
fn the_rest_of_a_chain_outlasts_the_sweep_that_fetched_it() {
    scenario(2, || {
        let owner = User::start();
        owner.take_many(32, 1026).into_iter().for_each(Block::send);
        let mut replaced = begin(Depth::Idle);
        (0..2).for_each(|_| assert!(!step(&mut replaced, None)));
        let sweeper = thread::spawn(|| sweep(Depth::All));
        owner.take(32);
        sweeper.join().unwrap();
    });
}
