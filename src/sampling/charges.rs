//! The budgets' side of a sample. `no_charges.rs` stands in without the feature.
//!
//! A block that holds a point is charged its size divided by the chance of that, so the sum is unbiased. Its variance
//! is below `interval * use`, whatever the sizes.

use std::cell::Cell;

use super::stream::Stream;
use super::{Change, Free, Owner, Sampler, switch};
pub(super) use crate::accounts::{Charge, Ref as Account, freeze, thaw};
use crate::accounts::{doubling, waiters};

/// The samples in a full budget: trades their cost against the error, which is then one part in 64. So 5% is 3.2
/// standard deviations.
const SAMPLES_PER_LIMIT: usize = 4096;
/// Bounds the cost under a small limit. At the limit where it begins to hold, 1 MiB is 4 standard deviations.
const LEAST_INTERVAL: usize = 4 << 10;
/// Bounds the error under a vast one.
const MOST_INTERVAL: usize = 512 << 10;
/// A block counts exactly if it is larger than this and than the interval: trades the error against samples.
const LEAST_EXACT: usize = 32 << 10;
/// The mean bytes that a thread allocates between its looks at the process's limits: trades how late one is seen
/// against their cost.
const LOOK_BYTES: usize = 256 << 10;
/// One call of `check` in this many looks too, for memory that was allocated earlier and is only now touched.
const CHECKS_PER_LOOK: u32 = 32;

fn interval(account: Account) -> usize {
    (account.tightest_limit / SAMPLES_PER_LIMIT).clamp(LEAST_INTERVAL, MOST_INTERVAL)
}

pub(super) struct Points {
    stream: Stream,
    /// What the stream was last drawn for, or zero for no budget. It stays when the thread leaves a budget, since the
    /// next is likely to have the same.
    interval: Cell<usize>,
    checks: Cell<u32>,
}

impl Points {
    pub(super) const fn new() -> Self {
        Self { stream: Stream::new(), interval: Cell::new(0), checks: Cell::new(0) }
    }

    #[inline(always)]
    pub(super) fn count(&self, bytes: usize) -> bool {
        self.stream.count(bytes)
    }

    pub(super) fn forget(&self) {
        self.stream.skip(0);
    }

    /// The thread is under no budget, and stops only to look at the limits.
    pub(super) fn rest(&self) {
        self.stream.skip(LOOK_BYTES);
        self.interval.set(0);
    }
}

impl Sampler {
    #[inline]
    pub(crate) fn account(&self) -> Option<Account> {
        self.owner.get().account
    }

    /// Counts a call of `check`.
    #[inline]
    pub(crate) fn is_due_a_look(&self) -> bool {
        let checks = &self.points.for_charges.checks;
        checks.replace(checks.get().wrapping_add(1)) % CHECKS_PER_LOOK == 0
    }

    /// Returns whom the thread allocated for until now. Their accounts' handles change hands.
    #[inline]
    pub(crate) fn replace_owner(&self, owner: Owner) -> Owner {
        let points = &self.points.for_charges;
        if owner.account.is_some_and(|account| points.interval.replace(interval(account)) != interval(account)) {
            points.forget();
        }
        self.owner.replace(owner)
    }

    /// The last block has reached a stop. Returns its weight, if it is a sample.
    #[inline]
    fn draw_for_budget(&self, account: Account, size: usize) -> Option<usize> {
        let (stream, interval) = (&self.points.for_charges.stream, interval(account));
        // No gap is longer, so each larger block comes here.
        let longest = interval.max(LEAST_EXACT);
        if size > longest {
            stream.skip(0);
            return Some(size);
        }
        self.with_random(|random| stream.draw(random, interval, longest))?;
        let size = size.max(1) as f64;
        Some((size / -(-size / interval as f64).exp_m1()) as usize)
    }
}

/// The block's charge, in place of the one that it had `before` at some size, and whether the limits are due a look.
///
/// A block that grows under a budget goes over to that budget whole, as it would if the program had moved its contents.
/// Otherwise it stays with the one that it had, for the bytes that are left of those that it had there.
#[inline]
pub(super) fn update(
    sampler: Option<&Sampler>,
    change: Change,
    before: Option<(Charge, usize)>,
    free: Free,
) -> (Option<Charge>, Option<usize>) {
    let keep = |(mut charge, size): (Charge, usize)| {
        charge.shrink(size, change.size);
        charge
    };
    let Some(sampler) = sampler else { return (before.map(keep), None) };
    let points = &sampler.points.for_charges;
    let Some(account) = sampler.account().filter(|_| !sampler.is_paused()) else {
        // What grows outside all budgets must be seen too.
        let is_due = points.stream.is_at_stop();
        if is_due {
            if sampler.account().is_none() { points.rest() } else { points.forget() }
        }
        return (before.map(keep), (is_due && switch::has_budgets()).then_some(0));
    };
    if let Some((charge, _)) = before {
        charge.end(free);
    }
    let weight = points.stream.is_at_stop().then(|| sampler.draw_for_budget(account, change.size)).flatten();
    let Some(weight) = weight else { return (None, None) };
    let is_due = weight >= LOOK_BYTES || sampler.with_random(|it| it.fraction()) * LOOK_BYTES as f64 <= weight as f64;
    let leap = match change.old_size {
        0 => account.notes.series.after_alloc(change.size),
        old_size => doubling::after_resize(old_size, change.size),
    };
    (Some(Charge::new(account, weight)), is_due.then(|| if leap > 0 && account.is_exempt() { 0 } else { leap }))
}

/// A charged block of `size` bytes is freed.
#[inline]
pub(super) fn end(charge: Charge, size: usize, free: Free) {
    charge.note_freed(size);
    charge.end(free);
}

pub(super) fn after_fork_in_child() {
    waiters::forget_watcher();
}
