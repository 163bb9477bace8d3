//! What the arena's lock guards, with the fields and methods that the shipped cleaning uses.

use std::cell::RefCell;
use std::ptr::{self, NonNull};

use super::class::Class;
use super::clean::Need;
use super::list::{Slot, Storage};
use super::{Arena, Block};

pub(super) struct Shelf {
    pub(super) storage: Storage,
    pub(super) should_shrink: bool,
    pub(super) sent_home: u8,
}

pub(super) struct Shelves(Shelf);

impl Shelves {
    pub(super) fn of(&mut self, _: Class) -> &mut Shelf {
        &mut self.0
    }

    /// Overwrites the slots, as the next user of their memory would.
    pub(super) unsafe fn release(&mut self) {
        let storage = std::mem::replace(&mut self.0.storage, Storage::NONE);
        storage.slots().iter().for_each(|slot| slot.set(ptr::dangling_mut()));
    }
}

pub(super) struct Back {
    pub(super) shelves: Shelves,
    pub(super) arrivals: Option<Block>,
    pub(super) owned: bool,
    pub(super) need: Need,
    pub(super) active: bool,
    /// A free block moves through these three, one step for each sweep.
    pub(super) fresh: Vec<Block>,
    pub(super) idle: Vec<Block>,
    pub(super) purged: &'static RefCell<Vec<Block>>,
}

impl Back {
    pub(super) fn new(purged: &'static RefCell<Vec<Block>>) -> Self {
        Self {
            shelves: Shelves(Shelf { storage: Storage::NONE, should_shrink: false, sent_home: 0 }),
            arrivals: None,
            owned: false,
            need: Need::None,
            active: false,
            fresh: Vec::new(),
            idle: Vec::new(),
            purged,
        }
    }

    pub(super) fn put(&mut self, block: Block) {
        block.write();
        self.fresh.push(block);
    }

    pub(super) unsafe fn flush(&mut self, _: &Arena, _: Class, blocks: &[Slot]) {
        blocks.iter().for_each(|slot| self.put(Block::at(NonNull::new(slot.get()).unwrap())));
    }

    pub(super) fn fetch_arrivals(&mut self, arena: &Arena) {
        self.arrivals = self.arrivals.or_else(|| arena.remote.take_all().map(Block::at));
    }

    /// One step is one block.
    pub(super) fn unload(&mut self, _: &Arena) {
        if let Some(block) = self.arrivals {
            self.arrivals = block.next();
            self.put(block);
        }
    }

    pub(super) fn release_spares(&mut self) {}
}
