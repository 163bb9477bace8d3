//! Each distinct call stack and label that drew a sample, with its totals.
//!
//! A new peak of the heap only raises a number. A site copies what it had in use at that peak when it next
//! changes, so keeping the heap as it was at its peak costs no pass over the sites.

use std::ops::Range;

use super::estimate::{Amount, Totals};
use super::labels::LabelId;
use crate::tables::hash;
use crate::tables::hashed::Hashed;
use crate::tables::mapped::{Mapped, MappedVec, extend, push};

/// Bounds the table at about 32 MiB of frames, whatever a recursive program does. Stacks that are new
/// after that are counted together for each label, as one with no frames.
const MOST_FRAMES: usize = 4 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct SiteId(u32);

#[derive(Clone)]
struct Site {
    frames: Range<usize>,
    label: LabelId,
    totals: Totals,
    /// The peak that `totals.at_peak` is of. If there has been another, the site has not changed since.
    peak: u64,
}

/// A list of stacks, their labels and their totals.
pub(crate) struct Stacks {
    /// Return addresses, innermost first, one stack after another.
    frames: MappedVec<usize>,
    sites: MappedVec<Site>,
    /// How many peaks there have been.
    peak: u64,
}

impl Stacks {
    const fn new() -> Self {
        Self { frames: MappedVec::new_in(Mapped), sites: MappedVec::new_in(Mapped), peak: 0 }
    }

    fn key(&self, id: SiteId) -> (&[usize], LabelId) {
        let site = &self.sites[id.0 as usize];
        (&self.frames[site.frames.clone()], site.label)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&[usize], LabelId, Totals)> {
        self.sites.iter().map(|site| {
            let at_peak = if site.peak == self.peak { site.totals.at_peak } else { site.totals.in_use };
            (&self.frames[site.frames.clone()], site.label, Totals { at_peak, ..site.totals })
        })
    }

    /// A copy to read outside the lock, or `None` if the kernel has no memory for one.
    pub(crate) fn copy(&self) -> Option<Self> {
        let mut copy = Self { peak: self.peak, ..Self::new() };
        extend(&mut copy.frames, &self.frames)?;
        extend(&mut copy.sites, &self.sites)?;
        Some(copy)
    }
}

pub(super) struct Sites {
    pub(super) stacks: Stacks,
    index: Hashed<SiteId>,
    /// Of all sites together.
    bytes_in_use: f64,
    peak_bytes: f64,
}

impl Sites {
    pub(super) const fn new() -> Self {
        Self { stacks: Stacks::new(), index: Hashed::new(), bytes_in_use: 0.0, peak_bytes: 0.0 }
    }

    /// Returns `None` if the kernel has no memory for a new site.
    pub(super) fn find_or_add(&mut self, stack: &[usize], label: LabelId) -> Option<SiteId> {
        let Self { stacks, index, .. } = self;
        let key = hash(stack.iter().copied().chain([label.index()]));
        if let Some(&mut id) = index.find(key, |&id| stacks.key(id) == (stack, label)) {
            return Some(id);
        }
        let frames = stacks.frames.len()..stacks.frames.len() + stack.len();
        if frames.end > MOST_FRAMES {
            return self.find_or_add(&[], label);
        }
        let id = SiteId(stacks.sites.len() as u32);
        extend(&mut stacks.frames, stack)?;
        push(&mut stacks.sites, Site { frames, label, totals: Totals::default(), peak: stacks.peak })?;
        index.insert(key, id).ok().map(|()| id)
    }

    pub(super) fn label(&self, id: SiteId) -> LabelId {
        self.stacks.key(id).1
    }

    fn totals(&mut self, id: SiteId) -> &mut Totals {
        let site = &mut self.stacks.sites[id.0 as usize];
        if site.peak != self.stacks.peak {
            (site.peak, site.totals.at_peak) = (self.stacks.peak, site.totals.in_use);
        }
        &mut site.totals
    }

    pub(super) fn note_allocated(&mut self, id: SiteId, amount: Amount) {
        self.totals(id).allocated += amount;
    }

    /// Returns whether the heap is at a new peak.
    pub(super) fn hold(&mut self, id: SiteId, amount: Amount) -> bool {
        self.totals(id).in_use += amount;
        self.bytes_in_use += amount.bytes;
        let is_peak = self.bytes_in_use > self.peak_bytes;
        if is_peak {
            self.peak_bytes = self.bytes_in_use;
            self.stacks.peak += 1;
        }
        is_peak
    }

    pub(super) fn release(&mut self, id: SiteId, amount: Amount) {
        self.totals(id).in_use -= amount;
        self.bytes_in_use -= amount.bytes;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tables::Random;

    #[test]
    fn a_full_table_counts_new_stacks_together_and_still_knows_the_old() {
        let mut sites = Sites::new();
        let mut add = |address| sites.find_or_add(&[address; 128], LabelId::NONE).unwrap().0;
        let fitting = MOST_FRAMES / 128;
        assert!((0..fitting).all(|address| add(address) as usize == address));
        assert_eq!([add(fitting), add(fitting + 1), add(7)], [fitting as u32, fitting as u32, 7]);
        assert_eq!(sites.stacks.copy().unwrap().iter().last().unwrap().0, []);
    }

    #[test]
    fn the_peak_is_what_a_copy_at_each_new_peak_would_hold() {
        let (mut sites, mut random) = (Sites::new(), Random(1));
        let mut below = |bound: usize| (random.fraction() * bound as f64) as usize % bound;
        let (mut held, mut in_use, mut at_peak) = (Vec::new(), [0; 8], [0; 8]);
        let ids: Vec<_> = (0..8).map(|site| sites.find_or_add(&[site], LabelId::NONE).unwrap()).collect();
        for _ in 0..5000 {
            if held.is_empty() || below(2) == 0 {
                let (site, size) = (below(8), 100 + below(1000));
                sites.hold(ids[site], Amount::of_sample(size, 1));
                in_use[site] += size;
                held.push((site, size));
            } else {
                let (site, size) = held.swap_remove(below(held.len()));
                sites.release(ids[site], Amount::of_sample(size, 1));
                in_use[site] -= size;
            }
            if in_use.iter().sum::<usize>() > at_peak.iter().sum() {
                at_peak = in_use;
            }
            assert!(sites.stacks.iter().map(|(.., totals)| totals.at_peak.bytes as usize).eq(at_peak));
        }
    }
}
