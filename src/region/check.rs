//! The region manager's part of the heap checker.

use super::entry::Kind;
use super::{GRANULE, lookup, pages_of, with_manager};
use crate::heap::Corruption;

/// Checks the free runs, and returns their total length with that of the frontier.
pub(crate) fn check_runs() -> Result<usize, Corruption> {
    with_manager(|manager| {
        for (runs, kind) in [(&manager.dirty, Kind::DIRTY_RUN), (&manager.clean, Kind::CLEAN_RUN)] {
            let mut bytes = 0;
            for run in runs.iter() {
                let fail = |what| Err(Corruption { what, address: run.address() });
                if lookup(run.address()).kind() != kind || lookup(run.end() - GRANULE).kind() != kind {
                    return fail("a run's ends do not say that it is free");
                }
                if lookup(run.end()).kind() == kind {
                    return fail("two runs of one state are adjacent");
                }
                if kind == Kind::DIRTY_RUN && pages_of(run).first_granules_alike() != (true, run.len()) {
                    return fail("a dirty run has a granule with no resident page");
                }
                bytes += run.len();
            }
            if bytes != runs.bytes() {
                return Err(Corruption { what: "the runs' lengths do not add up", address: 0 });
            }
        }
        Ok(manager.dirty.bytes() + manager.clean.bytes() + manager.frontier.bytes())
    })
}
