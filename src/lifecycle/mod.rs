//! The start of the process, the start and end of each thread, and `fork`.
//!
//! `fork::before` takes the locks in the order in which they nest.

pub(crate) mod aside;
mod fork;
mod startup;
mod threads;

#[cfg(guards)]
pub(crate) use startup::start_guards;
pub(crate) use startup::{answers_probe, arena, ensure_started};
