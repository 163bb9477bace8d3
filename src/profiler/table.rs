//! The running profile: what each sample adds to the totals, and takes off again.

use std::num::NonZeroU32;

use super::estimate::Amount;
use super::labels::LabelId;
use super::sites::{SiteId, Sites, Stacks};
use crate::tables::Random;
use crate::tables::mapped::{Mapped, MappedVec};

/// The limits get a look at each new peak, and after this many samples' worth of bytes, since memory outside the heap
/// may grow too: trades how late that is seen against the cost of a sample.
const SAMPLES_PER_LOOK: usize = 16;

/// A block that has just drawn a sample.
#[derive(Clone, Copy)]
pub(crate) struct Allocation {
    /// What the whole block stands for, and the part of it that was just allocated.
    whole: Amount,
    added: Amount,
    interval: usize,
    label: LabelId,
}

impl Allocation {
    #[inline]
    pub(crate) fn new(size: usize, added: usize, interval: usize, label: LabelId) -> Self {
        let whole = Amount::of_sample(size, interval);
        let added = if added == size { whole } else { Amount::of_sample(added, interval) };
        Self { whole, added, interval, label }
    }
}

/// Where a sampled block counts: in its site's `in_use`, until it is freed or resized.
#[derive(Clone, Copy)]
pub(crate) struct Mark {
    interval: usize,
    site: SiteId,
    /// Which run of the profiler `site` belongs to.
    run: NonZeroU32,
}

impl Mark {
    /// What a block of this size stands for. This calls libm, so it is not for under the lock.
    pub(super) fn amount(self, size: usize) -> Amount {
        Amount::of_sample(size, self.interval)
    }
}

pub(crate) struct Table {
    run: Option<NonZeroU32>,
    running: bool,
    bytes_since_look: usize,
    sites: Sites,
    random: Random,
    /// The path that code has set for the profile's file, if it is not empty.
    pub(super) path: MappedVec<u8>,
}

impl Table {
    pub(super) const fn new() -> Self {
        let path = MappedVec::new_in(Mapped);
        Self { run: None, running: false, bytes_since_look: 0, sites: Sites::new(), random: Random(0), path }
    }

    pub(super) fn set_running(&mut self, running: bool, seed: u64) {
        if running && !self.running {
            self.run = self.run.and_then(|run| run.checked_add(1)).or(Some(NonZeroU32::MIN));
            (self.sites, self.random) = (Sites::new(), Random(seed));
        }
        self.running = running;
    }

    /// `None` if the profiler has never run.
    pub(crate) fn stacks(&self) -> Option<&Stacks> {
        self.run.map(|_| &self.sites.stacks)
    }

    /// Records a sample. A block that was one `before` keeps its label. Returns its mark, and whether the limits are
    /// due a look.
    pub(super) fn add(
        &mut self,
        allocation: Allocation,
        stack: &[usize],
        before: Option<(Mark, Amount)>,
    ) -> Option<(Mark, bool)> {
        let Allocation { whole, added, interval, label } = allocation;
        let before = before.filter(|&(mark, amount)| self.end(mark, amount));
        let label = before.map_or(label, |(mark, _)| self.sites.label(mark.site));
        let run = self.run.filter(|_| self.running)?;
        let site = self.sites.find_or_add(stack, label)?;
        self.sites.note_allocated(site, added);
        self.bytes_since_look = self.bytes_since_look.saturating_add(added.bytes as usize);
        let is_due = self.sites.hold(site, whole) || self.bytes_since_look / SAMPLES_PER_LOOK >= interval;
        if is_due {
            self.bytes_since_look = 0;
        }
        Some((Mark { interval, site, run }, is_due))
    }

    /// Returns false if the sample's profile has stopped.
    pub(super) fn end(&mut self, mark: Mark, amount: Amount) -> bool {
        let current = self.running && Some(mark.run) == self.run;
        if current {
            self.sites.release(mark.site, amount);
        }
        current
    }

    /// Returns whether the block is still a sample. One that shrinks may lose its point with its tail. That keeps the
    /// chance of being a sample what a new block of its size has.
    pub(super) fn resize(&mut self, mark: Mark, before: Amount, after: Amount) -> bool {
        let stays = self.end(mark, before) && self.random.fraction() * after.objects <= before.objects;
        if stays {
            self.sites.hold(mark.site, after);
        }
        stays
    }
}
