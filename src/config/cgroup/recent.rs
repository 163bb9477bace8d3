//! The last reading of the container's headroom, for any thread to use without a lock.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::Duration;

use crate::stats::Headroom;

/// A reading serves this long, or until the heap has changed by this share of the limit: both trade its
/// error against reading two files.
const LIFE: Duration = Duration::from_millis(100);
const DRIFT_SHARE: usize = 64;
/// Both figures fit one word in these units, up to 16 TiB. A cgroup counts whole pages.
const PRECISION: usize = 4096;

/// Changes under the watcher's lock.
pub(super) struct Recent {
    /// The limit above the usage, or zero if there is no limit.
    figures: AtomicU64,
    resident: AtomicUsize,
    /// In milliseconds, or zero before the first reading. Release and Acquire: it publishes the others.
    expires: AtomicU64,
}

impl Recent {
    pub(super) const fn new() -> Self {
        Self { figures: AtomicU64::new(0), resident: AtomicUsize::new(0), expires: AtomicU64::new(0) }
    }

    pub(super) fn is_known(&self) -> bool {
        self.expires.load(Acquire) != 0
    }

    #[inline]
    pub(super) fn is_fresh(&self, now: Duration, resident: usize) -> bool {
        let has_drifted =
            |last: Headroom| resident.abs_diff(self.resident.load(Relaxed)) > last.limit_bytes / DRIFT_SHARE;
        (now.as_millis() as u64) < self.expires.load(Acquire) && !self.get().is_some_and(has_drifted)
    }

    #[inline]
    pub(super) fn get(&self) -> Option<Headroom> {
        let figures = self.figures.load(Relaxed);
        let [limit_bytes, used_bytes] = [figures >> 32, figures].map(|units| units as u32 as usize * PRECISION);
        (limit_bytes > 0).then_some(Headroom { limit_bytes, used_bytes })
    }

    pub(super) fn set(&self, headroom: Option<Headroom>, now: Duration, resident: usize) {
        let units = |bytes: usize| bytes.div_ceil(PRECISION).min(u32::MAX as usize) as u64;
        self.figures.store(headroom.map_or(0, |it| (units(it.limit_bytes) << 32) | units(it.used_bytes)), Relaxed);
        self.resident.store(resident, Relaxed);
        self.expires.store((now + LIFE).as_millis() as u64, Release);
    }

    pub(super) fn forget(&self) {
        self.expires.store(0, Release);
    }
}
