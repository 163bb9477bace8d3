//! How much memory avalloc holds, and the limit on it.
//!
//! `resident` = dirty pages + mapped blocks + arenas + what is prepaid. All Relaxed: the counts order nothing.

use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

use super::GRANULE;
use crate::policy::runs;
use crate::sync::counters::{count_rmw, count_shared_rmw};
use crate::{config, os};

/// The new memory between two looks at what the heap could do without: trades their cost against the peak.
pub(crate) const GROWTH_STEP: usize = 2 << 20;
/// The last steps of the dirty runs that count as growth. It takes two to see that a thread rests.
const REUSE_STEPS: usize = 3;
/// Without a limit, pages are charged this much at a time, to one of so many stripes. Their product is how far
/// `resident` may be too high, which they trade against a cache line that all threads write.
const PREPAYMENT: usize = 64 << 10;
const STRIPES: usize = 32;

struct Ledger {
    resident: AtomicUsize,
    peak: AtomicUsize,
    mapped: AtomicUsize,
    purges: AtomicUsize,
    purged: AtomicUsize,
}

static LEDGER: CachePadded<Ledger> = CachePadded::new(Ledger {
    resident: AtomicUsize::new(0),
    peak: AtomicUsize::new(0),
    mapped: AtomicUsize::new(0),
    purges: AtomicUsize::new(0),
    purged: AtomicUsize::new(0),
});

static PREPAID: [CachePadded<AtomicUsize>; STRIPES] = [const { CachePadded::new(AtomicUsize::new(0)) }; STRIPES];

static HAS_GROWN: CachePadded<AtomicBool> = CachePadded::new(AtomicBool::new(false));
static REUSE_STEPS_LEFT: AtomicUsize = AtomicUsize::new(0);
/// A copy of the manager's count. A decision is checked under its lock.
static DIRTY_BYTES: CachePadded<AtomicUsize> = CachePadded::new(AtomicUsize::new(0));

/// Counts `bytes` as resident unless that would pass the limit.
#[must_use]
pub(crate) fn try_charge(bytes: usize) -> bool {
    let Some(limit) = config::limit() else {
        charge_prepaid(bytes);
        return true;
    };
    // Room for the page map, and for tags that a tree heap was writing when the limit was set.
    let room = limit.saturating_sub(limit / 256 + GRANULE);
    let grow = |resident: usize| resident.checked_add(bytes).filter(|&total| total <= room);
    count_shared_rmw();
    LEDGER.resident.fetch_update(Relaxed, Relaxed, grow).map(|before| note_growth(before, bytes)).is_ok()
}

fn charge_prepaid(bytes: usize) {
    if bytes >= PREPAYMENT {
        return charge(bytes);
    }
    let stripe = &PREPAID[super::scatter(os::thread::handle(), STRIPES)];
    count_rmw();
    if stripe.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(bytes)).is_err() {
        charge(PREPAYMENT);
        stripe.fetch_add(PREPAYMENT - bytes, Relaxed);
    }
}

/// Takes what is prepaid off `resident`.
pub(crate) fn refund_prepaid() {
    let left = PREPAID.iter().filter(|stripe| stripe.load(Relaxed) > 0).map(|stripe| stripe.swap(0, Relaxed));
    left.for_each(refund);
}

pub(crate) fn charge(bytes: usize) {
    count_shared_rmw();
    note_growth(LEDGER.resident.fetch_add(bytes, Relaxed), bytes);
}

fn note_growth(before: usize, bytes: usize) {
    let now = before + bytes;
    if now > LEDGER.peak.load(Relaxed) {
        LEDGER.peak.fetch_max(now, Relaxed);
    }
    // With what has gone back, so that hovering around one step does not count again and again.
    let ever = now.wrapping_add(purged_bytes());
    if ever % GROWTH_STEP < bytes {
        renew_reuse_steps();
        HAS_GROWN.store(true, Relaxed);
    }
}

/// Counts `bytes` that were taken from the dirty runs. The last of those count as steps of growth, so that what resting
/// threads hold is collected before the heap grows. If it were only after, threads that take turns would add a step
/// to the peak with each round.
pub(super) fn note_reuse(bytes: usize) {
    let step = dirty_bytes() / GROWTH_STEP;
    if step < REUSE_STEPS
        && step < (dirty_bytes() + bytes) / GROWTH_STEP
        && REUSE_STEPS_LEFT.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_ok()
    {
        HAS_GROWN.store(true, Relaxed);
    }
}

/// Has reuse count for a few steps more, since there has been growth, or something to collect.
pub(crate) fn renew_reuse_steps() {
    REUSE_STEPS_LEFT.store(REUSE_STEPS, Relaxed);
}

/// Undoes a charge for memory that never came.
pub(crate) fn refund(bytes: usize) {
    LEDGER.resident.fetch_sub(bytes, Relaxed);
}

/// Counts resident bytes that went back to the kernel.
pub(crate) fn note_purge(bytes: usize) {
    refund(bytes);
    LEDGER.purges.fetch_add(1, Relaxed);
    LEDGER.purged.fetch_add(bytes, Relaxed);
}

pub(super) fn set_dirty_bytes(bytes: usize) {
    DIRTY_BYTES.store(bytes, Relaxed);
}

/// The bytes in free runs that have not been purged. Each of their granules has a resident page, but may have others.
#[inline]
pub(crate) fn dirty_bytes() -> usize {
    DIRTY_BYTES.load(Relaxed)
}

/// The part of `resident` that could go back at once.
#[inline]
pub(crate) fn releasable() -> usize {
    dirty_bytes().min(resident())
}

/// See [`runs::is_tight`].
#[inline]
pub(crate) fn is_tight() -> bool {
    config::limit().is_some_and(|limit| runs::is_tight(resident(), Some(limit)))
}

/// See [`runs::may_round_up`].
pub(crate) fn may_round_up() -> bool {
    runs::may_round_up(resident(), config::limit())
}

/// All the memory that has ever been counted as resident. It wraps.
pub(crate) fn ever_resident() -> usize {
    resident().wrapping_add(purged_bytes())
}

pub(crate) fn note_mapped(bytes: usize) {
    LEDGER.mapped.fetch_add(bytes, Relaxed);
}

pub(crate) fn note_unmapped(bytes: usize) {
    LEDGER.mapped.fetch_sub(bytes, Relaxed);
}

#[inline]
pub(crate) fn has_grown() -> bool {
    HAS_GROWN.load(Relaxed)
}

/// Returns whether the heap has taken another step of new memory since the last call.
pub(crate) fn take_growth() -> bool {
    HAS_GROWN.swap(false, Relaxed)
}

/// Undoes [`take_growth`], so that the next slow path goes on with what that growth began.
pub(crate) fn note_growth_again() {
    HAS_GROWN.store(true, Relaxed);
}

#[inline]
pub(crate) fn resident() -> usize {
    LEDGER.resident.load(Relaxed)
}

pub(crate) fn peak_resident() -> usize {
    LEDGER.peak.load(Relaxed)
}

pub(crate) fn mapped() -> usize {
    LEDGER.mapped.load(Relaxed)
}

/// System calls that gave pages back.
pub(crate) fn purges() -> usize {
    LEDGER.purges.load(Relaxed)
}

pub(crate) fn purged_bytes() -> usize {
    LEDGER.purged.load(Relaxed)
}
