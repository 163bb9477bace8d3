//! Picks the allocations that are samples.

#[allow(unused_imports)]
pub(crate) use crate::profiler::{Sampler, after_fork_in_child, freeze, thaw};
