//! loom's atomics and fences, with every order of their uses explored.
//!
//! loom tries another schedule only where an operation conflicts with the last one on the same
//! atomic, so a thread's own load hides another's from its next store. And a fence conflicts with
//! nothing. So each operation here first takes a turn, which conflicts with every other turn.

use std::ops::Deref;

use loom::sync::atomic::{self, Ordering, Ordering::Relaxed};

#[derive(Default)]
pub(crate) struct Turns(atomic::AtomicBool);

impl Turns {
    /// The exchange always fails, so it orders no memory.
    fn take(&self) {
        let _ = self.0.compare_exchange(true, true, Relaxed, Relaxed);
    }
}

#[derive(Default)]
pub(crate) struct Explored<Atomic>(Atomic, Turns);

pub(crate) type AtomicPtr<T> = Explored<atomic::AtomicPtr<T>>;
pub(crate) type AtomicUsize = Explored<atomic::AtomicUsize>;

impl<Atomic> Explored<Atomic> {
    pub(crate) fn new<Value>(value: Value) -> Self
    where
        Atomic: From<Value>,
    {
        Self(value.into(), Turns::default())
    }
}

impl<Atomic> Deref for Explored<Atomic> {
    type Target = Atomic;

    fn deref(&self) -> &Atomic {
        self.1.take();
        &self.0
    }
}

loom::lazy_static! {
    pub(crate) static ref FENCES: Turns = Turns::default();
}

pub(crate) fn fence(order: Ordering) {
    FENCES.take();
    atomic::fence(order);
}
