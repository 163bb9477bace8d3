//! One sweep: over the arenas, and then over the free runs that they have fed.

use crate::arena::ArenaSweep;
use crate::policy::runs::{self, InUse};
use crate::policy::{Deadline, Depth, SweepRequest};
use crate::region::{frontier, ledger, purge};
use crate::thread::current;

pub(super) struct Sweep {
    pub(super) arenas: ArenaSweep,
    /// The size of a request that the kernel refused, if there was one.
    pub(super) wanted: Option<usize>,
    in_use: InUse,
    phase: Phase,
    /// The least and the most that the free runs have been since the last timed sweep.
    pub(super) range_of_runs: (usize, usize),
    /// Whether the runs have work for a later sweep.
    has_work: bool,
}

enum Phase {
    /// The cheapest way to make room.
    RunsFirst,
    Arenas,
    /// Until `keep` bytes are left, or `most` have gone.
    Runs {
        keep: usize,
        most: usize,
    },
    AddressSpace {
        least_hole: usize,
    },
}

impl Sweep {
    pub(super) fn new(request: SweepRequest, in_use: InUse, wanted: Option<usize>) -> Self {
        let phase = if request.depth == Depth::Room { Phase::RunsFirst } else { Phase::Arenas };
        Self { arenas: ArenaSweep::new(request), wanted, in_use, phase, range_of_runs: (0, 0), has_work: false }
    }

    pub(super) fn depth(&self) -> Depth {
        self.arenas.request.depth
    }

    /// Works until the deadline. At the end, returns whether a later sweep has work.
    ///
    /// # Safety
    /// As for `ArenaSweep::advance`.
    pub(super) unsafe fn advance(&mut self, deadline: &Deadline) -> Option<bool> {
        let request = self.arenas.request;
        loop {
            match &mut self.phase {
                Phase::RunsFirst => {
                    purge::purge_runs(runs_within(request.enough), &mut { usize::MAX }, deadline).then_some(())?;
                    if ledger::resident() <= request.enough {
                        return Some(true);
                    }
                    self.phase = Phase::Arenas;
                }
                Phase::Arenas => {
                    // SAFETY: the caller's promise.
                    unsafe { self.arenas.advance(current(), deadline) }.then_some(())?;
                    self.phase = self.plan_runs();
                }
                Phase::Runs { keep, most } => {
                    purge::purge_runs(*keep, most, deadline).then_some(())?;
                    let holes = (request.depth == Depth::All).then(|| purge::begin_unmapping(self.wanted)).flatten();
                    let Some(least_hole) = holes else { break };
                    self.phase = Phase::AddressSpace { least_hole };
                }
                Phase::AddressSpace { least_hole } => {
                    purge::unmap_runs(*least_hole, deadline).then_some(())?;
                    break;
                }
            }
        }
        Some(self.has_work || ledger::dirty_bytes() > runs::idle_to_keep(self.in_use, 0) || ArenaSweep::has_work())
    }

    #[inline(never)]
    fn plan_runs(&mut self) -> Phase {
        let SweepRequest { depth, keep, enough, .. } = self.arenas.request;
        match depth {
            Depth::Holes | Depth::Growth => Phase::Runs { keep: usize::MAX, most: 0 },
            Depth::Idle => {
                self.has_work = frontier::close_if_idle();
                self.range_of_runs = purge::take_range_of_dirty_bytes();
                // What was freed since the last sweep waits for the next.
                Phase::Runs {
                    keep: 0,
                    most: self.range_of_runs.0.saturating_sub(runs::idle_to_keep(self.in_use, keep)),
                }
            }
            Depth::Room | Depth::Free | Depth::All => {
                frontier::close();
                Phase::Runs { keep: keep.max(runs_within(enough)), most: ledger::dirty_bytes() }
            }
        }
    }
}

/// The free runs that may stay in a heap of `resident` bytes. Those that stay may be the ones whose pages are all resident.
fn runs_within(resident: usize) -> usize {
    resident.saturating_sub(ledger::resident().saturating_sub(ledger::dirty_bytes()))
}
