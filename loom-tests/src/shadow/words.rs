//! The values of atomics.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::ops::Range;

use loom::sync::atomic::{AtomicU64, Ordering, Ordering::Relaxed};
use loom::thread::{self, ThreadId};

use super::{Turns, twins};

/// The atomics that a model's threads may use. A sweep of a vacant arena reads one of each list.
const MOST_WORDS: usize = 144;

std::thread_local! {
    /// What was last stored at each address.
    static NEWEST: RefCell<BTreeMap<usize, u64>> = RefCell::default();
    static STORES_LEFT: Cell<usize> = const { Cell::new(usize::MAX) };
}

pub(super) fn reset() {
    NEWEST.take();
    STORES_LEFT.set(usize::MAX);
}

#[derive(Default)]
struct Twin {
    turns: Turns,
    /// The bits that differ from `first`, since it is made before that is known.
    changes: AtomicU64,
    first: Cell<u64>,
    last_writer: Cell<Option<ThreadId>>,
}

pub(super) struct Twins {
    twins: Vec<Twin>,
    indices: RefCell<BTreeMap<usize, usize>>,
}

impl Twins {
    pub(super) fn new() -> Self {
        Self { twins: (0..MOST_WORDS).map(|_| Twin::default()).collect(), indices: RefCell::default() }
    }
}

/// An atomic, and the value that it was made with.
#[derive(Clone, Copy)]
pub(crate) struct Word {
    pub(crate) address: usize,
    pub(crate) initial: u64,
}

impl Word {
    fn newest(self) -> u64 {
        NEWEST.with_borrow(|newest| newest.get(&self.address).copied().unwrap_or(self.initial))
    }

    fn set_newest(self, value: u64) {
        if let Some(left) = STORES_LEFT.get().checked_sub(1) {
            STORES_LEFT.set(left);
            NEWEST.with_borrow_mut(|newest| newest.insert(self.address, value));
        }
    }

    /// Lets loom run other threads first.
    fn take_turn(self, twins: &super::Twins) -> &Twin {
        let mut indices = twins.words.indices.borrow_mut();
        let next = indices.len();
        let index = *indices.entry(self.address).or_insert(next);
        drop(indices);
        let twin = twins.words.twins.get(index).expect("the model needs more than MOST_WORDS");
        if index == next {
            twin.first.set(self.newest());
        }
        twin.turns.take();
        twins.cells.use_page(self.address);
        twin
    }

    pub(crate) fn load(self, order: Ordering) -> u64 {
        let Some(twins) = twins() else { return self.newest() };
        let twin = self.take_turn(&twins);
        twin.changes.load(order) ^ twin.first.get()
    }

    pub(crate) fn store(self, value: u64, order: Ordering) {
        if let Some(twins) = twins() {
            let (twin, writer) = (self.take_turn(&twins), Some(thread::current().id()));
            let changes = value ^ twin.first.get();
            // loom leaves two threads' stores unordered, and lets a later exchange read the older one.
            let follows_another = twin.last_writer.replace(writer).is_some_and(|last| Some(last) != writer);
            at_once(|| {
                if follows_another { _ = twin.changes.swap(changes, order) } else { twin.changes.store(changes, order) }
            });
        }
        self.set_newest(value);
    }

    /// One read-modify-write, which fails if `change` returns `None`.
    pub(crate) fn update(
        self,
        success: Ordering,
        failure: Ordering,
        change: impl FnOnce(u64) -> Option<u64>,
    ) -> Result<u64, u64> {
        let twins = twins();
        let twin = twins.as_ref().map(|twins| self.take_turn(twins));
        let before = self.newest();
        let after = change(before);
        if let Some(Twin { changes, first, last_writer, .. }) = twin {
            let (expected, new) = after.map_or((!before, before), |after| (before, after));
            let found =
                at_once(|| changes.compare_exchange(expected ^ first.get(), new ^ first.get(), success, failure));
            assert_eq!(found.unwrap_or_else(|found| found) ^ first.get(), before, "an exchange read an old value");
            last_writer.set(after.map_or(last_writer.get(), |_| Some(thread::current().id())));
        }
        after.map(|after| self.set_newest(after)).map(|()| before).ok_or(before)
    }
}

/// Runs an operation that has had its turn, with no other thread before it.
fn at_once<T>(operation: impl FnOnce() -> T) -> T {
    loom::stop_exploring();
    let result = operation();
    loom::explore();
    result
}

/// Zeroes the atomics in pages that started as zeroes.
pub(crate) fn wipe(range: Range<usize>) {
    let changed: Vec<_> = NEWEST.with_borrow(|newest| newest.range(range).map(|(&address, _)| address).collect());
    changed.into_iter().for_each(|address| Word { address, initial: 0 }.store(0, Relaxed));
}

/// Runs `work` as a thread that a fork leaves behind after this many stores to atomics.
pub(crate) fn vanish_after(stores: usize, work: impl FnOnce()) {
    STORES_LEFT.set(stores);
    work();
    STORES_LEFT.set(usize::MAX);
}
