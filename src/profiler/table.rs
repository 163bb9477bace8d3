//! The samples that are still in use, and the totals that they belong to.

use hashbrown::HashTable;

use super::filter;
use super::mapped::Mapped;
use super::sampler::{Amount, Random, chance};
use super::sites::{SiteId, Sites, Stacks, hash};

/// A sampled block. It counts in its site's `in_use` until it is dropped or resized.
#[derive(Clone, Copy)]
pub(crate) struct Sample {
    size: usize,
    site: SiteId,
    /// Which run of the profiler `site` belongs to.
    run: u32,
}

pub(crate) struct Table {
    run: u32,
    running: bool,
    sites: Sites,
    live: HashTable<(usize, Sample), Mapped>,
    random: Random,
}

impl Table {
    pub(crate) const fn new() -> Self {
        Self { run: 0, running: false, sites: Sites::new(), live: HashTable::new_in(Mapped), random: Random(0) }
    }

    /// Begins a new profile, unless one is running.
    pub(crate) fn start(&mut self, seed: u64) {
        if !self.running {
            *self = Self { run: self.run.wrapping_add(1).max(1), running: true, random: Random(seed), ..Self::new() };
        }
    }

    /// Leaves the totals as they are now.
    pub(crate) fn stop(&mut self) {
        self.running = false;
        for (address, _) in std::mem::replace(&mut self.live, HashTable::new_in(Mapped)) {
            filter::remove(address);
        }
    }

    pub(crate) fn has_run(&self) -> bool {
        self.run > 0
    }

    pub(crate) fn copy(&self) -> Option<Stacks> {
        self.sites.copy()
    }

    /// Records that `stack` drew a sample while it allocated `added` of a block's `size` bytes.
    pub(crate) fn add(&mut self, address: usize, size: usize, added: usize, stack: &[usize]) {
        if let Some(site) = self.running.then(|| self.sites.find_or_add(stack)).flatten() {
            self.sites.totals(site).allocated += Amount::of_sample(added);
            self.insert(address, Sample { size, site, run: self.run });
        }
    }

    /// Frees a sample's address for another block. `end` or `resize` must follow.
    pub(crate) fn lift(&mut self, address: usize) -> Option<Sample> {
        let ((_, sample), _) = self.live.find_entry(hash(&[address]), |&(key, _)| key == address).ok()?.remove();
        filter::remove(address);
        Some(sample)
    }

    /// Returns false if the sample's profile has stopped since it was lifted.
    pub(crate) fn end(&mut self, sample: Sample) -> bool {
        let current = self.running && sample.run == self.run;
        if current {
            self.sites.totals(sample.site).in_use -= Amount::of_sample(sample.size);
        }
        current
    }

    /// A block that shrinks may lose its point with its tail. That keeps the chance of being a
    /// sample what a new block of its size has.
    pub(crate) fn resize(&mut self, sample: Sample, address: usize, size: usize) {
        if self.end(sample) && self.random.fraction() * chance(sample.size) <= chance(size) {
            self.insert(address, Sample { size, ..sample });
        }
    }

    fn insert(&mut self, address: usize, sample: Sample) {
        let rehash = |&(address, _): &(usize, Sample)| hash(&[address]);
        if self.live.try_reserve(1, rehash).is_ok() {
            self.live.insert_unique(hash(&[address]), (address, sample), rehash);
            self.sites.totals(sample.site).in_use += Amount::of_sample(sample.size);
            filter::add(address);
        }
    }
}
