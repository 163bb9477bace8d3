//! The front of an arena: one list for each class, which its owner uses without the lock.

mod list;
mod state;

pub(super) use list::Slot;
pub(super) use state::{ListStates, Transfer};

use super::Arena;
use super::class::LISTS;
use crate::arena::Class;
use crate::region::Kind;
use crate::sync::Ordering::Relaxed;
use crate::sync::{AtomicPtr, AtomicU32};
use list::List;

/// The lists, in the order of their kinds. Valid when all zeroes.
#[repr(C)]
pub(crate) struct Front {
    lists: [List; LISTS],
    /// Whose it is. Relaxed, like the count: only the owner uses them.
    arena: AtomicPtr<Arena>,
    mixed_frees: AtomicU32,
    #[cfg(sampling)]
    pub(crate) sampler: crate::sampling::Sampler,
    /// Whether it is no arena's, and its lists are never opened.
    pub(crate) is_stand_in: bool,
}

impl Front {
    pub(crate) const fn new() -> Self {
        Self {
            lists: [const { List::new() }; LISTS],
            arena: AtomicPtr::new(core::ptr::null_mut()),
            mixed_frees: AtomicU32::new(0),
            #[cfg(sampling)]
            sampler: crate::sampling::Sampler::new(),
            is_stand_in: false,
        }
    }

    pub(crate) const fn stand_in() -> Self {
        Self { is_stand_in: true, ..Self::new() }
    }

    /// The arena of a front that the caller owns. A front that is never opened has none.
    #[inline]
    pub(crate) fn arena(&self) -> Option<&'static Arena> {
        // SAFETY: an arena lives for ever.
        unsafe { self.arena.load(Relaxed).as_ref() }
    }

    pub(super) fn set_arena(&self, arena: &'static Arena) {
        self.arena.store(core::ptr::from_ref(arena).cast_mut(), Relaxed);
    }

    /// Whether a block of a mixed slab, whose size is slow to find, should go past the lists this time. Or it could be
    /// the next one out again and again.
    ///
    /// # Safety
    /// This is the calling thread's front.
    #[inline]
    pub(crate) unsafe fn should_evict_mixed(&self, class: Class, block: *mut u8) -> bool {
        /// Trades how soon a busy class gets rid of such blocks against how long a cache stays in its holes.
        const ONE_IN: u32 = 61;
        let count = self.mixed_frees.load(Relaxed).wrapping_add(1);
        self.mixed_frees.store(count, Relaxed);
        // SAFETY: the caller's promise. Only the list can tell that a block which it holds is being freed again.
        count % ONE_IN == 0 && !unsafe { self.list(class.kind()).has_just_taken(block) }
    }

    /// The list for blocks in a granule of this kind. It is always closed unless that is a slab.
    #[inline(always)]
    pub(crate) fn list(&self, kind: Kind) -> &List {
        // SAFETY: every kind is a multiple of its step, and has a list.
        unsafe { &*self.lists.as_ptr().byte_add(usize::from(kind.0) * (size_of::<List>() / usize::from(Kind::STEP))) }
    }
}
