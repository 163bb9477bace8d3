//! Threads claim arenas: new ones, those that were given back, and those of the dead. None has two owners.

use std::ptr;

use super::program::{SMALL, User, scenario};
use crate::arena::table::VACANT;
use crate::shadow::thread;
use crate::sync::Ordering::Relaxed;
use crate::{os, registry};

#[test]
fn two_threads_claim_one_vacant_arena() {
    scenario(3, || {
        User::start().exit();
        let other = thread::spawn(User::start);
        assert!(!ptr::eq(User::start().0, other.join().unwrap().0));
        assert_eq!(registry::owners(), 2);
    });
}

/// Two owners at once would race on the list's slots.
#[test]
fn a_thread_claims_while_another_gives_its_arena_back() {
    scenario(2, || {
        let owner = User::with_list(SMALL, 1);
        let block = owner.take(SMALL);
        let heir = thread::spawn(|| {
            let heir = User::start();
            heir.alloc(SMALL);
            (heir, os::thread::id())
        });
        owner.free(block);
        owner.exit();
        let (heir, id) = heir.join().unwrap();
        assert!(!VACANT.contains(heir.0.number()), "an arena that has an owner is on offer");
        assert_eq!((registry::owners(), heir.0.owner().load(Relaxed)), (1, id as usize));
    });
}

#[test]
fn an_arena_is_reaped_only_after_its_owners_death() {
    scenario(2, || {
        let dying = thread::spawn(|| {
            let owner = User::start();
            owner.alloc(SMALL);
            assert!(!VACANT.contains(owner.0.number()), "a living owner was reaped");
            os::thread::die();
        });
        registry::reap_until_living(usize::MAX);
        dying.join().unwrap();
        registry::reap_until_living(usize::MAX);
        assert_eq!(registry::owners(), 0);
    });
}

/// A second reaper would take it from its new owner.
#[test]
fn a_dead_threads_arena_is_reaped_once() {
    scenario(2, || {
        let dead = thread::spawn(|| (User::start(), os::thread::die()).0).join().unwrap();
        let heir = thread::spawn(User::start);
        registry::reap_until_living(usize::MAX);
        let (heir, next) = (heir.join().unwrap(), User::start());
        assert!(!ptr::eq(heir.0, next.0) && [heir, next].iter().any(|user| ptr::eq(user.0, dead.0)));
        assert_eq!(registry::owners(), 2);
    });
}
