//! The reclaimer misses no work and no change of settings. If it sleeps through one, the model deadlocks.

use std::cell::Cell;
use std::time::Duration;

use loom::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::program::{Block, SMALL, User, scenario, settle, sweep};
use super::{leak, model};
use crate::arena::ArenaSweep;
use crate::policy::Depth;
use crate::region::WORK;
use crate::schedule::{Next, Schedule};
use crate::shadow::thread;
use crate::sync::{NEVER, Signal};

/// The reclaimer starts with nothing to do, and runs until it has purged the block that `free` gets.
fn reclaims_after(free: fn(User, Block)) {
    scenario(2, move || {
        let owner = User::start();
        let block = owner.take(SMALL);
        settle();
        let reclaimer = thread::spawn(move || {
            let is_done = Cell::new(false);
            let rest = || (!is_done.get()).then_some(Duration::ZERO);
            Schedule { work: &WORK, settings: leak(Signal::new()) }.run(rest, || {
                sweep(Depth::All);
                is_done.set(block.has_left_its_arena());
                if is_done.get() || ArenaSweep::has_work() {
                    loom::thread::yield_now();
                    return Next::Sweep;
                }
                Next::Sleep(None)
            });
        });
        free(owner, block);
        reclaimer.join().unwrap();
    });
}

#[test]
fn a_remote_free_is_reclaimed() {
    reclaims_after(|_, block| block.send());
}

#[test]
fn what_the_owner_frees_to_its_back_is_reclaimed() {
    reclaims_after(User::free_now);
}

/// A dismissal and a changed setting both reach the reclaimer this way.
#[test]
fn an_order_to_stop_ends_a_rest_and_a_sleep() {
    for first_rest in [NEVER, Duration::ZERO] {
        model(3, move || {
            let (schedule, stop) =
                (leak(Schedule { work: &WORK, settings: leak(Signal::new()) }), leak(AtomicBool::new(false)));
            let reclaimer = thread::spawn(move || {
                let time = Cell::new(first_rest);
                let rest = || (!stop.load(Relaxed)).then(|| time.replace(NEVER));
                schedule.run(rest, || if stop.load(Relaxed) { Next::Sweep } else { Next::Sleep(None) });
            });
            stop.store(true, Relaxed);
            schedule.interrupt();
            reclaimer.join().unwrap();
        });
    }
}

#[test]
fn one_order_cuts_one_rest_short() {
    model(2, || {
        let (schedule, stop) =
            (leak(Schedule { work: &WORK, settings: leak(Signal::new()) }), leak(AtomicBool::new(false)));
        let reclaimer = thread::spawn(move || {
            let mut sweeps = 0;
            let count = || {
                sweeps += 1;
                assert!(sweeps <= 2, "it sweeps without a rest");
                Next::Sweep
            };
            schedule.run(|| (!stop.load(Relaxed)).then_some(NEVER), count);
        });
        schedule.interrupt();
        stop.store(true, Relaxed);
        schedule.interrupt();
        reclaimer.join().unwrap();
    });
}

/// A thread that exits raises `WORK` alone, since an order would cut a rest short and age the heap.
#[test]
fn the_last_workers_exit_ends_a_sleep() {
    model(3, || {
        let is_needed = leak(AtomicBool::new(true));
        let reclaimer = thread::spawn(move || {
            Schedule { work: &WORK, settings: &Signal::new() }.run(
                || is_needed.load(Relaxed).then_some(Duration::ZERO),
                || if is_needed.load(Relaxed) { Next::Sleep(None) } else { Next::Sweep },
            );
        });
        is_needed.store(false, Relaxed);
        WORK.raise();
        reclaimer.join().unwrap();
    });
}
