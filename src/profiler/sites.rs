//! Each distinct call stack that drew a sample, with its totals.

use std::ops::Range;

use hashbrown::HashTable;

use super::mapped::{Mapped, MappedVec};
use super::sampler::Amount;

/// Bounds the table at about 32 MiB, whatever a recursive program does. Stacks that are new after
/// that are counted together, as one with no frames.
const MOST_FRAMES: usize = 4 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct SiteId(u32);

#[derive(Clone, Copy, Default)]
pub(super) struct Totals {
    pub(super) allocated: Amount,
    pub(super) in_use: Amount,
}

#[derive(Clone)]
struct Site {
    frames: Range<usize>,
    totals: Totals,
}

/// A list of stacks and their totals.
pub(crate) struct Stacks {
    /// Return addresses, innermost first, one stack after another.
    frames: MappedVec<usize>,
    sites: MappedVec<Site>,
}

impl Stacks {
    const fn new() -> Self {
        Self { frames: MappedVec::new_in(Mapped), sites: MappedVec::new_in(Mapped) }
    }

    fn frames(&self, id: SiteId) -> &[usize] {
        &self.frames[self.sites[id.0 as usize].frames.clone()]
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&[usize], Totals)> {
        self.sites.iter().map(|site| (&self.frames[site.frames.clone()], site.totals))
    }
}

pub(super) struct Sites {
    stacks: Stacks,
    index: HashTable<SiteId, Mapped>,
}

impl Sites {
    pub(super) const fn new() -> Self {
        Self { stacks: Stacks::new(), index: HashTable::new_in(Mapped) }
    }

    /// Returns `None` if the kernel has no memory for a new site.
    pub(super) fn find_or_add(&mut self, stack: &[usize]) -> Option<SiteId> {
        let Self { stacks, index } = self;
        let key = hash(stack);
        if let Some(&id) = index.find(key, |&id| stacks.frames(id) == stack) {
            return Some(id);
        }
        let frames = stacks.frames.len()..stacks.frames.len() + stack.len();
        if frames.end > MOST_FRAMES {
            return self.find_or_add(&[]);
        }
        stacks.frames.try_reserve(stack.len()).ok()?;
        stacks.sites.try_reserve(1).ok()?;
        index.try_reserve(1, |&id| hash(stacks.frames(id))).ok()?;

        let id = SiteId(stacks.sites.len() as u32);
        stacks.frames.extend_from_slice(stack);
        stacks.sites.push(Site { frames, totals: Totals::default() });
        index.insert_unique(key, id, |&id| hash(stacks.frames(id)));
        Some(id)
    }

    pub(super) fn totals(&mut self, id: SiteId) -> &mut Totals {
        &mut self.stacks.sites[id.0 as usize].totals
    }

    /// A copy to read outside the lock, or `None` if the kernel has no memory for one.
    pub(super) fn copy(&self) -> Option<Stacks> {
        let mut copy = Stacks::new();
        copy.frames.try_reserve_exact(self.stacks.frames.len()).ok()?;
        copy.sites.try_reserve_exact(self.stacks.sites.len()).ok()?;
        copy.frames.extend_from_slice(&self.stacks.frames);
        copy.sites.extend_from_slice(&self.stacks.sites);
        Some(copy)
    }
}

/// Hashes addresses, which no outsider chooses.
#[inline]
pub(super) fn hash(addresses: &[usize]) -> u64 {
    let mix = |hash: u64, &address: &usize| (hash ^ address as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(32);
    addresses.iter().fold(0, mix)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_table_counts_new_stacks_together_and_still_knows_the_old() {
        let mut sites = Sites::new();
        let mut add = |address| sites.find_or_add(&[address; 128]).unwrap().0;
        let fitting = MOST_FRAMES / 128;
        assert!((0..fitting).all(|address| add(address) as usize == address));
        assert_eq!([add(fitting), add(fitting + 1), add(7)], [fitting as u32, fitting as u32, 7]);
        assert_eq!(sites.copy().unwrap().iter().last().unwrap().0, []);
    }
}
