//! The front of an arena: one list for each class, which its owner uses without the lock.

mod list;
mod state;

pub(super) use list::Slot;
pub(super) use state::{ListStates, Transfer};

use super::class::LISTS;
use crate::region::Kind;
use list::List;

/// The lists, in the order of their kinds.
#[repr(C)]
pub(crate) struct Front {
    lists: [List; LISTS],
    #[cfg(sampling)]
    pub(crate) sampler: crate::sampling::Sampler,
    /// Whether it is no arena's, and its lists are never opened.
    pub(crate) is_stand_in: bool,
}

impl Front {
    pub(crate) const fn new() -> Self {
        Self {
            lists: [const { List::new() }; LISTS],
            #[cfg(sampling)]
            sampler: crate::sampling::Sampler::new(),
            is_stand_in: false,
        }
    }

    pub(crate) const fn stand_in() -> Self {
        Self { is_stand_in: true, ..Self::new() }
    }

    /// The list for blocks in a granule of this kind. It is always closed unless that is a slab.
    #[inline(always)]
    pub(crate) fn list(&self, kind: Kind) -> &List {
        // SAFETY: every kind is a multiple of its step, and has a list.
        unsafe { &*self.lists.as_ptr().byte_add(usize::from(kind.0) * (size_of::<List>() / usize::from(Kind::STEP))) }
    }
}
