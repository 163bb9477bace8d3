//! The profiler's side of a sample. `no_marks.rs` stands in without the feature.

use super::stream::Stream;
use super::{Change, Owner, Sampler};
use crate::config::store;
pub(super) use crate::profiler::labels::LabelId as Label;
use crate::profiler::{self, Allocation};
pub(super) use crate::profiler::{Mark, after_fork_in_child, end, freeze, thaw};

pub(super) const NO_LABEL: Label = Label::NONE;

/// While only budgets keep a thread sampling, it sees within this many bytes that the profiler has started: trades
/// what a new profile misses against stops for nothing.
const IDLE_BYTES: usize = 128 << 10;

pub(super) struct Points(Stream);

impl Points {
    pub(super) const fn new() -> Self {
        Self(Stream::new())
    }

    #[inline(always)]
    pub(super) fn count(&self, bytes: usize) -> bool {
        self.0.count(bytes)
    }

    pub(super) fn forget(&self) {
        self.0.skip(0);
    }
}

impl Sampler {
    /// Has the next allocation draw the profiler's point afresh.
    pub(crate) fn forget_point(&self) {
        self.points.for_marks.forget();
    }

    /// The thread's own label, or else its budget's.
    pub(crate) fn label(&self) -> Label {
        match self.owner.get() {
            #[cfg(feature = "budget")]
            Owner { label: Label::NONE, account: Some(account) } => account.label(),
            Owner { label, .. } => label,
        }
    }

    /// Returns the label that the thread had of its own.
    #[inline]
    pub(crate) fn set_label(&self, label: Label) -> Label {
        self.owner.replace(Owner { label, ..self.owner.get() }).label
    }

    /// If the last block is a sample, returns its interval.
    #[inline]
    fn draw_for_profile(&self) -> Option<usize> {
        let stream = &self.points.for_marks.0;
        if !profiler::is_running() {
            stream.skip(IDLE_BYTES);
        }
        let draw = || self.with_random(|random| stream.draw(random, store::profile_interval(), usize::MAX));
        stream.is_at_stop().then(draw)?.filter(|_| !self.is_paused())
    }
}

/// The block's mark, in place of the one that it had `before` at some size, and whether the limits are due a look.
#[inline]
pub(super) fn update(sampler: Option<&Sampler>, change: Change, before: Option<(Mark, usize)>) -> (Option<Mark>, bool) {
    let Some((sampler, interval)) = sampler.and_then(|sampler| Some((sampler, sampler.draw_for_profile()?))) else {
        return (before.and_then(|(mark, size)| profiler::resize(mark, size, change.size)), false);
    };
    let allocation = Allocation::new(change.size, change.added(), interval, sampler.label());
    sampler.paused(|| profiler::record(allocation, before)).map_or((None, false), |(mark, look)| (Some(mark), look))
}
