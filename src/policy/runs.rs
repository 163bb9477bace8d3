//! How many bytes of free runs stay resident.

use core::time::Duration;

use super::{Allowance, Conditions};
use crate::config::DEFAULT_PURGE_DELAY;
use crate::config::cgroup::Pressure;
use crate::os::memory::HUGE_PAGE;

/// The rest of the last huge page stays while it is at most this share of the heap: trades it against a split.
const REST_SHARE: usize = 16;
/// What free runs may add to the peak: this much, or this share of the most that was in use. Both trade the peak
/// against faulting in again what fitted no request for a moment.
const PEAK_FLOOR: usize = 1 << 20;
const PEAK_SHARE: usize = 16;
/// Or this share of the huge blocks that reuse runs, since few long runs fit worse than many short ones.
const PEAK_SHARE_OF_REUSED: usize = 5;
/// What stays beside the allowance where no sweep may come: trades what a sleeping program holds against system calls.
const UNATTENDED_FLOOR: usize = 4 << 20;
/// And between blocks, where a purge takes more calls.
const UNATTENDED_HOLES: usize = 16 << 20;
/// What stays there without being offered to the kernel, beside as much as is live in huge blocks that reuse runs.
const MOST_UNOFFERED: usize = 16 << 20;
/// What is freed beyond the need at the limit, as a share of it: trades page faults against coming back soon.
const ROOM_SHARE: usize = 64;
/// Trades page faults against room for what the container holds beside the heap.
const FULL_PERCENT: usize = 90;
/// Above this share of its limit a heap spends no memory on speed, since that would only be purged and faulted in again.
const TIGHT_PERCENT: usize = 85;
/// Large blocks are rounded up only below this share, since those that were stay so while the heap grows on.
const ROUNDING_PERCENT: usize = 50;
/// Trades what resting threads add to the peak against what growth pays for them.
const GROWTH_PER_ARENA: usize = 16 << 10;

/// The heap outside its free runs.
#[derive(Clone, Copy)]
pub(crate) struct InUse {
    /// Pages that were handed out, and the most that they have been.
    pub(crate) now: usize,
    pub(crate) peak: usize,
    /// The live huge blocks that were cut from dirty runs.
    pub(crate) reused: usize,
    /// The process's, which bounds what the program has written.
    pub(crate) peak_rss: usize,
}

impl InUse {
    /// For a sweep that keeps nothing in proportion.
    pub(crate) const UNKNOWN: Self = Self { now: 0, peak: 0, reused: 0, peak_rss: 0 };

    /// At least what the program has written. Pages that it never touched must earn it nothing.
    pub(crate) fn written(self) -> usize {
        self.now.min(self.peak_rss)
    }
}

/// The idle bytes that a timed sweep leaves, of which `allowance` is left after the arenas.
pub(crate) fn idle_to_keep(in_use: InUse, allowance: usize) -> usize {
    allowance + (in_use.written() / REST_SHARE).min(HUGE_PAGE)
}

/// How far free memory may add to the peak.
pub(crate) fn look_ahead(in_use: InUse) -> usize {
    PEAK_FLOOR.max(in_use.peak.min(in_use.peak_rss) / PEAK_SHARE).max(in_use.reused / PEAK_SHARE_OF_REUSED)
}

/// The bytes that stay after the heap has grown: `resident <= peak in use + look-ahead`.
pub(crate) fn to_keep_at_growth(in_use: InUse) -> usize {
    in_use.peak.saturating_sub(in_use.now) + look_ahead(in_use)
}

/// The bytes that stay as they are freed, where no sweep may ever come.
pub(crate) fn to_keep_unattended(conditions: Conditions, allowance: &Allowance) -> usize {
    match conditions {
        Conditions { delay: Duration::ZERO, .. } => 0,
        Conditions { pressure: Pressure::High | Pressure::Critical, .. } => UNATTENDED_FLOOR,
        // Sweeps honour a longer delay if they come, and otherwise the kernel has the offer.
        Conditions { delay, .. } if delay > DEFAULT_PURGE_DELAY => usize::MAX,
        _ => UNATTENDED_FLOOR + allowance.bytes(),
    }
}

/// The same between an arena's blocks, beside `runs` in free runs.
pub(crate) fn holes_to_keep_unattended(conditions: Conditions, allowance: &Allowance, runs: usize) -> usize {
    to_keep_unattended(conditions, allowance).saturating_sub(runs).saturating_add(UNATTENDED_HOLES)
}

/// The part of that which stays when no request has just freed it.
pub(crate) fn without_floor(keep: usize) -> usize {
    keep.saturating_sub(UNATTENDED_FLOOR)
}

/// How many of those the kernel is not offered.
pub(crate) fn to_keep_unoffered(reused: usize) -> usize {
    MOST_UNOFFERED + reused
}

/// Whether a heap is so near its container's limit that all free memory must go.
pub(crate) fn fills(resident: usize, limit: usize) -> bool {
    resident > limit / 100 * FULL_PERCENT
}

/// Whether a heap is too near its limit for huge pages, and for large blocks that are longer than was asked.
pub(crate) fn is_tight(resident: usize, limit: Option<usize>) -> bool {
    limit.is_some_and(|limit| resident > limit / 100 * TIGHT_PERCENT)
}

/// Whether large blocks may be rounded up to their class, by a quarter at worst, so that they serve each other's requests.
pub(crate) fn may_round_up(resident: usize, limit: Option<usize>) -> bool {
    limit.is_none_or(|limit| resident <= limit / 100 * ROUNDING_PERCENT)
}

/// The growth after which a look at this many arenas is a small part of its cost.
pub(crate) fn growth_that_pays_for(arenas: usize) -> usize {
    arenas * GROWTH_PER_ARENA
}

/// What to bring the heap down to, for a request of `wanted` bytes that `limit` has refused.
pub(crate) fn level_for_room(limit: usize, wanted: usize) -> usize {
    limit.saturating_sub(wanted + limit / ROOM_SHARE)
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: usize = 1 << 20;

    #[test]
    fn untouched_blocks_earn_no_free_memory() {
        let in_use = InUse { now: 16_000 * MIB, peak: 16_000 * MIB, reused: 0, peak_rss: 8 * MIB };
        assert!(idle_to_keep(in_use, 0) <= MIB && to_keep_at_growth(in_use) <= MIB);
    }

    #[test]
    fn below_its_peak_a_heap_keeps_what_it_had_and_at_it_only_the_look_ahead() {
        let at = |now| InUse { now, peak: 320 * MIB, reused: 0, peak_rss: 400 * MIB };
        assert_eq!([100 * MIB, 320 * MIB].map(|now| now + to_keep_at_growth(at(now))), [340 * MIB; 2]);
    }
}
