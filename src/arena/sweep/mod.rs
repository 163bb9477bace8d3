//! One sweep over the arenas on the work list, from any thread, while their owners work or sleep. It can stop after
//! any piece of work, and go on later on another thread.

mod batch;
mod purge;

use core::ptr;

use super::Arena;
use super::guard::{Activity, Guard};
use super::table::{self, LEFTOVERS, WORK_LIST};
use crate::policy::{Deadline, Depth, SweepRequest, Verdict, is_too_little_to_collect_again};
use crate::sync;
use purge::Purge;

/// What is done to every arena before the next begins.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Pass {
    Close,
    /// Before the backs, since lists hold any arena's blocks.
    TakeLists,
    Drain,
    Purge,
}

fn passes(depth: Depth) -> &'static [Pass] {
    match depth {
        Depth::Holes => &[Pass::Purge],
        Depth::Growth => &[Pass::Close, Pass::TakeLists, Pass::Drain, Pass::Purge],
        Depth::Idle => &[Pass::TakeLists, Pass::Drain, Pass::Purge],
        // Draining sends buffers back, to any arena.
        Depth::Room | Depth::Free | Depth::All => {
            &[Pass::Close, Pass::TakeLists, Pass::Drain, Pass::Drain, Pass::Purge]
        }
    }
}

/// What a sweep found in the arenas.
#[derive(Clone, Copy, Default)]
pub(crate) struct Findings {
    /// The arenas that were on the list.
    pub(crate) listed: usize,
    /// The least that their free bytes have been since the last timed sweep, and what they are, where they are many.
    pub(crate) least_free: usize,
    pub(crate) free: usize,
}

/// Only a sweep closes the lists of a running thread, and it takes from each arena once, before it closes any
/// more there. So its fence comes after the closing of each list that it takes.
pub(crate) struct ArenaSweep {
    /// Its `keep` falls by what the arenas keep.
    pub(crate) request: SweepRequest,
    pub(crate) findings: Findings,
    passes: &'static [Pass],
    /// The least number that this pass has not finished, and how far it has got in that arena.
    next: usize,
    has_fetched: bool,
    purge: Option<Purge>,
    /// Whether the heavy fence worked, once it was needed.
    fenced: Option<bool>,
}

impl ArenaSweep {
    /// No other sweep is in a step.
    pub(crate) fn new(request: SweepRequest) -> Self {
        if request.depth >= Depth::Room {
            for number in LEFTOVERS.members(table::len()) {
                LEFTOVERS.remove(number);
                WORK_LIST.insert(number);
            }
        }
        let (findings, passes) = (Findings::default(), passes(request.depth));
        Self { request, findings, passes, next: 0, has_fetched: false, purge: None, fenced: None }
    }

    /// Whether a later sweep has work.
    pub(crate) fn has_work() -> bool {
        WORK_LIST.next(0, table::len(), true).is_some()
    }

    /// Works until the deadline. Returns whether it is done. `mine` is the calling thread's arena.
    ///
    /// # Safety
    /// No other sweep has advanced since this one was made, nor does meanwhile, and no thread forks.
    pub(crate) unsafe fn advance(&mut self, mine: Option<&'static Arena>, deadline: &Deadline) -> bool {
        while let Some((&pass, later)) = self.passes.split_first() {
            let Some(number) = WORK_LIST.next(self.next, table::len(), true) else {
                (self.passes, self.next) = (later, 0);
                continue;
            };
            if number != self.next {
                (self.next, self.has_fetched, self.purge) = (number, false, None);
            }
            let arena = table::get(number);
            let is_mine = mine.is_some_and(|mine| ptr::eq(mine, arena));
            let is_due = match self.request.depth {
                Depth::Holes => is_mine,
                Depth::Growth => self.is_due_at_growth(pass, arena, is_mine),
                _ => true,
            };
            if is_due && !self.run(pass, arena, is_mine, deadline) {
                return false;
            }
            (self.next, self.has_fetched, self.purge) = (number + 1, false, None);
            if is_due && deadline.has_passed() {
                return false;
            }
        }
        true
    }

    /// Growth leaves busy threads alone, and visits a resting one once. The thread that grows keeps its lists.
    fn is_due_at_growth(&mut self, pass: Pass, arena: &Arena, is_mine: bool) -> bool {
        if is_mine {
            return matches!(pass, Pass::Drain | Pass::Purge);
        }
        if pass == Pass::Close {
            self.findings.listed += 1;
            if arena.is_at(Activity::Busy) {
                arena.set_activity(Activity::Resting);
            } else if arena.is_at(Activity::Resting) || !arena.mailbox.queue.is_empty() {
                arena.set_activity(Activity::Collecting);
            }
        } else if pass == Pass::Drain && arena.is_at(Activity::Collected) && !arena.mailbox.queue.is_empty() {
            arena.set_activity(Activity::Collecting);
        }
        arena.is_at(Activity::Collecting)
    }

    /// Returns false if the deadline came first.
    fn run(&mut self, pass: Pass, arena: &'static Arena, is_mine: bool, deadline: &Deadline) -> bool {
        let back = if self.request.depth == Depth::All { Some(arena.visit()) } else { arena.try_visit() };
        let Some(mut back) = back else { return true };
        match pass {
            Pass::Close if self.request.depth == Depth::Growth => Self::close_for_growth(&mut back),
            Pass::Close => arena.close_lists(&mut back),
            Pass::TakeLists => self.take_lists(&mut back, is_mine),
            Pass::Drain => return self.drain(&mut back, deadline),
            Pass::Purge => return self.purge(back, is_mine, deadline),
        }
        true
    }

    /// A thread that works from its lists, or waits for a core, looks like one that rests. What is taken from it comes
    /// back as growth, which takes from the next. So one that has come back keeps what it has, if that is little.
    #[inline(never)]
    fn close_for_growth(back: &mut Guard) {
        let arena = back.arena();
        back.drain_some(arena);
        let has_come_back = core::mem::replace(&mut back.was_collected, true) && !back.lists.in_use.is_empty();
        if has_come_back && back.arrivals.is_none() && is_too_little_to_collect_again(back.unused_bytes(arena)) {
            back.outbox.send();
            arena.set_activity(Activity::Collected);
        } else {
            arena.close_lists(back);
        }
    }

    /// Frees the blocks of the lists that stayed closed, and at a timed sweep closes the others.
    #[inline(never)]
    fn take_lists(&mut self, back: &mut Guard, is_mine: bool) {
        let arena = back.arena();
        let has_closed_lists = !back.lists.in_use.without(back.lists.open).is_empty();
        if has_closed_lists
            && (is_mine || arena.is_vacant() || *self.fenced.get_or_insert_with(|| back.unlocked(sync::heavy_fence)))
        {
            // SAFETY: no other thread uses the lists, or the fence came after their closing.
            unsafe { arena.take_closed_lists(back) };
        }
        if arena.is_vacant() {
            // SAFETY: the arena is vacant.
            unsafe { arena.release_lists(back) };
        } else if self.request.depth == Depth::Idle {
            arena.close_lists(back);
            let holes = back.slabs.holes.free_bytes();
            back.bypass.renew(self.request.bypassed, holes);
        }
        back.outbox.send();
    }

    /// Frees the chain in hand, and then what the queue holds. Returns false if the deadline came first.
    fn drain(&mut self, back: &mut Guard, deadline: &Deadline) -> bool {
        let arena = back.arena();
        loop {
            if back.arrivals.is_none() && !core::mem::replace(&mut self.has_fetched, true) {
                back.fetch_arrivals(arena);
            }
            if back.arrivals.is_none() {
                back.outbox.send();
                return true;
            }
            back.unload(arena);
            back.give_way();
            if deadline.has_passed() {
                return false;
            }
        }
    }

    /// Returns false if the deadline came first.
    #[inline(never)]
    fn purge(&mut self, mut back: Guard, is_mine: bool, deadline: &Deadline) -> bool {
        let (arena, depth) = (back.arena(), self.request.depth);
        let mut is_waiting = false;
        if self.purge.is_none() {
            match self.judge(&mut back, is_mine) {
                Verdict::Tolerate => {}
                Verdict::Keep => is_waiting = true,
                Verdict::Purge => {
                    back.watch_for_changes();
                    self.purge = Some(Purge::new());
                }
            }
        }
        if let Some(purge) = &mut self.purge {
            let Some(waits) = purge.advance(&mut back, &mut self.request, deadline) else { return false };
            // What was freed while the walk had let go of the lock may lie behind it.
            is_waiting = waits || back.has_changed();
        }
        if depth > Depth::Growth || !is_mine || back.slabs.spares.are_many() {
            back.release_spares();
        }
        if depth <= Depth::Growth {
            if arena.is_at(Activity::Collecting) && !is_waiting {
                arena.set_activity(Activity::Collected);
            }
        } else if !is_waiting {
            self.delist_if_settled(back);
        }
        true
    }

    fn judge(&mut self, back: &mut Guard, is_mine: bool) -> Verdict {
        if self.request.depth > Depth::Growth {
            back.tree.release_empty();
        }
        let usage = back.usage();
        let verdict = if usage.used == 0 { Verdict::Tolerate } else { self.request.judge(usage, is_mine) };
        if self.request.depth == Depth::Idle && usage.free + back.least_free > 0 {
            let least = core::mem::replace(&mut back.least_free, usage.free).min(usage.free);
            if verdict != Verdict::Tolerate {
                self.findings.least_free += least;
                self.findings.free += usage.free;
            }
        }
        if verdict == Verdict::Keep {
            self.request.keep -= usage.free;
        }
        verdict
    }

    fn delist_if_settled(&self, mut back: Guard) {
        // Where the fence is refused, closed lists stay as they are until their thread comes back.
        let lists = if self.fenced == Some(false) { back.lists.open } else { back.lists.in_use };
        let is_vacant = back.arena().is_vacant();
        let has_storage_to_give = is_vacant && back.lists.bytes() > 0;
        if !lists.is_empty() || has_storage_to_give || back.arrivals.is_some() || !back.outbox.is_empty() {
            return;
        }
        let has_leftovers = back.free_bytes() > 0 || !back.lists.in_use.is_empty();
        back.was_collected = false;
        back.delist(has_leftovers);
        if is_vacant && back.holds_nothing() {
            // SAFETY: that is what was just checked.
            unsafe { back.wipe() };
        }
    }
}
