//! Giving memory back: one step that does the work, and those who call it.
//!
//! `policy` decides what goes and when.

mod inline;
pub(crate) mod reclaimer;
pub(crate) mod step;
mod sweep;
mod timer;

pub(crate) use inline::{Caller, settings_changed, upkeep, upkeep_after};
pub(crate) use step::{check_heap, container_limit, make_room, sweep_once, trim};
