//! A guarded slot has one user at a time, and its state hands its record to the next.

use super::{leak, model};
use crate::guard_states::{State, States};
use crate::shadow::thread;
use crate::sync::Cell;

const STACK_HASH: u64 = 7;

struct Slots<const SLOTS: usize> {
    states: States<SLOTS>,
    /// Each counts the writes to it.
    records: [Cell<usize>; SLOTS],
}

impl<const SLOTS: usize> Slots<SLOTS> {
    fn new() -> &'static Self {
        // SAFETY: all of it is integers, and zeroes are how the shipped slots start.
        leak(unsafe { std::mem::zeroed() })
    }

    fn state(&self, index: usize) -> &State {
        &self.states.0[index]
    }

    fn write(&self, index: usize) {
        self.records[index].set(self.records[index].get() + 1);
    }

    fn claim(&self) -> Option<usize> {
        self.states.claim(STACK_HASH, SLOTS, SLOTS).inspect(|&index| self.write(index))
    }

    fn alloc(&self) -> Option<usize> {
        self.claim().inspect(|&index| self.state(index).publish(STACK_HASH))
    }

    fn free(&self, index: usize) -> bool {
        let is_seized = self.state(index).seize();
        if is_seized {
            self.write(index);
            self.state(index).close();
        }
        is_seized
    }
}

/// Three threads want two slots, so one may find none that is closed.
#[test]
fn two_threads_never_get_one_slot() {
    model(2, || {
        let slots = Slots::<2>::new();
        let others = [(); 2].map(|()| thread::spawn(|| slots.alloc()));
        let mut taken = Vec::from_iter(slots.alloc());
        taken.extend(others.into_iter().filter_map(|other| other.join().unwrap()));
        taken.sort();
        assert!(matches!(taken[..], [0] | [0, 1]), "the threads got {taken:?}");
    });
}

/// Two threads `use_once` the only slot, which writes this often if it gets it.
fn hand_over(writes: usize, use_once: fn(&Slots<1>) -> Option<()>) {
    model(4, move || {
        let slots = Slots::new();
        let other = thread::spawn(move || use_once(slots));
        let users = [use_once(slots), other.join().unwrap()].iter().flatten().count();
        assert!(users > 0 && slots.records[0].get() == users * writes);
        assert_eq!(slots.claim(), Some(0), "the slot was lost");
    });
}

#[test]
fn the_next_user_sees_what_a_free_wrote() {
    hand_over(2, |slots| slots.alloc().map(|index| assert!(slots.free(index))));
}

#[test]
fn the_next_user_sees_what_was_written_before_giving_up() {
    hand_over(1, |slots| slots.claim().map(|index| slots.state(index).give_up()));
}

#[test]
fn one_of_two_frees_seizes_the_block() {
    model(4, || {
        let slots = Slots::<1>::new();
        let index = slots.alloc().unwrap();
        let other = thread::spawn(move || slots.free(index));
        assert_ne!(slots.free(index), other.join().unwrap());
        assert!(!slots.state(index).is_live());
    });
}

/// A fault or a wild free may come to a slot with nothing else to order it.
#[test]
fn whoever_sees_a_slot_live_sees_its_record() {
    for look in [State::is_live, State::seize] {
        model(4, move || {
            let slots = Slots::<1>::new();
            let owner = thread::spawn(|| slots.alloc());
            if look(slots.state(0)) {
                assert_eq!(slots.records[0].get(), 1);
            }
            assert_eq!(owner.join().unwrap(), Some(0));
        });
    }
}
