//! What steers the allocator: the settings, the environment that gives them, and the container.
//!
//! All of it runs inside `malloc`, so nothing here allocates, waits or panics.

pub(crate) mod cgroup;
mod choices;
mod environment;
pub mod fuzz;
mod parse;
mod path;
pub(crate) mod store;

pub use choices::{Reclaimer, Source};
pub(crate) use environment::load_environment;
pub(crate) use store::{
    Allocator, DEFAULT_PURGE_DELAY, allocator, huge_pages, limit, purge_delay, purge_delay_is_chosen, reclaimer,
    source, source_is_chosen, stats_at_exit,
};
