//! The lock admits one thread at a time, and leaves none asleep.

use super::{leak, model};
use crate::shadow::thread;
use crate::sync::{Cell, Lock, set_forking};

fn add_one(lock: &Lock, count: &Cell<u32>) {
    lock.lock();
    count.set(count.get() + 1);
    lock.unlock();
}

#[test]
fn three_threads_take_turns() {
    model(3, || {
        let (lock, count) = (leak(Lock::new()), leak(Cell::new(0)));
        let others = [(); 2].map(|()| thread::spawn(|| add_one(lock, count)));
        add_one(lock, count);
        others.into_iter().for_each(|other| other.join().unwrap());
        assert_eq!(count.get(), 3);
    });
}

#[test]
fn a_try_that_succeeds_sees_the_last_holders_work() {
    model(3, || {
        let (lock, count) = (leak(Lock::new()), leak(Cell::new(0)));
        let other = thread::spawn(|| (0..2).for_each(|_| add_one(lock, count)));
        let taken = lock.try_lock();
        if taken {
            count.set(count.get() + 1);
            lock.unlock();
        }
        other.join().unwrap();
        assert_eq!(count.get(), 2 + u32::from(taken));
    });
}

#[test]
fn a_forking_thread_enters_again_and_keeps_others_out() {
    model(3, || {
        let (lock, count) = (leak(Lock::new()), leak(Cell::new(0)));
        let other = thread::spawn(|| add_one(lock, count));
        lock.lock();
        set_forking(true);
        (0..2).for_each(|_| add_one(lock, count));
        set_forking(false);
        count.set(count.get() + 1);
        lock.unlock();
        other.join().unwrap();
        assert_eq!(count.get(), 4);
    });
}

/// Such a holder has changed nothing. The lock passes to the forking thread, and a sleeper is still woken.
#[test]
fn a_forking_thread_enters_a_lock_that_another_is_letting_go_of() {
    model(4, || {
        // loom does not see the flag, so it orders nothing.
        let (lock, is_entered) = (leak(Lock::new()), leak(std::cell::Cell::new(false)));
        let pass = || {
            lock.lock();
            assert!(!is_entered.get(), "the lock was taken from the forking thread");
            lock.unlock();
        };
        set_forking(true);
        let others = [thread::spawn(pass), thread::spawn(pass)];
        lock.lock();
        is_entered.set(true);
        assert!(!lock.try_lock(), "the lock is free under its holder");
        is_entered.set(false);
        lock.unlock();
        others.into_iter().for_each(|other| other.join().unwrap());
        assert!(lock.try_lock());
    });
}
