//! The page policy: how much free memory stays, and how far huge pages may run ahead of the program.
//!
//! It only decides. Times and byte counts are passed in, and the layers above do the work. docs/memory.md
//! states the promises that these parts keep.
//!
//! | Part | Decides |
//! |---|---|
//! | [`Conditions`] | when a sweep is due, and which threads are calm enough to do without their lists |
//! | [`Allowance`] | how much idle memory stays, because the program keeps coming back for it |
//! | [`SweepRequest`] | whether an arena's free pages are worth a walk |
//! | [`runs`] | how much of the free runs stays: at a sweep, at the peak, and where no sweep may come |
//! | [`Credit`] | how much may be backed by huge pages before the program is seen to fill it |
//! | [`Deadline`] | how long one step of giving back may take |

mod allowance;
mod credit;
mod deadline;
pub(crate) mod runs;
mod sweep;

use core::time::Duration;

pub(crate) use allowance::Allowance;
pub(crate) use credit::{Credit, Fill, LEAST_DENSE_HEAP, is_fit_for_huge_pages};
pub(crate) use deadline::Deadline;
pub(crate) use sweep::{ArenaUse, Depth, SweepRequest, Verdict, WORTH_SPLITTING, is_too_little_to_collect_again};

use crate::config::cgroup::Pressure;

/// The time between looks at the clock and the container lies in this range, whatever the purge delay.
const TICKS: (Duration, Duration) = (Duration::from_millis(10), Duration::from_millis(500));
/// The sweeps in one purge delay. Memory that is freed just after one goes at the second from then.
const SWEEPS_PER_DELAY: u32 = 2;
/// The same in a container that is filling: trades page faults against room for the next burst.
const SWEEPS_PER_DELAY_UNDER_PRESSURE: u32 = 16;
/// A thread that makes fewer small requests than this, beside many holes, does without its lists: trades under 2% of a
/// core against holes that never merge.
const CALM_REQUESTS_PER_MILLISECOND: u32 = 64;

/// What the settings and the container ask for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Conditions {
    pub(crate) delay: Duration,
    /// Whether the user set the delay, which then means just what it says.
    pub(crate) delay_is_chosen: bool,
    pub(crate) pressure: Pressure,
}

impl Conditions {
    /// The time between sweeps.
    fn period(self) -> Duration {
        self.delay / if self.pressure == Pressure::Low { SWEEPS_PER_DELAY } else { SWEEPS_PER_DELAY_UNDER_PRESSURE }
    }

    /// The time until the next look. Under a long delay, most looks are only at the container.
    pub(crate) fn tick(self) -> Duration {
        self.period().clamp(TICKS.0, TICKS.1)
    }

    /// The sweep that a look calls for, this long after the last one.
    pub(crate) fn due(self, since: Duration) -> Option<Depth> {
        if self.pressure == Pressure::Critical {
            return Some(Depth::Free);
        }
        (self.period() <= self.tick() || since >= self.period()).then_some(Depth::Idle)
    }

    /// The most requests that a calm thread makes from one look to the next.
    pub(crate) fn calm_requests(self) -> u32 {
        self.tick().as_millis() as u32 * CALM_REQUESTS_PER_MILLISECOND
    }

    /// The idle bytes that a timed sweep may keep.
    pub(crate) fn keeps(self, allowance: &Allowance) -> usize {
        if self.delay_is_chosen || self.pressure != Pressure::Low { 0 } else { allowance.bytes() }
    }
}
