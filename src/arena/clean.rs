//! Cleaning an arena, from any thread, while its owner works or sleeps.
//!
//! `loom-tests` compiles this file against a small stand-in for `Back`.

use core::ptr;

use super::Arena;
use super::back::Back;
use super::class::Class;
use super::purge::purge_back;
use crate::region::WORK;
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

/// Whether a sweep has reason to come to an arena.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Need {
    None,
    /// A sweep knows. It may have passed the front already, so a new reason is announced again.
    Known,
    /// `WORK` was raised since a sweep last came to the front.
    Announced,
}

/// Makes sure that a sweep will come to both the front and the back.
#[inline]
pub(super) fn announce(back: &mut Back) {
    if back.need != Need::Announced {
        back.need = Need::Announced;
        WORK.raise();
    }
}

/// One round of taking over closed lists. One runs at a time, and only a round closes another
/// thread's lists, so a fence in it comes after the closing of each list that it takes.
struct Takeover {
    /// The calling thread's arena.
    mine: Option<&'static Arena>,
    /// Whether the heavy fence worked, once it was needed.
    fenced: Option<bool>,
}

/// Cleans each of `arenas`, and returns whether any has work for a later sweep. `mine` is the
/// calling thread's.
///
/// # Safety
/// No other thread is in this function.
pub(crate) unsafe fn clean_arenas<Arenas>(
    arenas: impl Fn() -> Arenas,
    mine: Option<&'static Arena>,
    depth: Depth,
) -> bool
where
    Arenas: Iterator<Item = &'static Arena>,
{
    if depth != Depth::Idle {
        arenas().for_each(|arena| arena.close_front(depth));
    }
    let mut round = Takeover { mine, fenced: None };
    // All fronts first, since they send blocks to any back.
    let fronts = arenas().fold(false, |any, arena| arena.clean_front(depth, &mut round) | any);
    if depth != Depth::Idle {
        // Draining sends envelopes back, to any arena.
        arenas().for_each(|arena| arena.drain_all(depth));
    }
    arenas().fold(fronts, |any, arena| arena.clean_back(depth) | any)
}

pub(super) type Guard = MutexGuard<'static, Back>;

impl Arena {
    /// Locks the back in order to change it.
    #[inline]
    pub(super) fn lock(&self) -> MutexGuard<'_, Back> {
        let mut back = self.back.lock();
        back.active = true;
        announce(&mut back);
        back
    }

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
    fn close_front(&'static self, depth: Depth) {
        if let Some(mut back) = self.lock_to(depth) {
            self.close_lists(&mut back);
        }
    }

    /// Returns whether any list was open.
    fn close_lists(&self, back: &mut Back) -> bool {
        let mut any = false;
        for class in Class::with_lists() {
            let shelf = back.shelves.of(class);
            if shelf.storage.is_open() {
                self.front.list(class.kind()).close(&mut shelf.storage);
                shelf.should_shrink = true;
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
    fn clean_front(&'static self, depth: Depth, round: &mut Takeover) -> bool {
        let Some(mut back) = self.lock_to(depth) else { return true };
        back.need = back.need.min(Need::Known);
        let has_idle_blocks = Class::with_lists().any(|class| {
            let storage = &back.shelves.of(class).storage;
            !storage.is_open() && !self.front.list(class.kind()).held(storage).is_empty()
        });
        if has_idle_blocks {
            let unshared = !back.owned || round.mine.is_some_and(|mine| ptr::eq(mine, self));
            if unshared || *round.fenced.get_or_insert_with(|| MutexGuard::unlocked(&mut back, sync::heavy_fence)) {
                back.need = back.need.max(Need::Known);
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
    fn clean_back(&'static self, depth: Depth) -> bool {
        let Some(mut back) = self.lock_to(depth) else { return true };
        self.drain(&mut back);
        if depth == Depth::Idle && back.need == Need::None {
            return false;
        }
        back.need = Need::None;
        if purge_back(&mut back, depth) {
            back.need = back.need.max(Need::Known);
        }
        back.release_spares();
        back.need != Need::None
    }

    /// Frees all that has been sent here so far.
    fn drain_all(&'static self, depth: Depth) {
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
        back.release_spares();
    }
}
