//! Exact counts of one thread's requests, for `measure`.

use crate::per_thread::{Zeroable, per_thread};

/// What one thread asked of the allocator during [`measure`](crate::measure()).
///
/// Bytes are those requested, before any rounding. A request that fails counts nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Usage {
    /// Blocks allocated, and `reallocations`.
    pub allocations: u64,
    /// Blocks freed, whenever and wherever they were allocated, and `reallocations`.
    pub frees: u64,
    /// Calls of `realloc`. Each also counts as a free of the old size and an allocation of the new, in one
    /// step, whether or not the block moved.
    pub reallocations: u64,
    /// The sum of the sizes of the `allocations`.
    pub allocated_bytes: u64,
    /// The sum of the sizes of the `frees`.
    pub freed_bytes: u64,
    /// The most by which `allocated_bytes` was ever ahead of `freed_bytes`.
    pub peak_bytes: u64,
}

impl Usage {
    const NONE: Self =
        Self { allocations: 0, frees: 0, reallocations: 0, allocated_bytes: 0, freed_bytes: 0, peak_bytes: 0 };

    /// These counts, and then `later`. The sums wrap, since the allocator must not panic.
    fn then(self, later: Self) -> Self {
        let held = self.allocated_bytes.wrapping_sub(self.freed_bytes) as i64;
        Self {
            allocations: self.allocations.wrapping_add(later.allocations),
            frees: self.frees.wrapping_add(later.frees),
            reallocations: self.reallocations.wrapping_add(later.reallocations),
            allocated_bytes: self.allocated_bytes.wrapping_add(later.allocated_bytes),
            freed_bytes: self.freed_bytes.wrapping_add(later.freed_bytes),
            peak_bytes: self.peak_bytes.max(later.peak_bytes.saturating_add_signed(held)),
        }
    }
}

// SAFETY: every field is a number.
unsafe impl Zeroable for Usage {}

per_thread! {
    /// The innermost scope's counts.
    static COUNTS: Usage;
}

/// Counts from zero while it lives, and then adds its counts to those of the scope around it.
pub(crate) struct Scope {
    outer: Usage,
}

impl Scope {
    pub(crate) fn begin() -> Self {
        Self { outer: COUNTS.replace(Usage::NONE) }
    }

    pub(crate) fn so_far(&self) -> Usage {
        COUNTS.get()
    }

    /// Starts again from zero.
    pub(crate) fn forget(&self) {
        COUNTS.set(Usage::NONE);
    }
}

impl Drop for Scope {
    fn drop(&mut self) {
        COUNTS.update(|inner| self.outer.then(inner));
    }
}

fn count(step: Usage) {
    let peak_bytes = step.allocated_bytes.saturating_sub(step.freed_bytes);
    COUNTS.update(|counts| counts.then(Usage { peak_bytes, ..step }));
}

pub(crate) fn count_alloc(size: usize) {
    count(Usage { allocations: 1, allocated_bytes: size as u64, ..Usage::NONE });
}

pub(crate) fn count_free(size: usize) {
    count(Usage { frees: 1, freed_bytes: size as u64, ..Usage::NONE });
}

pub(crate) fn count_realloc(size: usize, new_size: usize) {
    let (freed_bytes, allocated_bytes) = (size as u64, new_size as u64);
    count(Usage { allocations: 1, frees: 1, reallocations: 1, allocated_bytes, freed_bytes, peak_bytes: 0 });
}
