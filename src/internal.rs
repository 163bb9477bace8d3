//! For this project's tests, benchmarks and C library. No part of the API: it changes without notice.

pub use crate::api::{malloc, sizeless};
pub use crate::config::cgroup::set_root as set_cgroup_root;
pub use crate::config::fuzz::{fuzz_cgroup, fuzz_settings};
#[cfg(feature = "__counters")]
pub use crate::sync::counters::{Counters, counters};

/// Checks the whole heap. No other thread may use the allocator meanwhile.
pub fn check_heap() -> Result<(), impl core::error::Error> {
    crate::thread::check_heap()
}

/// Does what the reclaimer does on one tick, and returns whether another has work.
pub fn sweep() -> bool {
    crate::thread::sweep_once()
}
