//! What moving blocks needs of an arena: its fullest pages, and frees that bypass the lists. Any thread may ask.
//!
//! Moving never sleeps on the lock, whose holder may have been stopped.

use core::ptr::NonNull;

use super::back::locate;
use super::class::Class;
use super::front::Slot;
use super::guard::Guard;
use super::slabs::Slab;
use super::{Arena, is_slab, remote};
use crate::region::{self, GRANULE, Granule, Kind, Pages};
use crate::sync;

/// Where a moved block goes: to a slab of its class, or to the tree.
#[derive(Clone, Copy)]
pub(crate) enum Destination {
    Slab(Class),
    Tree { size: usize, align: usize },
}

impl Arena {
    fn try_lock_briefly(&'static self) -> Option<Guard> {
        let mut back = self.try_lock();
        if back.is_none() {
            sync::spin_until(|| {
                back = self.try_lock();
                back.is_some()
            });
        }
        back
    }

    /// The free bytes between the blocks of such a destination.
    pub(crate) fn room_for(&'static self, destination: Destination) -> usize {
        let Some(mut back) = self.try_visit() else { return 0 };
        match destination {
            Destination::Slab(class) => back.slabs.bin(class).free_blocks(class) * class.size(),
            Destination::Tree { .. } => back.tree.span_bytes - back.tree.used_bytes,
        }
    }

    /// Takes a block from among others, without growing. A small one is sealed if its list's blocks are.
    pub(crate) fn fill_hole(&'static self, destination: Destination) -> Option<NonNull<u8>> {
        let mut back = self.try_lock_briefly()?;
        match destination {
            Destination::Slab(class) => back.slabs.take_from_fullest(self, class),
            Destination::Tree { size, align } => back.tree.fill_hole(size, align),
        }
    }

    /// As `fill_hole`, when no new page can be had: from any hole that is resident, after waiting for the lock.
    pub(crate) fn take_at_limit(&'static self, destination: Destination) -> Option<NonNull<u8>> {
        let is_in_use = self.visit().usage().used > 0;
        let mut back = is_in_use.then(|| self.lock())?;
        match destination {
            Destination::Slab(class) => back.slabs.take_at_limit(self, class),
            Destination::Tree { size, align } => back.tree.fill_hole(size, align),
        }
    }

    /// Frees a block of a slab or a tree to its owner, at once unless that is busy.
    ///
    /// # Safety
    /// The caller gives up the block, which is sealed if it is small and its list's blocks are.
    pub(crate) unsafe fn send_home(block: NonNull<u8>) {
        let owner = Self::owning(locate(block).1, block);
        // SAFETY: the caller's promise. The entry is read again, since a slab may be mixed until we hold the lock.
        unsafe {
            let Some(mut back) = owner.try_lock_briefly() else { return remote::send_one(owner, block) };
            let (granule, entry) = locate(block);
            back.free_own(granule, entry, &[Slot::new(block.as_ptr())]);
        }
    }

    /// Whether a block at this address, which may be any, would keep memory alive that is mostly empty.
    pub(crate) fn is_among_holes(address: usize) -> bool {
        let entry = region::lookup(address);
        // SAFETY: an entry's owner is null or an arena, which lives for ever.
        let back = unsafe { entry.owner::<Self>().as_ref::<'static>() }.and_then(|owner| owner.try_visit());
        let Some(mut back) = back.filter(|_| region::lookup(address) == entry) else { return false };
        // SAFETY: the granule stays what its entry says while we hold its owner's lock.
        unsafe {
            match entry.kind() {
                // Only a block that ends soon is worth its copy.
                Kind::TREE | Kind::TREE_HEAD => {
                    let near = address..(address + GRANULE / 2).min((address + 1).next_multiple_of(GRANULE));
                    !Pages::around(near).are_in_use() && back.tree.used_bytes < back.tree.span_bytes / 4 * 3
                }
                kind => is_slab(kind) && back.slabs.is_worth_emptying(Slab::in_granule(Granule::of(address))),
            }
        }
    }
}
