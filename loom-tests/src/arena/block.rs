//! A block whose every use loom checks against every other.

use std::ptr::{self, NonNull};

use crate::sync::Cell;

struct Memory {
    contents: Cell<()>,
    next: Cell<*mut u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Block(NonNull<u8>);

impl Block {
    pub(crate) fn several<const COUNT: usize>() -> [Self; COUNT] {
        let new = || Box::new(Memory { contents: Cell::new(()), next: Cell::new(ptr::null_mut()) });
        [(); COUNT].map(|()| Self(NonNull::from(Box::leak(new())).cast()))
    }

    /// `start` came from a block.
    pub(crate) fn at(start: NonNull<u8>) -> Self {
        assert_ne!(start, NonNull::dangling(), "a slot was read that never held a block");
        Self(start)
    }

    pub(crate) fn start(self) -> NonNull<u8> {
        self.0
    }

    fn memory(self) -> &'static Memory {
        // SAFETY: `several` leaked it.
        unsafe { self.0.cast().as_ref() }
    }

    /// Fails the model unless every earlier use happened before this one.
    pub(crate) fn write(self) {
        self.memory().contents.set(());
    }

    pub(crate) fn link(self, next: *mut u8) {
        self.memory().next.set(next);
    }

    pub(crate) fn next(self) -> Option<Self> {
        NonNull::new(self.memory().next.get()).map(Self)
    }
}
