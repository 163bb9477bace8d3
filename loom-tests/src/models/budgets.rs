//! An account is freed once, after its last use, and no future sleeps through a stop.

use std::mem::MaybeUninit;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Wake, Waker};

use super::model;
use crate::accounts::account::{Account, Ref, Verdict};
use crate::accounts::{Notes, waiters};
use crate::shadow::thread;

fn open(parent: Option<Ref>) -> Ref {
    let place = NonNull::from(Box::leak(Box::new(MaybeUninit::<Account>::uninit()))).cast();
    // SAFETY: the place is never reused, and each caller has a handle on the parent.
    unsafe { Ref::new(place, parent, 10, Notes::new(0)) }
}

fn touch(account: Ref) {
    assert_eq!(account.notes.get(), 0, "an account was used after it was freed");
}

fn free(account: Ref) {
    assert_eq!((account.notes.replace(1), account.used()), (0, 0), "an account was freed twice, or with a charge");
}

#[test]
fn late_frees_and_the_last_handles_end_each_account_once() {
    model(3, || {
        let tenant = open(None);
        let query = open(Some(tenant));
        assert_eq!([4, 7].map(|weight| query.charge(weight)), [false, true]);
        // SAFETY: each charge and each handle is given up once.
        unsafe {
            let late = [4, 7].map(|weight| thread::spawn(move || query.discharge(weight, |it, _, _| touch(it), free)));
            [tenant, query].into_iter().for_each(|account| account.drop_handle(touch, free));
            late.into_iter().for_each(|thread| thread.join().unwrap());
        }
        assert_eq!([tenant, query].map(|account| account.notes.get()), [1, 1]);
    });
}

#[test]
fn a_thread_under_a_budget_charges_it_while_another_drops_its_handle_and_its_last_block() {
    model(3, || {
        let account = open(None);
        account.add_handle();
        account.charge(1);
        // SAFETY: each charge and each handle is given up once.
        unsafe {
            let worker = thread::spawn(move || {
                account.charge(2);
                account.drop_handle(touch, free);
                account.discharge(2, |it, _, _| touch(it), free);
            });
            account.discharge(1, |it, _, _| touch(it), free);
            account.drop_handle(touch, free);
            worker.join().unwrap();
        }
        assert_eq!(account.notes.get(), 1);
    });
}

#[test]
fn the_last_handle_frees_an_account_after_the_others_uses() {
    model(3, || {
        let account = open(None);
        account.add_handle();
        let user = move || {
            touch(account);
            // SAFETY: each of the two users has one handle.
            unsafe { account.drop_handle(|_| (), free) };
        };
        let other = thread::spawn(user);
        user();
        other.join().unwrap();
        assert_eq!(account.notes.get(), 1);
    });
}

/// loom does not see it, so it orders nothing.
#[derive(Default)]
struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

/// As a `Run` whose future is pending. Returns whether it has seen a stop.
fn wait(account: Ref, woken: &Arc<Woken>) -> bool {
    // SAFETY: no model gives that handle up.
    assert!(unsafe { waiters::wait(1, account, 0, Waker::from(woken.clone())) });
    account.stops() != 0
}

fn stop(account: Ref) {
    // SAFETY: no other thread reads the verdict.
    assert!(unsafe { account.stop(Verdict::default()) });
    waiters::announce_stop();
}

#[test]
fn a_future_that_begins_to_wait_or_changes_its_waker_sees_an_ancestors_stop_or_is_woken() {
    model(3, || {
        let tenant = open(None);
        let (query, wakers) = (open(Some(tenant)), [Arc::<Woken>::default(), Arc::default()]);
        let allocator = thread::spawn(move || {
            stop(tenant);
            waiters::deliver();
        });
        let has_seen = wakers.iter().any(|woken| wait(query, woken));
        allocator.join().unwrap();
        assert!(has_seen || wakers[1].0.load(Relaxed));
    });
}

/// loom reports a deadlock if the watcher sleeps through it.
#[test]
fn the_watcher_delivers_a_stop_that_comes_while_it_delivers_another_or_falls_asleep() {
    model(3, || {
        let (query, other, woken) = (open(None), open(None), Arc::<Woken>::default());
        assert!(!wait(query, &woken));
        let allocator = thread::spawn(move || [other, query].map(stop));
        waiters::deliver_as_watcher();
        while !woken.0.load(Relaxed) {
            waiters::sleep(None);
            waiters::deliver_as_watcher();
        }
        allocator.join().unwrap();
    });
}

#[test]
fn a_future_that_begins_to_wait_as_the_watcher_retires_has_just_one() {
    model(3, || {
        let query = open(None);
        assert!(waiters::must_start_watcher());
        let watcher = thread::spawn(waiters::retire);
        wait(query, &Arc::default());
        let has_started = waiters::must_start_watcher();
        assert_eq!(has_started, watcher.join().unwrap());
    });
}
