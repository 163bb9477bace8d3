//! The names of `charges.rs`, for a build without budgets.

use super::{Change, Free, Sampler};

#[derive(Clone, Copy)]
pub(crate) enum Account {}
pub(super) enum Charge {}
pub(super) struct Points;

impl Points {
    pub(super) const fn new() -> Self {
        Self
    }

    #[inline(always)]
    pub(super) fn count(&self, _bytes: usize) -> bool {
        false
    }

    pub(super) fn forget(&self) {}

    pub(super) fn rest(&self) {}
}

#[inline(always)]
pub(super) fn update(
    _: Option<&Sampler>,
    _: Change,
    _before: Option<(Charge, usize)>,
    _: Free,
) -> (Option<Charge>, Option<usize>) {
    (None, None)
}

pub(super) fn end(_: Charge, _size: usize, _: Free) {}

pub(super) fn freeze() {}

pub(super) unsafe fn thaw() {}

pub(super) fn after_fork_in_child() {}
