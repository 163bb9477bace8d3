//! What a sweep is told.

#[path = "../../src/policy/deadline.rs"]
mod deadline;
#[path = "../../src/policy/sweep.rs"]
mod sweep;

pub(crate) use deadline::Deadline;
pub(crate) use sweep::{ArenaUse, Depth, SweepRequest, Verdict, WORTH_SPLITTING, is_too_little_to_collect_again};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Fill {
    Unknown,
    Filled,
    Sparse,
}
