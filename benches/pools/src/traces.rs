//! Seeded sequences of calls, made beforehand so that a timing holds little but the heap.

use std::alloc::Layout;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ops::Range;
use std::ptr::NonNull;

use fastrand::Rng;

use crate::heaps::{BUMPALO, Contender, GENERAL, Heap};

/// The numbers of live blocks that are timed.
pub const LIVE_BLOCKS: [usize; 4] = [100, 1_000, 10_000, 100_000];

const ALIGN: usize = 8;
/// A timed trace has at least this many calls before it repeats: too many for a branch predictor to learn.
const LEAST_CALLS: usize = 400_000;

/// The order of the calls.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    /// Bursts of up to 32 frees of the newest blocks, and as many allocations.
    Stack,
    /// A random block is freed, and another is allocated.
    Random,
    /// Like `Random`, but three times in four the block is resized instead.
    Realloc,
}

impl Order {
    pub const ALL: [Self; 3] = [Self::Stack, Self::Random, Self::Realloc];

    pub fn name(self) -> &'static str {
        match self {
            Self::Stack => "stack",
            Self::Random => "random",
            Self::Realloc => "realloc",
        }
    }

    /// The heaps that can follow this order.
    pub fn contenders(self) -> impl Iterator<Item = Contender> {
        GENERAL.into_iter().chain((self == Self::Stack).then_some(BUMPALO))
    }
}

/// Sizes that are multiples of 8, with each doubling as likely as any other.
#[derive(Clone)]
pub struct Sizes(Range<u32>);

impl Sizes {
    /// 16 to 1,024 bytes.
    pub const SMALL: Self = Self(4..10);
    /// 256 bytes to 16 KiB.
    pub const LARGE: Self = Self(8..14);

    pub fn name(&self) -> String {
        format!("{}-{}", 1 << self.0.start, 1 << self.0.end)
    }

    pub fn mean(&self) -> usize {
        self.0.clone().map(|log| 3 << (log - 1)).sum::<usize>() / self.0.len()
    }

    fn draw(&self, rng: &mut Rng) -> u32 {
        let least = 1 << rng.u32(self.0.clone());
        rng.u32(least..2 * least) & !(ALIGN as u32 - 1)
    }
}

/// Gives the block in `slot` this `size`, where 0 is no block.
#[derive(Clone, Copy)]
struct Call {
    slot: u32,
    size: u32,
}

/// Calls that run once, and then calls that may repeat.
pub struct Trace {
    slots: usize,
    setup: Vec<Call>,
    cycle: Vec<Call>,
}

struct Author {
    order: Order,
    sizes: Sizes,
    rng: Rng,
    live: u32,
}

impl Author {
    fn alloc(&mut self, slot: u32) -> Call {
        Call { slot, size: self.sizes.draw(&mut self.rng) }
    }

    fn add_block(&mut self, calls: &mut Vec<Call>) {
        calls.push(self.alloc(self.live));
        self.live += 1;
    }

    /// Adds calls that leave as many blocks live as before.
    fn churn(&mut self, calls: &mut Vec<Call>) {
        let slots = match self.order {
            Order::Stack => self.live.saturating_sub(self.rng.u32(1..=32))..self.live,
            Order::Random | Order::Realloc => {
                let slot = self.rng.u32(..self.live);
                slot..slot + 1
            }
        };
        if self.order != Order::Realloc || self.rng.u32(..4) == 0 {
            calls.extend(slots.clone().rev().map(|slot| Call { slot, size: 0 }));
        }
        calls.extend(slots.map(|slot| self.alloc(slot)));
    }
}

impl Trace {
    /// Keeps `live` blocks. The setup ages the heap by two calls for each.
    pub fn steady(order: Order, sizes: Sizes, live: usize) -> Self {
        let mut author = Author { order, sizes, rng: Rng::with_seed(1), live: 0 };
        let (mut setup, mut cycle) = (Vec::new(), Vec::new());
        (0..live).for_each(|_| author.add_block(&mut setup));
        while setup.len() < 3 * live {
            author.churn(&mut setup);
        }
        while cycle.len() < LEAST_CALLS.max(8 * live) {
            author.churn(&mut cycle);
        }
        Self { slots: live, setup, cycle }
    }

    /// Adds one block after every four rounds of churn, up to `most`.
    pub fn rising(order: Order, sizes: Sizes, most: usize, seed: u64) -> Self {
        let mut author = Author { order, sizes, rng: Rng::with_seed(seed), live: 0 };
        let mut setup = Vec::new();
        for _ in 0..most {
            author.add_block(&mut setup);
            (0..4).for_each(|_| author.churn(&mut setup));
        }
        Self { slots: most, setup, cycle: Vec::new() }
    }
}

/// A trace on some heap.
pub trait Run {
    /// Makes the calls of the setup. If one fails, the error is the bytes that were live.
    fn set_up(&mut self) -> Result<(), usize>;

    /// Makes the next `calls` of the cycle. Panics if one fails.
    fn advance(&mut self, calls: u64);
}

pub(crate) struct Replay<'a, H> {
    trace: &'a Trace,
    position: usize,
    blocks: Vec<(NonNull<u8>, usize)>,
    heap: ManuallyDrop<H>,
    buffer: *mut [MaybeUninit<u8>],
}

impl<'a, H: Heap> Replay<'a, H> {
    /// The heap's own struct counts against `budget`, since some keep their index there and some in the buffer.
    pub(crate) fn new(trace: &'a Trace, budget: usize) -> Self {
        let buffer = Box::into_raw(Box::new_uninit_slice(budget - size_of::<H>()));
        // SAFETY: the buffer is freed only after the heap is dropped.
        let heap = ManuallyDrop::new(unsafe { H::over(&mut *buffer) });
        Self { trace, position: 0, blocks: vec![(NonNull::dangling(), 0); trace.slots], heap, buffer }
    }

    #[inline(always)]
    fn make(&mut self, call: Call) -> Option<()> {
        let slot = &mut self.blocks[call.slot as usize];
        let ((block, old), new) = (*slot, call.size as usize);
        // SAFETY: the sizes are small, and a slot holds a live block of its size unless that is 0.
        unsafe {
            let layout = |size| Layout::from_size_align_unchecked(size, ALIGN);
            if new == 0 {
                self.heap.free(block, layout(old));
                slot.1 = 0;
                return Some(());
            }
            let block = match old {
                0 => self.heap.alloc(layout(new))?,
                _ => self.heap.realloc(block, layout(old), layout(new))?,
            };
            block.write_volatile(1);
            *slot = (block, new);
        }
        Some(())
    }
}

impl<H: Heap> Run for Replay<'_, H> {
    fn set_up(&mut self) -> Result<(), usize> {
        let outcome = self.trace.setup.iter().try_for_each(|&call| self.make(call));
        outcome.ok_or_else(|| self.blocks.iter().map(|&(_, size)| size).sum())
    }

    fn advance(&mut self, calls: u64) {
        let mut left = calls as usize;
        while left > 0 {
            let cycle = &self.trace.cycle;
            let batch = &cycle[self.position..cycle.len().min(self.position + left)];
            for &call in batch {
                self.make(call).expect("the heap is full");
            }
            left -= batch.len();
            self.position = (self.position + batch.len()) % cycle.len();
        }
    }
}

impl<H> Drop for Replay<'_, H> {
    fn drop(&mut self) {
        // SAFETY: neither is used again, and the buffer came from a `Box`.
        unsafe {
            ManuallyDrop::drop(&mut self.heap);
            drop(Box::from_raw(self.buffer));
        }
    }
}

/// Sets a steady trace up, with so much room that no heap fails.
pub fn start_steady<'a>(contender: &Contender, trace: &'a Trace, sizes: &Sizes) -> Box<dyn Run + 'a> {
    let mut run = (contender.start)(trace, (4 * trace.slots + 1000) * sizes.mean());
    run.set_up().expect("the heap is full");
    run
}
