//! One file for each protocol.

mod batches;
mod budgets;
mod exit;
mod lock;
mod publish;
mod purge;
mod queue;
mod reclaimer;
mod reclaimer_state;
mod registry;
mod resume;
mod takeover;

use std::ptr;
use std::time::Duration;

use crate::arena::{Arena, ArenaSweep, Block};
use crate::policy::{Budget, Depth, Orders, Terms};
use crate::region::WORK;
use crate::sync::{ASYMMETRIC, FENCES};

/// Runs `test` in every order that has at most this many preemptions, or `LOOM_MAX_PREEMPTIONS` if
/// that is more. Nothing else cuts it short.
fn model(preemptions: usize, test: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = builder.preemption_bound.max(Some(preemptions));
    (builder.max_duration, builder.max_permutations) = (None, None);
    builder.max_branches = 5000;
    builder.check(move || {
        // Made before any other thread, so that their first use orders nothing.
        let _ = (&*WORK, &*FENCES, &*ASYMMETRIC);
        test();
    });
}

fn leak<T>(value: T) -> &'static T {
    Box::leak(Box::new(value))
}

fn begin(depth: Depth) -> ArenaSweep {
    ArenaSweep::new(Orders { depth, now: Duration::ZERO, terms: Terms })
}

/// No model runs two sweeps at a time, or goes back to one after a later has begun.
fn advance(
    sweep: &mut ArenaSweep,
    arenas: &[&'static Arena],
    mine: Option<&'static Arena>,
    budget: &Budget,
) -> Option<bool> {
    let after = |last: Option<&Arena>| {
        let done = arenas.iter().position(|&arena| last.is_some_and(|last| ptr::eq(last, arena)));
        arenas.get(done.map_or(0, |index| index + 1)).copied()
    };
    // SAFETY: see above.
    unsafe { sweep.advance(after, mine, budget) }
}

/// One whole sweep, from a thread that has no arena. Returns whether a later one has work.
fn sweep(arenas: &[&'static Arena], depth: Depth) -> bool {
    advance(&mut begin(depth), arenas, None, &Budget::Endless).expect("the budget is endless")
}

/// Once the other threads are done: each of `all` is either `live` and whole, or free in `arena` and can be
/// purged, and only once.
fn assert_accounted_for(arena: &'static Arena, all: &[Block], live: impl IntoIterator<Item = Block>) {
    sweep(&[arena], Depth::All);
    let (mut found, mut all) = (arena.free_blocks(), all.to_vec());
    assert!(found.iter().all(|block| block.is_purged()), "a free block stayed resident");
    found.extend(live.into_iter().inspect(|block| assert!(block.is_whole(), "a live block was purged")));
    found.sort();
    all.sort();
    assert_eq!(found, all);
}
