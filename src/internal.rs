//! For this project's tests, benchmarks and C library. No part of the API: it changes without notice.

#[cfg(can_be_malloc)]
pub use crate::api::malloc;
pub use crate::config::cgroup::set_root as set_cgroup_root;
pub use crate::config::fuzz::{fuzz_cgroup, fuzz_settings};
pub use crate::engine::moving::relocate;
pub use crate::engine::sizeless;
#[cfg(feature = "__counters")]
pub use crate::sync::counters::{Counters, counters};

/// Checks the whole heap. No other thread may use the allocator meanwhile.
pub fn check_heap() -> Result<(), impl core::error::Error> {
    crate::reclaim::check_heap()
}

/// Does what the reclaimer does on one tick, and returns whether another has work.
pub fn sweep() -> bool {
    crate::reclaim::sweep_once()
}

/// Gives the calling thread a label until it is given another.
#[cfg(feature = "profile")]
pub fn set_label(label: crate::profile::Label) {
    label.make_current();
}

/// The addresses of the loaded object that has code at `address`, and that of its `.eh_frame_hdr`.
#[cfg(all(can_be_malloc, feature = "profile"))]
pub fn object_containing(address: usize) -> Option<(core::ops::Range<usize>, usize)> {
    crate::os::profiling::Object::containing(address).map(|object| (object.addresses, object.unwind_index))
}

/// Has the calling thread run under a budget for good.
#[cfg(feature = "budget")]
pub fn set_budget(budget: crate::budget::Budget) {
    crate::api::budget::enter(budget.into_handle());
}
