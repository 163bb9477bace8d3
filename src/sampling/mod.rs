//! Picks the allocations that are samples, and follows each until it is freed. The profiler and budgets count by them.
//!
//! Each of the two has its own points on a thread's stream of bytes, since they need different intervals. They share all
//! else: the test on the fast paths, the filter that spares most frees a lookup, and the table of live samples.
//! `engine::sampling` calls this with no lock held. It takes no memory from the heap.

#[cfg_attr(not(feature = "budget"), path = "no_charges.rs")]
mod charges;
mod filter;
#[cfg(guards)]
mod guards;
pub(crate) mod live;
#[cfg_attr(not(feature = "profile"), path = "no_marks.rs")]
mod marks;
pub(crate) mod moves;
mod sampler;
mod stream;
pub(crate) mod switch;

use core::alloc::Layout;
use core::num::NonZeroU32;
use core::ptr::NonNull;

pub(crate) use sampler::Sampler;

use crate::sync;

/// Frees a block that the allocator took for itself. Its caller holds no lock.
pub(crate) type Free = unsafe fn(NonNull<u8>, Layout);

/// Whom a thread allocates for.
#[derive(Clone, Copy)]
#[cfg_attr(not(all(feature = "profile", feature = "budget")), expect(dead_code, reason = "one half is empty"))]
pub(crate) struct Owner {
    pub(crate) label: marks::Label,
    /// The thread has a handle on it.
    pub(crate) account: Option<charges::Account>,
}

impl Owner {
    pub(crate) const NOBODY: Self = Self { label: marks::NO_LABEL, account: None };
}

/// One thread's next points.
struct Points {
    for_charges: charges::Points,
    for_marks: marks::Points,
    #[cfg(guards)]
    for_guards: guards::Points,
}

impl Points {
    const fn new() -> Self {
        Self {
            for_charges: charges::Points::new(),
            for_marks: marks::Points::new(),
            #[cfg(guards)]
            for_guards: guards::Points(stream::Stream::new()),
        }
    }

    /// A budget takes a grown block for a new one, since it cannot know who had the rest. The profiler counts only what
    /// was added, so that a buffer that grows in small steps walks no more stacks than one that is allocated whole.
    #[inline(always)]
    fn count(&self, size: usize, added: usize) -> bool {
        let is_at_stop = self.for_charges.count(size) | self.for_marks.count(added);
        // Guards estimate nothing, so they may miss a block, and that saves the fast path instructions.
        #[cfg(guards)]
        let is_at_stop = is_at_stop || self.for_guards.0.count(added);
        is_at_stop
    }

    fn forget(&self) {
        self.for_charges.forget();
        self.for_marks.forget();
        #[cfg(guards)]
        self.for_guards.0.stop();
    }
}

/// What a sampled block counts for.
pub(crate) struct Sample {
    size: usize,
    mark: Option<marks::Mark>,
    charge: Option<charges::Charge>,
    /// Set if it counts for nothing yet: see [`moves`].
    ticket: Option<NonZeroU32>,
}

impl Sample {
    pub(crate) fn is_ticket(&self) -> bool {
        self.ticket.is_some()
    }

    /// Its block is freed.
    #[inline]
    pub(crate) fn end(self, free: Free) {
        if let Some(mark) = self.mark {
            marks::end(mark, self.size);
        }
        if let Some(charge) = self.charge {
            charges::end(charge, self.size, free);
        }
    }
}

/// A block that has just been handed out, or resized.
#[derive(Clone, Copy)]
pub(crate) struct Change {
    pub(crate) address: usize,
    /// Zero if it is new.
    pub(crate) old_size: usize,
    pub(crate) size: usize,
    /// What it has in the table of samples, if the caller does not own it: see [`moves`].
    pub(crate) ticket: Option<NonZeroU32>,
}

impl Change {
    #[inline(always)]
    pub(crate) fn new(address: usize, old_size: usize, size: usize) -> Self {
        Self { address, old_size, size, ticket: None }
    }

    #[inline(always)]
    pub(crate) fn added(self) -> usize {
        self.size.saturating_sub(self.old_size)
    }
}

/// Who wants a look at the process's limits.
#[derive(Clone, Copy, Default)]
pub(crate) struct Looks {
    pub(crate) for_profile: bool,
    /// With what the next step of a doubling collection would add.
    pub(crate) for_budgets: Option<usize>,
}

/// Makes a block a sample if it has reached a point, and carries on what it counted for `before`. `sampler` is the calling
/// thread's, if that has counted the block.
#[inline]
pub(crate) fn record(sampler: Option<&Sampler>, change: Change, before: Option<Sample>, free: Free) -> Looks {
    if let Some(sampler) = sampler.filter(|_| !switch::is_on()) {
        sampler.points.forget();
        sampler.points.for_charges.rest();
        if sampler.filter().is_some() {
            switch::follow(sampler);
        }
        before.into_iter().for_each(|sample| sample.end(free));
        return Looks::default();
    }
    #[cfg(guards)]
    sampler.into_iter().for_each(|sampler| sampler.points.for_guards.skip_if_off());
    let (mark, charge, size) = before.map_or((None, None, 0), |it| (it.mark, it.charge, it.size));
    let (mark, for_profile) = marks::update(sampler, change, mark.map(|mark| (mark, size)));
    let (charge, for_budgets) = charges::update(sampler, change, charge.map(|charge| (charge, size)), free);
    let sample =
        (mark.is_some() || charge.is_some()).then_some(Sample { size: change.size, mark, charge, ticket: None });
    match (change.ticket, sample) {
        (Some(ticket), sample) => live::redeem(change.address, ticket, sample, free),
        (None, Some(sample)) => live::keep(change.address, sample, free),
        (None, None) => {}
    }
    Looks { for_profile, for_budgets }
}

/// Holds the locks across a fork.
pub(crate) fn freeze() {
    sync::freeze(&switch::LOCK);
    live::SAMPLES.freeze();
    marks::freeze();
    charges::freeze();
}

/// # Safety
/// This thread called [`freeze`].
pub(crate) unsafe fn thaw() {
    // SAFETY: the caller's promise.
    unsafe {
        charges::thaw();
        marks::thaw();
        live::SAMPLES.thaw();
        sync::thaw(&switch::LOCK);
    }
}

/// Forgets what the threads that did not come along were doing.
pub(crate) fn after_fork_in_child() {
    marks::after_fork_in_child();
    charges::after_fork_in_child();
}
