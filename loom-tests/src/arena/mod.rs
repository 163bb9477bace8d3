//! An arena of one size class, around the shipped list, remote queue and cleaning.

mod back;
mod block;
#[path = "../../../src/arena/clean.rs"]
mod clean;
#[path = "../../../src/arena/list.rs"]
mod list;
mod purge;
#[path = "../../../src/arena/queue.rs"]
mod queue;

use std::cell::RefCell;

pub(crate) use block::Block;
pub(crate) use clean::{Depth, clean_arenas};
pub(crate) use queue::Queue;

use crate::region::WORK;
use crate::sync::Mutex;
use back::Back;
use class::Class;
use list::{List, Slot, Storage};

/// The blocks that a list holds.
const CAPACITY: usize = 3;

mod class {
    #[derive(Clone, Copy)]
    pub(super) struct Class;

    impl Class {
        pub(super) fn with_lists() -> impl Iterator<Item = Self> {
            [Self].into_iter()
        }

        pub(super) fn kind(self) -> Self {
            self
        }
    }
}

struct Front(List);

impl Front {
    fn list(&self, _: Class) -> &List {
        &self.0
    }
}

pub(crate) struct Arena {
    front: Front,
    remote: Queue,
    back: Mutex<Back>,
    /// The blocks that went back to the kernel. loom does not see this, so it orders nothing.
    purged: &'static RefCell<Vec<Block>>,
}

impl Arena {
    /// An arena that the calling thread owns, with `cached` in its list.
    pub(crate) fn owned(cached: &[Block]) -> &'static Self {
        let (front, purged) = (Front(List::new()), &*Box::leak(Box::default()));
        let arena =
            Box::leak(Box::new(Self { front, remote: Queue::new(), back: Mutex::new(Back::new(purged)), purged }));
        arena.adopt();
        cached.iter().for_each(|&block| arena.free(block));
        arena
    }

    /// For the owner. `None` if the arena has no free block.
    pub(crate) fn alloc(&'static self) -> Option<Block> {
        // SAFETY: the caller is the owner.
        let pop = || unsafe { self.front.0.pop() }.map(Block::at);
        let refill = || {
            let mut back = self.lock();
            self.reopen(&mut back);
            pop().or_else(|| {
                back.fetch_arrivals(self);
                back.unload(self);
                back.fresh.pop()
            })
        };
        pop().or_else(refill).inspect(|block| block.write())
    }

    /// For the owner, whose list is not full.
    pub(crate) fn free(&'static self, block: Block) {
        block.write();
        // SAFETY: the caller is the owner, and gives up the block.
        let push = || unsafe { self.front.0.push(block.start().as_ptr()) };
        if !push() {
            let mut back = self.lock();
            self.reopen(&mut back);
            assert!(push(), "an open list with room refused a block");
        }
    }

    /// For the owner: frees a block past the list, as it does a large one.
    pub(crate) fn free_now(&'static self, block: Block) {
        self.lock().put(block);
    }

    /// For the owner, while its class is sparse.
    pub(crate) fn bar_pops(&'static self) {
        let _back = self.lock();
        self.front.0.bar_pops();
    }

    /// For any other thread.
    pub(crate) fn send(&self, block: Block) {
        block.write();
        if self.remote.push(block.start(), |rest| block.link(rest)) {
            WORK.raise();
        }
    }

    fn reopen(&self, back: &mut Back) {
        let storage = &mut back.shelves.of(Class).storage;
        if storage.slots().is_empty() {
            *storage =
                Storage::new((0..=CAPACITY).map(|_| Slot::new(std::ptr::dangling_mut())).collect::<Vec<_>>().leak());
        }
        if !storage.is_open() {
            // SAFETY: the caller is the owner, and the list keeps what it holds.
            unsafe { self.front.0.open(storage, self.front.0.held(storage), CAPACITY) };
        }
    }

    pub(crate) fn purged(&self) -> Vec<Block> {
        self.purged.borrow().clone()
    }
}
