//! What `budget` asks of the allocator. On this platform no block is charged, so no budget is ever exceeded.

use std::sync::Arc;
use std::task::Waker;

use crate::budget::Exceeded;
use crate::per_thread::{Zeroable, per_thread};

struct Account {
    name: Box<str>,
    limit: usize,
    /// The least limit of this account and those above it.
    tightest_limit: usize,
}

#[derive(Clone)]
pub(crate) struct Handle(Arc<Account>);

/// What `Arc::into_raw` made of a handle, or null.
#[derive(Clone, Copy)]
struct Raw(*const Account);

// SAFETY: zeroes are a null pointer.
unsafe impl Zeroable for Raw {}

per_thread!(static CURRENT_BUDGET: Raw);

impl Handle {
    pub(crate) fn new(name: &str, limit: usize, parent: Option<&Self>) -> Self {
        let tightest_limit = parent.map_or(limit, |parent| parent.0.tightest_limit.min(limit));
        Self(Arc::new(Account { name: name.into(), limit, tightest_limit }))
    }

    pub(crate) fn current() -> Option<Self> {
        let current = replace(None);
        replace(current.clone());
        current
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub(crate) fn name(&self) -> &str {
        &self.0.name
    }

    pub(crate) fn limit(&self) -> usize {
        self.0.limit
    }

    pub(crate) fn used(&self) -> usize {
        0
    }

    pub(crate) fn peak(&self) -> usize {
        0
    }

    pub(crate) fn exempt(&self) {}

    pub(crate) fn would_fit(&self, bytes: usize) -> bool {
        bytes <= self.0.tightest_limit
    }

    pub(crate) fn stops(&self) -> usize {
        0
    }

    pub(crate) fn standing_error(&self) -> Option<Exceeded> {
        None
    }

    pub(crate) fn latest_error(&self) -> Option<Exceeded> {
        None
    }

    pub(crate) unsafe fn wait(&self, _key: usize, _stops: usize, _: &Waker) -> bool {
        true
    }
}

fn replace(handle: Option<Handle>) -> Option<Handle> {
    let Raw(before) = CURRENT_BUDGET.replace(Raw(handle.map_or(std::ptr::null(), |it| Arc::into_raw(it.0))));
    // SAFETY: an earlier call put it there, and nothing else takes it out.
    (!before.is_null()).then(|| Handle(unsafe { Arc::from_raw(before) }))
}

pub(crate) struct Outer(Option<Handle>);

pub(crate) fn enter(handle: Handle) -> Outer {
    Outer(replace(Some(handle)))
}

pub(crate) fn exit(outer: Outer) -> Option<Handle> {
    replace(outer.0)
}

pub(crate) fn check() -> Result<(), Exceeded> {
    Ok(())
}

pub(crate) fn leave(_key: usize) {}

pub(crate) fn deliver() {}

pub(crate) fn ensure_watcher() {}
