//! A hash table in a mapping, with linear probing. The caller hashes and compares the values.
//!
//! hashbrown's takes an allocator, but fails to build once any crate turns on allocator-api2's `nightly`.

use super::mapped::{Mapped, MappedVec};

const FIRST_SLOTS: usize = 64;
/// A table halves when it is this many times larger than its contents: trades memory against growing again.
const SHRINK_RATIO: usize = 16;
/// One of this many slots stays as it is, so that contents that come and go cost no system calls.
const KEPT_SLOTS: usize = 512;

/// At most half full, so every probe ends at an empty slot.
pub(crate) struct Hashed<T> {
    /// None, or a power of two of them.
    slots: MappedVec<Option<(u64, T)>>,
    len: usize,
}

impl<T> Hashed<T> {
    pub(crate) const fn new() -> Self {
        Self { slots: MappedVec::new_in(Mapped), len: 0 }
    }

    #[inline]
    fn wrap(&self, index: usize) -> usize {
        index & self.slots.len().wrapping_sub(1)
    }

    #[inline]
    fn position(&self, hash: u64, is_wanted: impl Fn(&T) -> bool) -> Option<usize> {
        let mut at = self.wrap(hash as usize);
        loop {
            match self.slots.get(at)?.as_ref()? {
                (found, value) if *found == hash && is_wanted(value) => return Some(at),
                _ => at = self.wrap(at + 1),
            }
        }
    }

    #[inline]
    pub(crate) fn find(&mut self, hash: u64, is_wanted: impl Fn(&T) -> bool) -> Option<&mut T> {
        let at = self.position(hash, is_wanted)?;
        self.slots[at].as_mut().map(|(_, value)| value)
    }

    /// Adds a value that is not there yet, or gives it back if the kernel has no memory for it.
    #[inline]
    pub(crate) fn insert(&mut self, hash: u64, value: T) -> Result<(), T> {
        if 2 * self.len >= self.slots.len() && self.resize(FIRST_SLOTS.max(2 * self.slots.len())).is_none() {
            return Err(value);
        }
        self.place((hash, value));
        self.len += 1;
        Ok(())
    }

    #[cold]
    fn resize(&mut self, len: usize) -> Option<()> {
        let mut slots = MappedVec::new_in(Mapped);
        slots.try_reserve_exact(len).ok()?;
        slots.resize_with(len, || None);
        std::mem::replace(&mut self.slots, slots).into_iter().flatten().for_each(|entry| self.place(entry));
        Some(())
    }

    #[inline]
    fn place(&mut self, entry: (u64, T)) {
        let mut at = self.wrap(entry.0 as usize);
        while self.slots[at].is_some() {
            at = self.wrap(at + 1);
        }
        self.slots[at] = Some(entry);
    }

    #[inline]
    pub(crate) fn remove(&mut self, hash: u64, is_wanted: impl Fn(&T) -> bool) -> Option<T> {
        let value = self.remove_at(self.position(hash, is_wanted)?);
        self.shrink();
        value
    }

    /// Hands each wanted value to `take`. `is_wanted` may see a value twice.
    pub(crate) fn remove_all(&mut self, mut is_wanted: impl FnMut(&T) -> bool, mut take: impl FnMut(T)) {
        for at in 0..self.slots.len() {
            while self.slots[at].as_ref().is_some_and(|(_, value)| is_wanted(value)) {
                self.remove_at(at).map(&mut take);
            }
        }
        self.shrink();
    }

    #[inline]
    fn remove_at(&mut self, mut hole: usize) -> Option<T> {
        let (_, value) = self.slots[hole].take()?;
        let mut at = self.wrap(hole + 1);
        // Each later entry whose probe would cross the hole moves into it.
        while let Some((hash, _)) = self.slots[at] {
            if self.wrap(at.wrapping_sub(hash as usize)) >= self.wrap(at.wrapping_sub(hole)) {
                self.slots.swap(hole, at);
                hole = at;
            }
            at = self.wrap(at + 1);
        }
        self.len -= 1;
        Some(value)
    }

    #[inline]
    fn shrink(&mut self) {
        if self.slots.len() > KEPT_SLOTS.max(SHRINK_RATIO * self.len) {
            self.resize((4 * self.len).next_power_of_two().max(KEPT_SLOTS));
        }
    }

    #[cfg(any(test, feature = "budget"))]
    pub(crate) fn values(&self) -> impl Iterator<Item = &T> {
        self.slots.iter().flatten().map(|(_, value)| value)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::tables::Random;

    #[test]
    fn it_holds_what_a_set_would_even_when_hashes_collide_and_wrap() {
        let (mut table, mut set, mut random) = (Hashed::new(), BTreeSet::new(), Random(1));
        for round in 0..20_000 {
            let value = (random.fraction() * 300.0) as u64;
            let hash = (value / 3 * 5).wrapping_sub(20);
            assert_eq!(table.find(hash, |&found| found == value).copied(), set.get(&value).copied());
            assert_eq!(table.remove(hash, |&found| found == value), set.take(&value));
            if random.fraction() < 0.5 {
                table.insert(hash, value).unwrap();
                set.insert(value);
            }
            if round % 1000 == 0 {
                table.remove_all(|value| value % 4 != 0, |value| assert!(set.remove(&value)));
                assert!(set.iter().all(|value| value % 4 == 0));
            }
        }
        assert_eq!(table.values().copied().collect::<BTreeSet<_>>(), set);
    }

    #[test]
    fn it_gives_its_memory_back_as_it_empties() {
        let mut table = Hashed::new();
        (0..100_000).for_each(|value| table.insert(value, value).unwrap());
        (0..100_000).rev().for_each(|value| assert_eq!(table.remove(value, |&found| found == value), Some(value)));
        assert_eq!(table.slots.len(), KEPT_SLOTS);
    }
}
