//! What a sweep is asked to do, and which arenas' free pages it therefore walks.

use crate::os::memory::HUGE_PAGE;

/// The idle bytes for which a timed sweep splits a huge page: trades them against the program's TLB misses.
pub(crate) const WORTH_SPLITTING: usize = HUGE_PAGE / 8;
/// An arena is walked once this share of its use has been freed since the last walk. So walks cost what changed.
const CHANGE_SHARE: usize = 16;
/// Holes up to this share of an arena's use may add to the peak, since a steady churn leaves as many.
const CHURN_SHARE: usize = 3;
/// What growth leaves with a thread that keeps coming back: trades the peak against trips to the shared lock.
const KEPT_BY_ACTIVE_THREAD: usize = 1 << 20;

/// Whether growth leaves this much unused memory with a thread that has come back since it last took some.
pub(crate) fn is_too_little_to_collect_again(unused: usize) -> bool {
    unused <= KEPT_BY_ACTIVE_THREAD
}

/// How much a sweep gives back. Each depth includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Depth {
    /// A thread has freed much where no sweep may come: the holes of its own arena, if they are too many.
    Holes,
    /// The heap grows: what resting threads hold moves to where others can use it.
    Growth,
    /// What has not been used since the last sweep of this depth.
    Idle,
    /// What is free, until there is enough room.
    Room,
    /// All that is free. A busy arena is skipped: its owner may have been stopped.
    Free,
    /// All that is free, after waiting for each arena.
    All,
}

#[derive(Clone, Copy)]
pub(crate) struct SweepRequest {
    pub(crate) depth: Depth,
    /// The free bytes that may stay: the allowance, or at `Growth` the look-ahead.
    pub(crate) keep: usize,
    /// Purging stops once no more than this is resident.
    pub(crate) enough: usize,
    /// The process's, which bounds what the program has written.
    pub(crate) peak_rss: usize,
    /// After a timed sweep, the requests that an arena with many holes serves past its lists.
    pub(crate) bypassed: u32,
}

/// One arena's slabs and tree.
#[derive(Clone, Copy)]
pub(crate) struct ArenaUse {
    pub(crate) used: usize,
    /// What has been freed there, and neither purged nor taken again.
    pub(crate) free: usize,
    /// The part of that which the last walk chose to leave.
    pub(crate) passed_over: usize,
}

/// What becomes of an arena's free pages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// They are too few for this sweep.
    Tolerate,
    /// They count against the allowance.
    Keep,
    Purge,
}

impl SweepRequest {
    /// For all that is free.
    pub(crate) const fn whole(depth: Depth) -> Self {
        Self { depth, keep: 0, enough: 0, peak_rss: 0, bypassed: 0 }
    }

    /// `is_mine` says that the arena is that of the thread which sweeps. The look-ahead is for that one alone.
    pub(crate) fn judge(&self, arena: ArenaUse, is_mine: bool) -> Verdict {
        let (written, changed) = (arena.used.min(self.peak_rss), arena.free.saturating_sub(arena.passed_over));
        let look_ahead = if is_mine { self.keep } else { 0 };
        match self.depth {
            Depth::Holes | Depth::Growth if changed <= look_ahead.saturating_add(written / CHURN_SHARE) => {
                Verdict::Tolerate
            }
            Depth::Idle if changed <= written / CHANGE_SHARE => Verdict::Tolerate,
            Depth::Idle if arena.free <= self.keep => Verdict::Keep,
            _ => Verdict::Purge,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: usize = 1 << 20;

    fn timed(keep: usize, peak_rss: usize, used: usize, free: usize, passed_over: usize) -> Verdict {
        SweepRequest { keep, peak_rss, ..SweepRequest::whole(Depth::Idle) }
            .judge(ArenaUse { used, free, passed_over }, false)
    }

    #[test]
    fn a_trickle_does_not_have_old_holes_walked_again() {
        assert_eq!(timed(0, usize::MAX, 500 * MIB, 100 * MIB, 0), Verdict::Purge);
        assert_eq!(timed(0, usize::MAX, 500 * MIB, 101 * MIB, 100 * MIB), Verdict::Tolerate);
    }

    #[test]
    fn only_the_allowance_and_what_was_written_let_free_pages_stay() {
        assert_eq!(timed(100 * MIB, usize::MAX, 10 * MIB, 100 * MIB, 0), Verdict::Keep);
        assert_eq!(timed(0, 100 * MIB, 16_000 * MIB, 100 * MIB, 0), Verdict::Purge);
        let one_page = ArenaUse { used: 500 * MIB, free: 4096, passed_over: 4096 };
        assert_eq!(SweepRequest::whole(Depth::All).judge(one_page, false), Verdict::Purge);
    }
}
