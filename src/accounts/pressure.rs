//! Stops the largest account when the process nears its own limit, or its container's.
//!
//! After a stop, the next waits until the process has taken a good part of the room that was left, or until the
//! patience with the first has run out.

use core::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use core::time::Duration;

pub(crate) use super::shedding::PATIENCE;
use super::shedding::{Review, winnable};
use super::{Ref, Verdict};
use crate::os;
use crate::stats::Headroom;

/// The share of the limit from which accounts are stopped: trades room to unwind in against memory that stays unused.
const NEAR_PERCENT: usize = 80;
/// The share that the next step of a doubling collection may reach. It needs no room to unwind in: it is still to come.
const LEAP_PERCENT: usize = 95;
/// The next account is stopped once this share of the room has gone too: trades a needless stop against a late one.
const GRACE_SHARE: usize = 3;
/// Nothing is stopped while all accounts together would win less than this share of the room: they are not what fills
/// the process, and would only fail one after another.
const WORTHWHILE_SHARE: usize = 4;
/// The pause after a review that stopped nothing: trades how soon a change is seen against passes over the roster.
const PAUSE: Duration = Duration::from_millis(100);
/// A request for this share of the limit gets a review without waiting. It is about the first grace.
const LARGE_STEP_SHARE: usize = 16;
/// Looks publish the process's use when it has changed by this share of the limit, so that they seldom share a write.
const PUBLISHED_SHARE: usize = 256;

/// The use, and the time in milliseconds, from which there is a new review. The first is zero while memory is not short.
/// All Relaxed: they only pace reviews, which decide under the roster's locks.
static NEXT_USE: AtomicUsize = AtomicUsize::new(0);
static NEXT_TIME: AtomicU64 = AtomicU64::new(0);
static LAST_USED: AtomicUsize = AtomicUsize::new(0);

/// What the process used at about the last look.
pub(super) fn last_used() -> usize {
    LAST_USED.load(Relaxed)
}

/// The process has no limit.
pub(crate) fn note_unlimited() {
    if last_used() != 0 {
        LAST_USED.store(0, Relaxed);
    }
}

/// One look at the process.
#[derive(Clone, Copy)]
pub(crate) struct Look {
    /// With free memory counted as used, so that no stop comes late.
    pub(crate) headroom: Headroom,
    /// About how much of that is free.
    pub(crate) releasable: usize,
    /// The size of the request that has led to this look.
    pub(crate) added: usize,
    /// The part of its use that the system has yet to see.
    pub(crate) coming: usize,
    /// What the next step of a doubling collection would add.
    pub(crate) leap: usize,
}

impl Look {
    /// The most that the process may use with nothing stopped.
    fn enough(self) -> usize {
        let percent = self.headroom.limit_bytes / 100;
        (percent * NEAR_PERCENT).min((percent * LEAP_PERCENT).saturating_sub(self.leap))
    }

    fn excess(self) -> usize {
        self.headroom.used_bytes.saturating_sub(self.enough())
    }

    fn with_grace(self) -> usize {
        self.headroom.used_bytes + self.headroom.available_bytes() / GRACE_SHARE
    }

    /// Whether `bytes` more would fit, and stop nothing unless they are for an exempt account.
    pub(crate) fn has_room_for(self, bytes: usize, is_exempt: bool) -> bool {
        let used = self.headroom.used_bytes.saturating_sub(self.releasable);
        let room = self.headroom.limit_bytes.saturating_sub(used);
        if is_exempt {
            bytes <= room
        } else {
            used.saturating_add(bytes) <= self.enough() || bytes < room / WORTHWHILE_SHARE
        }
    }

    /// Whether it is time for a review. `current` is the account that the looking thread runs under.
    #[inline]
    pub(crate) fn is_due(self, current: Option<Ref>) -> bool {
        let (Headroom { used_bytes, limit_bytes }, next_use) = (self.headroom, NEXT_USE.load(Relaxed));
        let seen = used_bytes.saturating_sub(self.coming + self.releasable);
        if self.excess() > 0 || next_use != 0 || seen.abs_diff(last_used()) > limit_bytes / PUBLISHED_SHARE {
            LAST_USED.store(seen, Relaxed);
        }
        if self.excess() == 0 {
            if next_use != 0 {
                NEXT_USE.store(0, Relaxed);
            }
            return false;
        }
        if next_use != 0 && is_under_a_stop(current) {
            // What an account takes before it notices its stop is no reason to stop another.
            NEXT_USE.fetch_max(self.with_grace(), Relaxed);
        }
        self.has_waited()
    }

    fn has_waited(self) -> bool {
        // A leap is foreseen by one look alone, and a large step may be the first since the last review's reason went.
        self.leap > 0
            || self.added >= self.headroom.limit_bytes / LARGE_STEP_SHARE
            || self.headroom.used_bytes > NEXT_USE.load(Relaxed)
            || os::coarse_now().as_millis() as u64 >= NEXT_TIME.load(Relaxed)
    }

    fn wait(self, until: Duration) {
        NEXT_USE.store(self.with_grace(), Relaxed);
        NEXT_TIME.store(until.as_millis() as u64, Relaxed);
    }

    /// The account to stop next. If `is_urgent`, those that are stopped already have not been enough.
    fn victim(self, review: &Review, is_urgent: bool) -> Option<Ref> {
        let leaving = review.count(None, true);
        let (largest, total) = review.largest(None).filter(|_| is_urgent || self.excess() > leaving)?;
        let is_worthwhile = total >= self.headroom.available_bytes() / WORTHWHILE_SHARE;
        is_worthwhile.then(|| review.choose(largest, |parent| winnable(parent) / 2))
    }

    fn is_urgent(self) -> bool {
        (1..self.headroom.used_bytes).contains(&NEXT_USE.load(Relaxed))
    }

    /// Whether [`Self::relieve`] would stop an account. The caller holds no lock.
    #[cold]
    pub(crate) fn would_stop(self) -> bool {
        let review = Review::begin();
        self.has_waited()
            && (self.victim(&review, self.is_urgent()).is_some() || {
                self.wait(review.now + PAUSE);
                false
            })
    }

    /// Stops the largest accounts, until they hold what the process is over by. The caller holds no lock.
    #[cold]
    pub(crate) fn relieve(self) {
        let review = Review::begin();
        // Another thread may have come first.
        if !self.has_waited() {
            return;
        }
        let Headroom { used_bytes: used, limit_bytes: limit } = self.headroom;
        // Later looks know neither what was coming, nor that a table which has doubled was about to free its old block.
        let enough = self.enough().saturating_sub(self.coming + if self.leap > 0 { self.added / 2 } else { 0 });
        let verdict = Verdict { exceeded: None, used, limit, enough, ..Verdict::default() };
        let (mut is_urgent, mut pause) = (self.is_urgent(), PAUSE);
        while let Some(victim) = self.victim(&review, is_urgent) {
            review.stop(victim, verdict);
            (is_urgent, pause) = (false, PATIENCE);
        }
        self.wait(review.now + pause);
    }
}

/// What the largest account that could be stopped uses.
#[cold]
pub(crate) fn largest_use() -> usize {
    let review = Review::begin();
    review.count(None, true);
    review.largest(None).map_or(0, |(largest, _)| winnable(largest))
}

/// What stopped accounts are still expected to free, unless `current` is one of them: it cannot while its thread waits.
#[cold]
pub(crate) fn leaving_elsewhere(current: Option<Ref>) -> usize {
    if is_under_a_stop(current) { 0 } else { Review::begin().count(None, true) }
}

fn is_under_a_stop(current: Option<Ref>) -> bool {
    current.is_some_and(|account| account.chain().any(|account| account.is_stopped()))
}
