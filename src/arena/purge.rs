//! Giving back the free pages inside an arena's slabs and tree blocks.
//!
//! Long walks give way to a thread that waits for the lock, and system calls happen outside it.

use super::back::Back;
use super::class::Class;
use super::clean::{Depth, Guard};
use super::slab::Place;
use crate::heap::{FREE_HEAD, FREE_TAIL};
use crate::region::pages::UNIT;
use crate::region::{GRANULE, Pages};
use crate::sync::{self, MutexGuard};

/// A class is sparse when the holes in its changing slabs, on pages that cannot be purged, exceed
/// both this and that share of its blocks' bytes.
const LEAST_SPARSE: usize = 128 << 10;
const SPARSE_SHARE: usize = 64;
/// An arena compacts nothing until its sparse classes have this much room: less comes and goes in a steady cache.
const LEAST_ROOM: usize = 3 << 20;
/// Either verdict holds for this many sweeps, since compacting hides the sign that it is still needed.
const SPARSE_SWEEPS: u8 = 8;
/// The slow requests that one sweep allows an arena for compacting: trades memory against about 2 ms.
const COMPACTIONS: usize = 1 << 16;

/// Also finds the sparse classes. Returns whether any page is now waiting to be purged, as do its two halves.
pub(super) fn purge_back(back: &mut Guard, depth: Depth) -> bool {
    // Bitmaps last: retiring a slab frees one.
    let mut aged = false;
    for class in Class::with_slabs().skip(1).chain([Class::INTERNAL]) {
        aged |= purge_slabs(back, class, depth);
    }
    // Only sweeps are paced: a program may trim in a loop.
    if depth == Depth::Idle {
        allow_compacting(back);
    }
    back.tree.release_empty();
    purge_tree(back, depth) | aged
}

fn allow_compacting(back: &mut Back) {
    let mut room = 0;
    for class in Class::with_slabs().skip(1).filter(|&class| back.shelves.of(class).sparse_for > 0) {
        let bin = back.slabs.bin(class);
        room += (bin.slabs as usize * GRANULE).saturating_sub(bin.used * class.size());
    }
    renew(&mut back.shelves.sparse_for, room > LEAST_ROOM);
    back.shelves.compactions = if back.shelves.sparse_for > 0 { COMPACTIONS } else { 0 };
}

fn renew(sweeps_left: &mut u8, is_sparse: bool) {
    *sweeps_left = if is_sparse { SPARSE_SWEEPS } else { sweeps_left.saturating_sub(1) };
}

fn purge_slabs(back: &mut Guard, class: Class, depth: Depth) -> bool {
    let (mut any_aged, mut holes) = (false, 0);
    for _ in 0..back.slabs.bin(class).partial.len() {
        let Some(slab) = back.slabs.withdraw(class) else { break };
        let used = slab.used();
        let (mut aged, mut pinned) = (false, GRANULE);
        for pages in slab.free_pages() {
            pinned -= pages.addresses().len();
            // SAFETY: the pages are free, and no block leaves a withdrawn slab.
            unsafe { purge(back, pages, depth) };
            aged |= depth == Depth::Idle && pages.age();
        }
        holes += pinned.saturating_sub(used * class.size());
        let changed = aged || slab.used() != used;
        back.slabs.enlist(slab, if changed { Place::Partial } else { Place::Swept });
        any_aged |= changed;
        sync::give_way(back);
    }
    if class != Class::INTERNAL {
        let used = back.slabs.bin(class).used * class.size();
        renew(&mut back.shelves.of(class).sparse_for, holes > LEAST_SPARSE.max(used / SPARSE_SHARE));
    }
    any_aged
}

fn purge_tree(back: &mut Guard, depth: Depth) -> bool {
    let mut any_aged = false;
    let mut cursor = (UNIT, 0);
    while let Some(free) = back.tree.heap.next_free(cursor) {
        cursor = free.key();
        let start = free.start().addr().get();
        // SAFETY: the heap keeps nothing inside a free block, and hands out none that is claimed.
        unsafe {
            let inside = Pages::within(start + FREE_HEAD..start + free.size() - FREE_TAIL);
            let claimed = inside.first_stretch(depth == Depth::Idle).map(|_| back.tree.heap.claim(free));
            if claimed.is_some() {
                purge(back, inside, depth);
            }
            any_aged |= depth == Depth::Idle && inside.age();
            if let Some(block) = claimed {
                back.tree.put_back(block);
            }
        }
        sync::give_way(back);
    }
    any_aged
}

/// Gives back the idle pages, or all dirty ones, with the lock released during each system call.
///
/// # Safety
/// The pages are this arena's, and stay unused meanwhile.
unsafe fn purge(back: &mut Guard, mut pages: Pages, depth: Depth) {
    while let Some((stretch, rest)) = pages.first_stretch(depth == Depth::Idle) {
        // SAFETY: the caller's promise.
        if MutexGuard::unlocked(back, || unsafe { stretch.discard() }) {
            stretch.note_discarded();
        }
        pages = rest;
    }
}
