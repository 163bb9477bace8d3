//! How much memory avalloc holds, and the limit on it.
//!
//! `resident` = dirty pages + mapped blocks + arenas. All Relaxed: the counts order nothing.

use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

use super::GRANULE;
use crate::config;
use crate::sync::counters::count_rmw;

/// Growth between two looks for idle memory in other arenas: trades their cost against the peak.
const GROWTH_STEP: usize = 2 << 20;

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

static GREW: CachePadded<AtomicBool> = CachePadded::new(AtomicBool::new(false));

/// Counts `bytes` as resident unless that would pass the limit.
#[must_use]
pub(crate) fn try_charge(bytes: usize) -> bool {
    let Some(limit) = config::limit() else {
        charge(bytes);
        return true;
    };
    // Room for the page map, and for tags that a tree heap writes before it asks.
    let room = limit.saturating_sub(limit / 256 + GRANULE);
    let grow = |resident: usize| resident.checked_add(bytes).filter(|&total| total <= room);
    count_rmw();
    LEDGER.resident.fetch_update(Relaxed, Relaxed, grow).map(|before| note_growth(before, bytes)).is_ok()
}

pub(crate) fn charge(bytes: usize) {
    count_rmw();
    note_growth(LEDGER.resident.fetch_add(bytes, Relaxed), bytes);
}

fn note_growth(before: usize, bytes: usize) {
    let now = before + bytes;
    if now > LEDGER.peak.load(Relaxed) {
        LEDGER.peak.fetch_max(now, Relaxed);
    }
    if before / GROWTH_STEP != now / GROWTH_STEP {
        GREW.store(true, Relaxed);
    }
}

/// Undoes a charge for memory that never came.
pub(crate) fn refund(bytes: usize) {
    LEDGER.resident.fetch_sub(bytes, Relaxed);
}

/// Counts resident bytes that went back to the kernel.
pub(super) fn note_purge(bytes: usize) {
    refund(bytes);
    LEDGER.purges.fetch_add(1, Relaxed);
    LEDGER.purged.fetch_add(bytes, Relaxed);
}

pub(crate) fn note_mapped(bytes: usize) {
    LEDGER.mapped.fetch_add(bytes, Relaxed);
}

pub(super) fn note_unmapped(bytes: usize) {
    LEDGER.mapped.fetch_sub(bytes, Relaxed);
}

/// Whether resident memory grew by a step since this last returned true.
#[inline]
pub(crate) fn take_growth() -> bool {
    GREW.load(Relaxed) && GREW.swap(false, Relaxed)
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
