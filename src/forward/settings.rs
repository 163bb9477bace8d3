//! The settings. On this platform they steer nothing, and every setter returns `false`.

#[path = "../config/choices.rs"]
mod choices;

use std::time::Duration;

pub use choices::{Reclaimer, Source};

macro_rules! fixed {
    ($get:ident, $set:ident, $kind:ty, $value:expr) => {
        #[doc = concat!("Always `", stringify!($value), "` on this platform.")]
        pub fn $get() -> $kind {
            $value
        }

        /// Changes nothing on this platform, and returns `false`.
        pub fn $set(_: $kind) -> bool {
            false
        }
    };
}

fixed!(purge_delay, set_purge_delay, Option<Duration>, None);
fixed!(reclaimer, set_reclaimer, Reclaimer, Reclaimer::Off);
fixed!(huge_pages, set_huge_pages, bool, false);
fixed!(limit, set_limit, Option<usize>, None);
#[cfg(feature = "profile")]
fixed!(guard_interval, set_guard_interval, Option<usize>, None);
fixed!(stats_at_exit, set_stats_at_exit, bool, false);

/// Always `Source::Mmap` on this platform.
pub fn source() -> Source {
    Source::Mmap
}

/// Changes nothing on this platform, and returns `false`.
///
/// # Safety
/// Nothing is required on this platform.
pub unsafe fn set_source(_: Source) -> bool {
    false
}

/// Always `None` on this platform.
pub fn container_limit() -> Option<usize> {
    None
}

/// Always `true` on this platform.
pub fn uses_system_allocator() -> bool {
    true
}
