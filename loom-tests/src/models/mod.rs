//! One file for each protocol.

mod budgets;
mod exit;
mod gate;
mod guard_slots;
mod lock;
mod program;
mod publish;
mod purge;
mod reclaimer;
mod reclaimer_state;
mod registry;
mod remote;
mod resume;
mod set;
mod slow_paths;
mod table;
mod takeover;
mod work_list;

use crate::os::memory;
use crate::shadow;

/// Runs `test` in every order that has at most this many preemptions, or `LOOM_MAX_PREEMPTIONS` if
/// that is more. Nothing else cuts it short.
fn model(preemptions: usize, test: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = builder.preemption_bound.max(Some(preemptions));
    (builder.max_duration, builder.max_permutations) = (None, None);
    builder.max_branches = 10_000;
    builder.check(move || {
        shadow::reset();
        memory::reset();
        crate::registry::start();
        crate::os::thread::id();
        test();
    });
}

fn leak<T>(value: T) -> &'static T {
    Box::leak(Box::new(value))
}
