//! An arena changes hands: its owner, and the blocks in its lists.

use core::ptr::NonNull;

use super::back::Back;
use super::class::Class;
use super::guard::Guard;
use super::table::{self, VACANT};
use super::{Arena, Body};
use crate::os::memory;
use crate::region::ledger;

/// What the ledger counts for a body. Only a busy thread touches more.
const BODY_CHARGE: usize = 8 << 10;

impl Arena {
    /// Whether no thread uses the front. Under the lock it stays so, since a new owner takes that first.
    pub(super) fn is_vacant(&self) -> bool {
        VACANT.contains(self.number())
    }

    /// Makes the calling thread the owner, unless the limit has no room for the body.
    ///
    /// # Safety
    /// The caller has just made the arena, or taken it out of `VACANT`.
    pub(crate) unsafe fn adopt(&'static self) -> bool {
        let mut back = self.lock();
        back.is_charged = back.is_charged || ledger::try_charge(BODY_CHARGE);
        // An owner that a fork left behind had no chance to.
        self.close_lists(&mut back);
        back.first_blocks.greet_owner();
        self.front.set_arena(self);
        back.is_charged
    }

    /// Closes the front of an arena whose owner is leaving or gone, and offers it to the next thread. Its blocks
    /// stay for that, unless a sweep comes first.
    ///
    /// # Safety
    /// The caller was the owner or speaks for a dead one, and no longer uses the front.
    pub(crate) unsafe fn vacate(&'static self) {
        let mut back = self.lock();
        self.close_lists(&mut back);
        back.outbox.send();
        // Under the lock, so that the sweep that takes it off the work list knows.
        VACANT.insert(self.number());
    }

    /// Sends the owner to its slow path at its next call.
    ///
    /// # Safety
    /// The caller is the owner.
    pub(crate) unsafe fn close_front(&'static self) {
        self.close_lists(&mut self.lock());
    }

    pub(super) fn close_lists(&self, back: &mut Back) {
        for class in back.lists.open {
            back.lists.close(self.front, class);
            back.lists.of(class).should_shrink = true;
        }
    }

    /// Empties the closed lists. Their classes start afresh, since the thread has stopped using them.
    ///
    /// # Safety
    /// As for `List::take`, for every closed list.
    pub(super) unsafe fn take_closed_lists(&'static self, back: &mut Back) {
        for class in back.lists.in_use.without(back.lists.open) {
            back.lists.in_use.remove(class);
            // SAFETY: the caller's promise.
            unsafe { self.take_closed_list(back, class) };
            back.start_afresh(class);
        }
    }

    /// # Safety
    /// As for `List::take`.
    #[inline]
    pub(super) unsafe fn take_closed_list(&'static self, back: &mut Back, class: Class) {
        // SAFETY: the list may be taken, and its blocks have then left it.
        unsafe {
            let blocks = self.front.list(class.kind()).take(&mut back.lists.of(class).storage);
            back.flush(self, class, blocks);
        }
    }

    /// Empties every list, and gives their storage back.
    ///
    /// # Safety
    /// The arena is vacant.
    pub(super) unsafe fn release_lists(&'static self, back: &mut Back) {
        if back.lists.bytes() == 0 {
            return;
        }
        self.close_lists(back);
        // A push may have slipped into a list as it was taken.
        for class in Class::with_lists() {
            if !back.lists.held(self.front, class).is_empty() {
                back.lists.in_use.insert(class);
            }
        }
        // SAFETY: nobody uses the lists, which are closed, and then empty.
        unsafe {
            self.take_closed_lists(back);
            back.lists.release();
        }
    }
}

impl Guard {
    /// Gives back the body of an arena that has no owner and holds nothing, and unlocks it.
    ///
    /// # Safety
    /// It is so, and it is off the work list.
    pub(super) unsafe fn wipe(mut self) {
        self.tree.trial.fill(false);
        self.slabs.spares.trial.fill(false);
        let was_charged = core::mem::take(&mut self.is_charged);
        let (body, len) = (NonNull::<Body>::from(self.arena().body).cast(), table::body_len());
        // SAFETY: the pages are the body's alone, and zeroes describe the arena as well as what they replace.
        let _ = len % memory::page_size() == 0 && unsafe { memory::discard(body, len) };
        if was_charged {
            ledger::refund(BODY_CHARGE);
        }
    }
}
