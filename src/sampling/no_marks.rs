//! The names of `marks.rs`, for a build without the profiler.

use super::{Change, Sampler};

#[derive(Clone, Copy)]
pub(crate) struct Label;
pub(super) enum Mark {}
pub(super) struct Points;

pub(super) const NO_LABEL: Label = Label;

impl Points {
    pub(super) const fn new() -> Self {
        Self
    }

    #[inline(always)]
    pub(super) fn count(&self, _bytes: usize) -> bool {
        false
    }

    pub(super) fn forget(&self) {}
}

#[inline(always)]
pub(super) fn update(_: Option<&Sampler>, _: Change, _before: Option<(Mark, usize)>) -> (Option<Mark>, bool) {
    (None, false)
}

pub(super) fn end(_: Mark, _size: usize) {}

pub(super) fn freeze() {}

pub(super) unsafe fn thaw() {}

pub(super) fn after_fork_in_child() {}
