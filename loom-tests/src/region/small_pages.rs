//! What the arenas ask of huge pages and huge blocks, on a system that has neither.

use std::ops::Range;

use super::Span;
use crate::policy::Fill;

pub(crate) struct Trial;

impl Trial {
    pub(crate) fn fill(&mut self, _: bool) -> Fill {
        Fill::Unknown
    }

    pub(crate) fn fill_for_growth(&mut self, _: usize) -> Option<Fill> {
        None
    }

    pub(crate) fn take_dense(&mut self, _: usize, _: usize, _: bool) -> Option<Span> {
        None
    }

    pub(crate) fn watch(&mut self, _: Range<usize>, _: bool) {}

    pub(crate) fn before_free(&mut self, _: Range<usize>) {}
}

pub(crate) mod frontier {
    use super::{Range, Span};

    pub(crate) fn take(_: usize) -> Option<Span> {
        None
    }

    pub(crate) fn withdraw(_: Range<usize>) {}
}

pub(crate) mod huge_pages {
    use super::Range;
    pub(crate) use crate::os::memory::pointer;

    pub(crate) fn are_allowed(_: usize) -> bool {
        false
    }

    pub(crate) fn may_be_huge(_: usize) -> bool {
        false
    }

    pub(crate) fn separate(_: Range<usize>) {}

    pub(crate) fn note_small(_: Range<usize>) {}
}

pub(crate) mod huge {
    use std::ptr::NonNull;

    use super::{Fill, Range, Trial};

    #[derive(Clone, Copy)]
    pub(crate) enum Huge {}

    pub(crate) struct New {
        pub(crate) block: NonNull<u8>,
        pub(crate) dirty: Range<usize>,
        pub(crate) is_to_be_filled: bool,
    }

    pub(crate) fn alloc(_: usize, _: usize, _: bool, _: &mut Trial) -> Option<New> {
        None
    }

    impl Huge {
        pub(crate) fn addresses(&self) -> Range<usize> {
            match *self {}
        }

        pub(crate) fn start(self) -> NonNull<u8> {
            match self {}
        }

        pub(crate) fn usable_size(self) -> usize {
            match self {}
        }

        pub(crate) unsafe fn grow(self, _: usize, _: usize) -> Option<Self> {
            match self {}
        }

        pub(crate) unsafe fn back_growth(self, _: usize, _: Fill, _: &mut Trial) {}

        pub(crate) unsafe fn free(self) {}
    }
}
