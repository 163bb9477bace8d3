//! Cleaning an arena, from any thread, while its owner works or sleeps.
//!
//! Long walks give way to a thread that waits for the lock, and system calls happen outside it.

use core::ptr;

use super::back::Back;
use super::class::Class;
use super::slab::Place;
use super::{Arena, announce};
use crate::heap::{FREE_HEAD, FREE_TAIL};
use crate::region::Pages;
use crate::region::pages::UNIT;
use crate::sync::{self, MutexGuard};

/// The steps of its remote queue that one offer of help frees for an arena.
const HELP_STEPS: usize = 256;

/// How much a cleaning gives back.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Depth {
    /// What has not been used since the last cleaning. A busy arena is skipped.
    Idle,
    /// All that is free. A busy arena is skipped: its owner may have been stopped.
    AtHand,
    /// All that is free, after waiting for each arena.
    All,
}

/// One round of taking over closed lists. One runs at a time, and only a round closes another
/// thread's lists, so a fence in it comes after the closing of each list that it takes.
pub(crate) struct Takeover {
    mine: Option<&'static Arena>,
    /// Whether the heavy fence worked, once it was needed.
    fenced: Option<bool>,
}

impl Takeover {
    /// `mine` is the calling thread's arena.
    ///
    /// # Safety
    /// Until the round ends, no other thread runs one, or closes the lists of an arena that another
    /// thread owns. Each arena takes part once.
    pub(crate) unsafe fn new(mine: Option<&'static Arena>) -> Self {
        Self { mine, fenced: None }
    }
}

type Guard = MutexGuard<'static, Back>;

impl Arena {
    fn lock_to(&'static self, depth: Depth) -> Option<Guard> {
        if depth == Depth::All { Some(self.back.lock()) } else { self.back.try_lock() }
    }

    /// Makes the calling thread the owner.
    pub(crate) fn adopt(&self) {
        let mut back = self.lock();
        back.owned = true;
        Class::with_lists().for_each(|class| back.shelves.of(class).sent_home = 0);
    }

    /// Closes the front of an arena whose owner is leaving or gone. Its blocks stay for the next
    /// owner, unless a sweep or an offer of help comes first.
    ///
    /// # Safety
    /// No thread uses the front until the next `adopt`.
    pub(crate) unsafe fn vacate(&'static self) {
        let mut back = self.lock();
        back.owned = false;
        self.close_lists(&mut back);
    }

    /// Sends the owner to its slow paths, so that the next round can take what it leaves unused.
    pub(crate) fn close_front(&'static self, depth: Depth) {
        if let Some(mut back) = self.lock_to(depth) {
            self.close_lists(&mut back);
        }
    }

    /// Returns whether any list was open.
    fn close_lists(&self, back: &mut Back) -> bool {
        let (mut any, owned) = (false, back.owned);
        for class in Class::with_lists() {
            let shelf = back.shelves.of(class);
            if shelf.storage.is_open() {
                self.front.list(class.kind()).close(&mut shelf.storage);
                shelf.was_swept = owned;
                any = true;
            }
        }
        any
    }

    /// # Safety
    /// As for `List::take`, for every closed list.
    unsafe fn take_closed_lists(&'static self, back: &mut Back) {
        for class in Class::with_lists() {
            let storage = &mut back.shelves.of(class).storage;
            if !storage.is_open() {
                // SAFETY: the caller's promise, and the blocks have left the list.
                unsafe {
                    let blocks = self.front.list(class.kind()).take(storage);
                    if !blocks.is_empty() {
                        back.flush(self, class, blocks);
                    }
                }
            }
        }
    }

    /// Frees the blocks of the lists that stayed closed, and closes the others. Returns whether
    /// another round has work here.
    pub(crate) fn clean_front(&'static self, depth: Depth, round: &mut Takeover) -> bool {
        let Some(mut back) = self.lock_to(depth) else { return true };
        let has_idle_blocks = Class::with_lists().any(|class| {
            let storage = &back.shelves.of(class).storage;
            !storage.is_open() && !self.front.list(class.kind()).held(storage).is_empty()
        });
        if has_idle_blocks {
            let unshared = !back.owned || round.mine.is_some_and(|mine| ptr::eq(mine, self));
            if unshared || *round.fenced.get_or_insert_with(|| MutexGuard::unlocked(&mut back, sync::heavy_fence)) {
                back.unswept = true;
                // SAFETY: no other thread owns the lists, or the fence came after their closing.
                unsafe { self.take_closed_lists(&mut back) };
            }
        }
        if !back.owned {
            // SAFETY: `owned` is cleared only with the lists closed. They were emptied above.
            unsafe {
                self.take_closed_lists(&mut back);
                back.shelves.release();
            }
        }
        self.close_lists(&mut back)
    }

    /// Frees what is in the remote queue now, and purges free pages. Returns whether another
    /// cleaning has work here.
    pub(crate) fn clean_back(&'static self, depth: Depth) -> bool {
        let Some(mut back) = self.lock_to(depth) else { return true };
        self.drain(&mut back);
        if depth == Depth::Idle && !back.unswept {
            return false;
        }
        back.unswept = false;
        // Bitmaps last: retiring a slab frees one.
        let mut aged = false;
        for class in Class::with_slabs().skip(1).chain([Class::INTERNAL]) {
            aged |= purge_slabs(&mut back, class, depth);
        }
        back.tree.release_empty();
        aged |= purge_tree(&mut back, depth);
        back.tree.release_empty();
        back.slabs.supply.release_all();
        back.unswept |= aged;
        back.unswept
    }

    /// Frees all that has been sent here so far.
    pub(crate) fn drain_all(&'static self, depth: Depth) {
        if let Some(mut back) = self.lock_to(depth) {
            self.drain(&mut back);
        }
    }

    pub(super) fn drain(&'static self, back: &mut Guard) {
        // The chain in hand, and then the queue.
        for _ in 0..2 {
            back.fetch_arrivals(self);
            while back.arrivals.is_some() {
                announce(back);
                back.unload(self);
                sync::give_way(back);
            }
        }
    }

    /// If the owner has not come since the last offer, moves what it does not use to the region
    /// manager, where other arenas find it. Never waits.
    pub(crate) fn offer_help(&'static self) {
        let Some(mut back) = self.back.try_lock() else { return };
        if core::mem::take(&mut back.active) {
            return;
        }
        if !back.owned {
            announce(&mut back);
            // SAFETY: nobody owns the lists.
            unsafe { self.take_closed_lists(&mut back) };
        }
        for _ in 0..HELP_STEPS {
            back.fetch_arrivals(self);
            if back.arrivals.is_none() || sync::is_wanted(&back) {
                break;
            }
            announce(&mut back);
            back.unload(self);
        }
        back.tree.release_empty();
        back.slabs.supply.release_all();
    }
}

/// Returns whether any page is now waiting to be purged. So does `purge_tree`.
fn purge_slabs(back: &mut Guard, class: Class, depth: Depth) -> bool {
    let mut any_aged = false;
    for _ in 0..back.slabs.bin(class).partial.len() {
        let Some(slab) = back.slabs.withdraw(class) else { break };
        let used = slab.used();
        let mut aged = false;
        for pages in slab.free_pages() {
            // SAFETY: the pages are free, and no block leaves a withdrawn slab.
            unsafe { purge(back, pages, depth) };
            aged |= depth == Depth::Idle && pages.age();
        }
        let changed = aged || slab.used() != used;
        back.slabs.enlist(slab, if changed { Place::Partial } else { Place::Swept });
        any_aged |= changed;
        sync::give_way(back);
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
