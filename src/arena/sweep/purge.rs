//! Giving back the free pages inside an arena's slabs and tree blocks. It walks those that have changed.
//!
//! The walk gives way to a thread that waits for the lock, and system calls happen outside it.

use super::batch::{Batch, Held};
use crate::arena::guard::Guard;
use crate::arena::slabs::SlabList;
use crate::heap::{FREE_HEAD, FREE_TAIL};
use crate::policy::{Deadline, Depth, SweepRequest};
use crate::region::{Pages, ledger};

/// A walk over one arena, which holds nothing while it is stopped.
pub(super) struct Purge {
    /// The lists of slabs that are done, and the slabs that are left in the next.
    lists_done: usize,
    slabs_left: Option<usize>,
    /// The last free block of the tree that is done.
    tree_key: (usize, usize),
    found: Outcome,
}

/// What became of some free pages.
#[derive(Clone, Copy, Default)]
struct Outcome {
    /// A later sweep may purge some.
    is_waiting: bool,
    /// Some stay for the sake of their huge page.
    is_spared: bool,
    is_purged: bool,
}

impl Outcome {
    fn is_settled(self) -> bool {
        !self.is_waiting && !self.is_spared
    }

    fn add(&mut self, other: Self) {
        self.is_waiting |= other.is_waiting;
        self.is_spared |= other.is_spared;
        self.is_purged |= other.is_purged;
    }
}

impl Purge {
    pub(super) fn new() -> Self {
        Self { lists_done: 0, slabs_left: None, tree_key: (0, 0), found: Outcome::default() }
    }

    /// Works until the deadline. At the end, returns whether any page is waiting for a later sweep.
    pub(super) fn advance(
        &mut self,
        back: &mut Guard,
        request: &mut SweepRequest,
        deadline: &Deadline,
    ) -> Option<bool> {
        let mut batch = Batch::new();
        let is_waiting = loop {
            let in_use = ledger::resident().saturating_sub(ledger::dirty_bytes() + batch.bytes());
            if request.enough > 0 && in_use <= request.enough {
                break Some(true);
            }
            if !self.visit_slab(back, &mut batch, request)
                && !self.visit_free_block(back, &mut batch, request, deadline)
            {
                // A purge may have split the huge page that others were spared for.
                let has_purged = self.found.is_purged && batch.flush(back);
                break Some(self.found.is_waiting || (self.found.is_spared && has_purged));
            }
            back.give_way();
            if deadline.has_passed() {
                break None;
            }
        };
        batch.flush(back);
        back.note_taken();
        if is_waiting == Some(false) && self.found.is_spared {
            back.passed_over = back.free_bytes();
        }
        is_waiting
    }

    /// Returns false once the slabs are done.
    fn visit_slab(&mut self, back: &mut Guard, batch: &mut Batch, request: &mut SweepRequest) -> bool {
        let slab = loop {
            let Some(list) = SlabList::at(self.lists_done) else { return false };
            let left = self.slabs_left.get_or_insert_with(|| back.slabs.len(list));
            if let Some(slab) = (*left > 0).then(|| back.slabs.withdraw(list)).flatten() {
                *left -= 1;
                break slab;
            }
            (self.lists_done, self.slabs_left) = (self.lists_done + 1, None);
        };
        let (used, mut outcome) = (slab.used(), Outcome::default());
        for mut pages in slab.free_pages() {
            while let Some(stretch) = next_stretch(&mut pages, &mut outcome, request) {
                // SAFETY: the pages are free, and no block leaves a withdrawn slab.
                unsafe { batch.add(back, stretch) };
            }
        }
        if outcome.is_purged {
            batch.hold(back, Held::Slab(slab, used as u16), outcome.is_settled());
        } else {
            back.slabs.put_back(slab, outcome.is_settled());
        }
        self.found.add(outcome);
        true
    }

    /// Returns false once the tree is done.
    fn visit_free_block(
        &mut self,
        back: &mut Guard,
        batch: &mut Batch,
        request: &mut SweepRequest,
        deadline: &Deadline,
    ) -> bool {
        let Some(free) = back.tree.heap.next_changed(self.tree_key) else { return false };
        let (start, mut outcome) = (free.start().addr().get(), Outcome::default());
        // SAFETY: the heap keeps nothing inside a free block, and hands out none that is claimed. It has not changed
        // before the block is claimed or settled.
        unsafe {
            let mut inside = Pages::within(start + FREE_HEAD..start + free.size() - FREE_TAIL);
            let (mut claimed, mut is_done) = (None, true);
            while let Some(stretch) = next_stretch(&mut inside, &mut outcome, request) {
                claimed = claimed.or_else(|| Some(back.tree.heap.claim(free)));
                // The next step starts this block again. It must not meet pages that were just marked idle, or refused.
                if batch.add(back, stretch) && !outcome.is_waiting && deadline.has_passed() {
                    is_done = false;
                    break;
                }
            }
            match claimed {
                Some(block) => batch.hold(back, Held::Block(block), is_done && outcome.is_settled()),
                None if outcome.is_settled() => back.tree.heap.settle(free),
                None => {}
            }
            self.tree_key = if is_done { free.key() } else { self.tree_key };
        }
        self.found.add(outcome);
        true
    }
}

/// The next of some free `pages` to give back. It moves past them, and at a timed sweep marks those before them idle.
fn next_stretch(pages: &mut Pages, outcome: &mut Outcome, request: &mut SweepRequest) -> Option<Pages> {
    let is_timed = request.depth == Depth::Idle;
    loop {
        let found = pages.first_stretch(is_timed);
        let passed = found.map_or(*pages, |(stretch, _)| pages.before(stretch));
        outcome.is_waiting |= is_timed && passed.age();
        let stretch;
        (stretch, *pages) = found?;
        if is_timed && request.keep > 0 {
            request.keep = request.keep.saturating_sub(stretch.len());
            outcome.is_waiting = true;
            continue;
        }
        let part = if is_timed { stretch.worth_purging() } else { stretch };
        outcome.is_spared |= part.len() < stretch.len();
        if part.len() > 0 {
            outcome.is_purged = true;
            return Some(part);
        }
    }
}
