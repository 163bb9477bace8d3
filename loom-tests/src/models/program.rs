//! What a program and the engine do with arenas, and the checks that every model of an arena ends with.

use std::cell::{Cell, RefCell};
use std::ptr::NonNull;
use std::time::Duration;

use super::model;
use crate::arena::table::{self, VACANT};
use crate::arena::{Arena, ArenaSweep, Class, Seal, expect_live_large};
use crate::heap::{MIN_ALIGN, WORD};
use crate::policy::{Deadline, Depth, SweepRequest};
use crate::region::{self, Pages, ledger};
use crate::registry;
use crate::shadow::cells;
use crate::sync::statics;

/// Whole pages, in a class that has no cold start. Its list holds 14 blocks, then 30 in new storage, then 32.
pub(super) const SMALL: usize = 8 << 10;
/// A tree block, whose list holds 12.
pub(super) const LARGE: usize = 20 << 10;

statics! {
    /// The blocks that the program has. loom does not see this, so it orders nothing.
    static LIVE: RefCell<Vec<Block>> = RefCell::default();
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Block {
    start: NonNull<u8>,
    size: usize,
}

fn slab_class(size: usize) -> Option<Class> {
    Class::of_layout(size, size.min(2 * MIN_ALIGN))
}

fn list_class(size: usize) -> Class {
    slab_class(size).or(Class::cached(size)).unwrap()
}

impl Block {
    /// The program gets a block, and writes to it.
    fn receive(start: Option<NonNull<u8>>, size: usize) -> Self {
        let block = Self { start: start.expect("memory has run out"), size };
        let overlaps = |other: &Self| other.address() < block.address() + size && block.address() < other.end();
        assert!(!LIVE.borrow().iter().any(overlaps), "{block:?} was handed out twice");
        LIVE.borrow_mut().push(block);
        // SAFETY: the block is ours.
        block.use_words(|word| unsafe { word.write(word.addr().get()) });
        block
    }

    /// The program finds what it wrote, and is done with the block.
    fn give_up(self) -> NonNull<u8> {
        LIVE.borrow_mut().retain(|&block| block != self);
        // SAFETY: the block is ours.
        self.use_words(|word| assert_eq!(unsafe { word.read() }, word.addr().get(), "a live block has changed"));
        self.start
    }

    fn use_words(self, mut work: impl FnMut(NonNull<usize>)) {
        for offset in [0, self.size / 2 / WORD * WORD, self.size - WORD] {
            cells::write(self.address() + offset);
            // SAFETY: the word is in the block.
            work(unsafe { self.start.add(offset).cast() });
        }
    }

    fn address(self) -> usize {
        self.start.addr().get()
    }

    fn end(self) -> usize {
        self.address() + self.size
    }

    /// Frees it as a thread that has no arena does.
    pub(super) fn send(self) {
        self.free_past_the_lists(None);
    }

    fn free_past_the_lists(self, mine: Option<&'static Arena>) {
        // SAFETY: the block is given up.
        unsafe { Arena::free_now(region::lookup(self.address()), self.give_up(), mine) };
    }

    /// Reads the records of the page in its middle, which are for the holder of its arena's lock.
    pub(super) fn is_purged(self) -> bool {
        let middle = self.address() + self.size / 2;
        // SAFETY: the address was in a span.
        unsafe { Pages::around(middle..middle + 1) }.dirty_bytes() == 0
    }

    /// Whether its whole span has.
    pub(super) fn has_left_its_arena(self) -> bool {
        region::lookup(self.address()).owner::<Arena>().is_null()
    }
}

/// The thread that owns an arena.
#[derive(Clone, Copy)]
pub(super) struct User(pub(super) &'static Arena);

impl User {
    pub(super) fn start() -> Self {
        Self(registry::claim().unwrap())
    }

    /// A new owner, with this many blocks in their list.
    pub(super) fn with_list(size: usize, count: usize) -> Self {
        let owner = Self::start();
        owner.take_many(size, count).into_iter().for_each(|block| owner.free(block));
        owner
    }

    pub(super) fn exit(self) {
        // SAFETY: each model leaves the front alone from here on.
        unsafe { registry::give_back(self.0) };
    }

    pub(super) fn alloc(self, size: usize) -> Block {
        let class = list_class(size);
        // SAFETY: the caller is the owner, and a tree block in a list is sealed.
        unsafe {
            match self.0.front.list(class.kind()).pop() {
                Some(block) => {
                    if !class.is_small() {
                        Seal::of(block).open();
                    }
                    Block::receive(Some(block), size)
                }
                None if class.is_small() => Block::receive(self.0.refill(class), size),
                None => self.take(size),
            }
        }
    }

    pub(super) fn free(self, block: Block) {
        let (class, block) = (list_class(block.size), block.give_up());
        // SAFETY: the caller is the owner, and the block is given up.
        unsafe {
            if !class.is_small() {
                Seal::of(block).set(expect_live_large(block));
            }
            if !self.0.front.list(class.kind()).push(block.as_ptr()) {
                self.0.overflow(class, block);
            }
        }
    }

    /// Takes a block past the lists. Any thread may take a small one.
    pub(super) fn take(self, size: usize) -> Block {
        // SAFETY: only the owner takes a large one.
        let large = || unsafe { self.0.alloc_large(size, MIN_ALIGN, false) };
        Block::receive(slab_class(size).map_or_else(large, |class| self.0.alloc_one(class)), size)
    }

    pub(super) fn take_many(self, size: usize, count: usize) -> Vec<Block> {
        (0..count).map(|_| self.take(size)).collect()
    }

    pub(super) fn free_now(self, block: Block) {
        block.free_past_the_lists(Some(self.0));
    }
}

pub(super) fn begin(depth: Depth) -> ArenaSweep {
    ArenaSweep::new(SweepRequest::whole(depth))
}

fn advance(sweep: &mut ArenaSweep, mine: Option<User>, clock: fn() -> Duration) -> bool {
    // SAFETY: no model runs two sweeps at a time, goes back to one after a later has begun, or forks during one.
    unsafe { sweep.advance(mine.map(|mine| mine.0), &Deadline::for_one_step(clock)) }
}

/// Goes on to the next place where a sweep can stop. Returns whether it is done.
pub(super) fn step(sweep: &mut ArenaSweep, mine: Option<User>) -> bool {
    statics! {
        static SECONDS: Cell<u64> = Cell::new(0);
    }
    advance(sweep, mine, || Duration::from_secs(SECONDS.replace(SECONDS.get() + 1)))
}

pub(super) fn finish(sweep: &mut ArenaSweep) {
    assert!(advance(sweep, None, || Duration::ZERO));
}

/// One whole sweep, from a thread that has no arena.
pub(super) fn sweep(depth: Depth) {
    finish(&mut begin(depth));
}

/// Runs timed sweeps for as long as the work list asks for them.
pub(super) fn settle() {
    let mut sweeps = (0..10).take_while(|_| ArenaSweep::has_work()).map(|_| sweep(Depth::Idle));
    assert!(sweeps.nth(9).is_none(), "the work list never empties");
}

/// A model after which the heap is consistent, each live block is whole, and all memory can be given back.
pub(super) fn scenario(preemptions: usize, test: impl Fn() + Send + Sync + 'static) {
    model(preemptions, move || {
        test();
        let arenas = || table::all().skip(1);
        let held = arenas().map(|arena| arena.check().unwrap()).sum::<usize>();
        assert_eq!(held, region::TAKEN.get(), "a span was lost");
        assert!(!LIVE.borrow().iter().any(|block| block.is_purged()), "a live page counts as purged");
        LIVE.take().into_iter().for_each(Block::send);
        arenas().filter(|arena| !VACANT.contains(arena.number())).for_each(|arena| User(arena).exit());
        sweep(Depth::All);
        settle();
        assert_eq!((region::TAKEN.get(), ledger::resident()), (0, 0), "a block was lost");
    });
}
