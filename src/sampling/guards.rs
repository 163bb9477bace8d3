//! Which blocks get guard pages. They are no samples: only their points and the filter are this layer's.

use core::ptr::NonNull;

use super::stream::Stream;
use super::{Sampler, switch};
use crate::config::store;
use crate::profiler::guard::{self, Placed};

/// While guards are off, a thread that samples sees within this many bytes that they are on: trades what they then
/// miss against stops for nothing.
const IDLE_BYTES: usize = 1 << 20;

pub(super) struct Points(pub(super) Stream);

impl Points {
    pub(super) fn skip_if_off(&self) {
        if store::guard_interval().is_none() {
            self.0.skip(IDLE_BYTES);
        }
    }
}

impl Sampler {
    /// Has the next request draw the point afresh.
    pub(crate) fn forget_guard_point(&self) {
        self.points.for_guards.0.stop();
    }

    /// Whether `coming` more bytes would reach the next stop.
    #[inline(always)]
    pub(crate) fn is_near_guard_stop(&self, coming: usize) -> bool {
        self.points.for_guards.0.is_near_stop(coming)
    }

    /// Takes a guarded block for a request that is near the stop, if one is due and can be had.
    /// `coming` of its bytes are yet to be counted.
    #[inline]
    pub(crate) fn guard_if_due(&self, size: usize, align: usize, coming: usize) -> Option<NonNull<u8>> {
        let stream = &self.points.for_guards.0;
        let is_due = match store::guard_interval()? {
            1 => {
                stream.stop();
                true
            }
            interval => {
                stream.count(coming);
                self.with_random(|random| stream.draw(random, interval, usize::MAX)).is_some()
            }
        };
        let filter = switch::filter().filter(|_| is_due && guard::fits(size, align) && !self.is_paused())?;
        let Placed { block, forgotten } = self.paused(|| guard::alloc(size, align))?;
        // It stays in the filter when it is freed, so that a second free takes the slow path too.
        filter.count(block.addr().get(), 1);
        forgotten.into_iter().for_each(|address| filter.count(address, -1));
        Some(block)
    }
}
