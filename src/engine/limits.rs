//! Looks at the process's limits as the heap grows, for the profile near one and for the budgets. No lock is held.

#[cfg(feature = "budget")]
pub(crate) use budgets::relieve_pressure;

use super::headroom;
use crate::region::ledger;
use crate::sampling::{Looks, Sampler};
use crate::{config, os};

/// This thread has just allocated `added` bytes.
#[cold]
#[inline(never)]
pub(super) fn look(sampler: &Sampler, looks: Looks, added: usize) {
    // A container is charged for a block only once that is touched, which reused memory has been.
    let growth = ledger::ever_resident();
    let untouched = added.min(growth.wrapping_sub(sampler.growth_seen.replace(growth)));
    let look = || {
        #[cfg(feature = "profile")]
        if looks.for_profile {
            write_profile(0, untouched, added);
        }
        #[cfg(feature = "budget")]
        if let Some(leap) = looks.for_budgets {
            budgets::relieve_after(sampler.account(), budgets::Step { added, refused: 0, untouched, leap });
        }
    };
    unless_paused(sampler, look);
}

/// What this calls in libc may have a wrapper that allocates.
fn unless_paused<T>(sampler: &Sampler, work: impl FnOnce() -> T) -> Option<T> {
    (!sampler.is_paused()).then(|| sampler.paused(|| os::keeping_errno(work)))
}

#[cfg(feature = "profile")]
fn write_profile(refused: usize, untouched: usize, added: usize) {
    use crate::profiler::{self, file};

    if profiler::is_running() && file::has_path() {
        if let Some((mut headroom, _)) = headroom::nearest_with(refused, untouched) {
            // A refusal comes only once all that is free has gone back.
            let free = if refused == 0 { headroom::releasable() } else { 0 };
            headroom.used_bytes = headroom.used_bytes.saturating_sub(free);
            file::write_if_near(headroom, added);
        }
    }
}

/// A request for `size` more bytes has failed, so the program is likely to abort. Tries it again if a budget can make room.
#[cold]
#[inline(never)]
#[cfg_attr(not(feature = "budget"), expect(unused_variables))]
pub(super) fn after_refusal<T>(sampler: &Sampler, size: usize, retry: impl Fn() -> Option<T>) -> Option<T> {
    // A request that could never have fitted says nothing of the heap.
    config::limit().filter(|&limit| size / 2 <= limit)?;
    unless_paused(sampler, || {
        #[cfg(feature = "profile")]
        write_profile(size, size, 0);
        #[cfg(feature = "budget")]
        return budgets::make_room(sampler.account(), size, retry);
        #[cfg(not(feature = "budget"))]
        None
    })?
}

#[cfg(feature = "budget")]
mod budgets {
    use core::sync::atomic::{AtomicU64, Ordering::Relaxed};
    use core::time::Duration;

    use super::headroom;
    use crate::accounts::Ref;
    use crate::accounts::pressure::{self, Look, PATIENCE};
    use crate::config::cgroup;
    use crate::region::ledger;
    use crate::sampling::switch;
    use crate::{os, reclaim};

    /// A trim comes before each stop, and may spare it. If one does so by less than this share of the limit, there is no
    /// other for this long, unless as much is free: both trade a needless stop against emptying every cache again and again.
    const SLIGHT_SHARE: usize = 64;
    const TRIM_PAUSE: Duration = Duration::from_millis(100);
    /// Between the tries of a request that waits for a stopped budget's memory.
    const RETRY_PAUSE: Duration = Duration::from_millis(1);
    /// It goes on for this long once that has stopped counting, since a block comes off its budget before it is freed.
    const FREEING: Duration = Duration::from_millis(200);

    /// In milliseconds. Relaxed: it only paces.
    static NEXT_TRIM: AtomicU64 = AtomicU64::new(0);

    /// The request that leads to a look.
    #[derive(Clone, Copy, Default)]
    pub(super) struct Step {
        pub(super) added: usize,
        /// The parts of it that the heap, and that a container, do not count yet.
        pub(super) refused: usize,
        pub(super) untouched: usize,
        pub(super) leap: usize,
    }

    fn look(Step { added, refused, untouched, leap }: Step) -> Option<Look> {
        let (headroom, coming) = headroom::nearest_with(refused, untouched)?;
        Some(Look { headroom, releasable: headroom::releasable(), added, coming, leap })
    }

    /// Stops the largest budget if the process is near a limit, and returns the look at that if it has one. `current`
    /// is the calling thread's.
    pub(crate) fn relieve_pressure(current: Option<Ref>) -> Option<Look> {
        relieve_after(current, Step::default())
    }

    pub(super) fn relieve_after(current: Option<Ref>, step: Step) -> Option<Look> {
        let Some(first) = look(step) else {
            pressure::note_unlimited();
            return None;
        };
        if first.is_due(current) && first.would_stop() {
            // Only a trim says for certain how much of the heap is free.
            let now = os::coarse_now();
            let slight = first.headroom.limit_bytes / SLIGHT_SHARE;
            let may_trim = first.releasable >= slight || now.as_millis() as u64 >= NEXT_TRIM.load(Relaxed);
            let given_back = may_trim.then(|| reclaim::trim(None));
            // An old reading would still count what has just gone back.
            cgroup::renew_headroom(ledger::resident(), !os::process::has_lost_its_threads());
            let second = look(step)?;
            if second.is_due(current) {
                second.relieve();
                NEXT_TRIM.store(0, Relaxed);
            } else if given_back.is_some_and(|bytes| bytes < slight) {
                NEXT_TRIM.store((now + TRIM_PAUSE).as_millis() as u64, Relaxed);
            }
            return Some(second);
        }
        Some(first)
    }

    /// Stops a budget that holds more than a refused request's `size`, and waits while stopped ones unwind.
    pub(super) fn make_room<T>(current: Option<Ref>, size: usize, retry: impl Fn() -> Option<T>) -> Option<T> {
        if !switch::has_budgets() {
            return None;
        }
        // A request that is larger than any budget is itself what is too large.
        if pressure::largest_use() >= size {
            look(Step { added: size, refused: size, untouched: size, leap: 0 })
                .filter(|look| look.is_due(current))
                .inspect(|look| look.relieve());
        }
        let start = os::coarse_now();
        let mut until = start;
        loop {
            let now = os::coarse_now();
            if pressure::leaving_elsewhere(current) > 0 {
                until = (now + FREEING).min(start + PATIENCE);
            }
            let outcome = retry();
            if outcome.is_some() || now >= until {
                return outcome;
            }
            os::thread::sleep(RETRY_PAUSE);
        }
    }
}
