//! What lock-free lookups see: for each granule, what it holds and whose it is.

use core::ptr::{self, NonNull};

use crate::sync::AtomicPtr;
use crate::sync::Ordering::{Acquire, Release};

/// What a granule holds. Values step by [`Kind::STEP`]; arenas name those from `FIRST_SLAB` up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Kind(pub(crate) u16);

impl Kind {
    /// Lets `free` reach a class list from the kind with one scaled address.
    pub(crate) const STEP: u16 = 4;
    /// Not ours, or inside a span whose two ends say what it is.
    pub(crate) const NONE: Self = Self(0);
    /// An end of a span that is taken, but starts no block.
    pub(crate) const TAKEN: Self = Self(Self::STEP);
    /// An end of a free run whose pages may be resident.
    pub(crate) const DIRTY_RUN: Self = Self(2 * Self::STEP);
    /// An end of a free run that is fresh or purged.
    pub(crate) const CLEAN_RUN: Self = Self(3 * Self::STEP);
    /// The start of a span that is one block.
    pub(crate) const HUGE: Self = Self(4 * Self::STEP);
    /// The start of a block that is a mapping of its own.
    pub(crate) const MAPPING: Self = Self(5 * Self::STEP);
    /// The first granule of a span in a tree heap.
    pub(crate) const TREE_HEAD: Self = Self(6 * Self::STEP);
    /// Any other granule of such a span.
    pub(crate) const TREE: Self = Self(7 * Self::STEP);
    /// A slab that holds blocks of any size.
    pub(crate) const MIXED: Self = Self(8 * Self::STEP);
    pub(crate) const FIRST_SLAB: Self = Self(9 * Self::STEP);
}

/// No address has the bits from here up.
const KIND_SHIFT: u32 = 48;

/// A kind above its owner's address.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Entry(*mut ());

impl Entry {
    pub(crate) const NONE: Self = Self::unowned(Kind::NONE);
    pub(crate) const TAKEN: Self = Self::unowned(Kind::TAKEN);

    pub(crate) const fn unowned(kind: Kind) -> Self {
        Self(ptr::without_provenance_mut((kind.0 as usize) << KIND_SHIFT))
    }

    pub(crate) fn owned<Owner>(kind: Kind, owner: NonNull<Owner>) -> Self {
        Self(owner.as_ptr().map_addr(|address| address | (kind.0 as usize) << KIND_SHIFT).cast())
    }

    #[inline(always)]
    pub(crate) fn kind(self) -> Kind {
        Kind((self.0.addr() >> KIND_SHIFT) as u16)
    }

    #[inline]
    pub(crate) fn owner<Owner>(self) -> *const Owner {
        self.0.map_addr(|address| address % (1 << KIND_SHIFT)).cast()
    }
}

/// Where an entry is published. All zeroes is `Entry::NONE`.
#[derive(Default)]
pub(crate) struct EntryCell(AtomicPtr<()>);

impl EntryCell {
    #[inline(always)]
    pub(crate) fn get(&self) -> Entry {
        // Acquire: pairs with `publish`, so that the span's descriptor is seen whole.
        Entry(self.0.load(Acquire))
    }

    #[inline]
    pub(crate) fn publish(&self, entry: Entry) {
        // Release: pairs with `get`.
        self.0.store(entry.0, Release);
    }
}
