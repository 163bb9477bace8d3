//! The start of the process, the start and end of each thread, and `fork`.
//!
//! Locks are taken in this order: maintenance, the gate, one arena, the region manager, the profiler.

pub(crate) mod aside;
mod fork;
mod startup;
mod threads;

#[cfg(guards)]
pub(crate) use startup::start_guards;
pub(crate) use startup::{answers_probe, arena, ensure_started};
