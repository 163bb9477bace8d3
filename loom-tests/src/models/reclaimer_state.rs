//! Starting the reclaimer, against another start and against its leaving.

use std::cell::Cell;

use super::{leak, model};
use crate::reclaimer_state::ReclaimerState;
use crate::shadow::thread;
use crate::sync::{AtomicUsize, Ordering::Relaxed};

#[test]
fn a_reclaimer_that_is_wanted_as_it_leaves_stays_or_is_replaced() {
    model(3, || {
        let (post, owners) = (leak(ReclaimerState::new()), leak(AtomicUsize::new(0)));
        post.try_fill(|| true);
        // loom does not see the count, so it orders nothing.
        let serving = leak(Cell::new(0));
        let leaver = thread::spawn(|| {
            let mut is_back = false;
            let serve = || serving.set(serving.get() + usize::from(std::mem::replace(&mut is_back, true)));
            // Once it is back the model is over, so it is wanted only until then.
            post.hold(|| owners.load(Relaxed) > 0 && serving.get() == 0, serve);
        });
        owners.store(1, Relaxed);
        post.note_wanted();
        let mut is_replaced = false;
        if !post.is_filled() {
            post.try_fill(|| !std::mem::replace(&mut is_replaced, true));
        }
        leaver.join().unwrap();
        assert!(is_replaced || serving.get() == 1, "nobody reclaims");
        assert_eq!(post.is_filled(), is_replaced);
    });
}

#[test]
fn two_threads_start_one_reclaimer_although_the_first_try_is_refused() {
    model(3, || {
        let (post, tries) = (leak(ReclaimerState::new()), leak(Cell::new(0)));
        let slow_path = || {
            post.try_fill(|| tries.replace(tries.get() + 1) > 0);
            post.allow_another_try();
        };
        let other = thread::spawn(slow_path);
        slow_path();
        other.join().unwrap();
        (0..2).for_each(|_| slow_path());
        assert!(post.is_filled() && tries.get() == 2);
    });
}

/// It waits for the kernel to drop the thread whose id it then reads.
#[test]
fn whoever_sees_that_the_reclaimer_has_left_sees_its_id() {
    model(3, || {
        let (state, id) = (leak(ReclaimerState::new()), leak(AtomicUsize::new(0)));
        state.try_fill(|| true);
        let leaver = thread::spawn(|| state.hold(|| false, || id.store(7, Relaxed)));
        if state.is_unfilled() {
            assert_eq!(id.load(Relaxed), 7);
        }
        leaver.join().unwrap();
        assert!(state.is_unfilled());
    });
}
