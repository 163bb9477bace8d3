//! Where the profiler and budgets see the program's blocks. `no_sampling.rs` stands in without their features.
//!
//! While both are off, each fast path uses one word in its front. Otherwise an allocation also counts its bytes
//! down, and a free looks at a cell or two of a filter. No lock is held in any call here.

use core::alloc::Layout;
use core::ptr::NonNull;

use super::block::Found;
use super::{last_thread, limits, serve};
use crate::arena::Front;
use crate::reclaim::Caller;
use crate::sampling::switch::{self, is_on};
use crate::sampling::{self, Change, Sample, Sampler, live, moves};
use crate::thread::{self, sampler};

/// Has the compiler lay the caller's branch out of line, so that sampling costs no jump while it is off.
#[cold]
#[inline(always)]
fn seldom() {}

/// Whether this thread's requests may be samples.
#[inline(always)]
pub(super) fn is_watching() -> bool {
    thread::front().sampler.filter().is_some()
}

/// Takes a block that is never a sample, for a budget's account.
#[cfg(feature = "budget")]
pub(crate) fn alloc_unseen(layout: Layout) -> Option<NonNull<u8>> {
    if last_thread::is_alone() {
        return last_thread::alloc(layout.size(), layout.align());
    }
    serve::alloc(layout.size(), layout.align(), super::Contents::Any)
}

/// # Safety
/// The caller gives up the block, which `alloc_unseen` made with this layout.
pub(crate) unsafe fn free_unseen(block: NonNull<u8>, layout: Layout) {
    if !last_thread::is_alone() {
        // SAFETY: the block is given up. Whoever frees an account's last sample may be libc.
        unsafe { serve::free(Found::with_layout(block, layout.size(), layout.align()), Caller::MaybeLibc) }
    }
}

/// Counts bytes that were handed out. If this returns true, [`note_point`] must follow.
///
/// # Safety
/// The caller owns the front.
#[inline(always)]
pub(super) unsafe fn reaches_point(front: &Front, bytes: usize) -> bool {
    // Budgets alone have one count, which costs less than the test whether it is needed.
    if !cfg!(feature = "profile") {
        return front.sampler.reaches_point(bytes, bytes);
    }
    front.sampler.filter().is_some() && {
        seldom();
        front.sampler.reaches_point(bytes, bytes)
    }
}

/// A new block has reached a point.
#[inline(always)]
pub(super) fn note_point(block: NonNull<u8>, size: usize) {
    record(sampler(), Change::new(block.addr().get(), 0, size), None);
}

/// Counts a block that is new or has grown, and records it if it reaches a point or was a sample `before`.
#[inline(always)]
fn count(change: Change, before: Option<Sample>) {
    let sampler = (change.added() > 0 && is_watching()).then(sampler).flatten();
    let is_at_point = sampler.is_some_and(|sampler| sampler.reaches_point(change.size, change.added()));
    if is_at_point || before.is_some() || change.ticket.is_some() {
        record(sampler, change, before);
    }
}

#[cold]
#[inline(never)]
fn record(sampler: Option<&Sampler>, change: Change, before: Option<Sample>) {
    let looks = sampling::record(sampler, change, before, free_unseen);
    if let Some(sampler) = sampler.filter(|_| looks.for_profile || looks.for_budgets.is_some()) {
        limits::look(sampler, looks, change.added());
    }
}

/// Runs a request for `added` more bytes of the heap, and again if it fails and a budget makes room.
#[inline(always)]
pub(super) fn with_retries<T>(added: usize, request: impl Fn() -> Option<T>) -> Option<T> {
    request().or_else(|| limits::after_refusal(sampler().filter(|_| is_on())?, added, request))
}

/// A slow path has handed out a block.
#[inline(always)]
pub(super) fn note_alloc(block: NonNull<u8>, size: usize) {
    count(Change::new(block.addr().get(), 0, size), None);
}

/// A block that was no sample has been resized, and is returned. `front` is this thread's.
#[inline(always)]
pub(super) fn note_growth(front: &Front, block: NonNull<u8>, size: usize, new_size: usize) -> NonNull<u8> {
    #[cold]
    #[inline(never)]
    extern "C" fn at_point(block: NonNull<u8>, size: usize, new_size: usize) {
        record(sampler(), Change::new(block.addr().get(), size, new_size), None);
    }

    if new_size > size && !front.is_stand_in && front.sampler.reaches_point(new_size, new_size - size) {
        at_point(block, size, new_size);
    }
    block
}

/// Whether a block that is about to be freed or moved must take a slow path, to be seen here.
#[inline(always)]
pub(super) fn may_be_near_sample(front: &Front, block: *const u8) -> bool {
    let Some(filter) = front.sampler.filter() else { return false };
    seldom();
    filter.may_be_a_sample(block.addr())
}

#[inline(always)]
fn may_be_sample(block: NonNull<u8>) -> bool {
    switch::filter().is_some_and(|filter| filter.may_be_a_sample(block.addr().get()))
}

/// A slow path is about to free a block.
#[inline(always)]
pub(super) fn note_free(block: NonNull<u8>) {
    if may_be_sample(block) {
        end(block);
    }
}

#[cold]
#[inline(never)]
fn end(block: NonNull<u8>) {
    if let Some(sample) = live::lift(block.addr().get()) {
        sample.end(free_unseen);
    }
}

/// Runs `resize` on a block of `size` bytes, which is to have `wanted`.
#[inline(always)]
pub(super) fn follow(
    block: NonNull<u8>,
    size: usize,
    wanted: usize,
    resize: impl Fn() -> Option<NonNull<u8>>,
    size_of: impl FnOnce(NonNull<u8>) -> usize,
) -> Option<NonNull<u8>> {
    // First: once the block has moved, another thread may get its address.
    let before = may_be_sample(block).then(|| live::lift(block.addr().get())).flatten();
    let resized = with_retries(wanted.saturating_sub(size), resize);
    if is_on() || before.is_some() {
        let (block, new_size) = resized.map_or((block, size), |block| (block, size_of(block)));
        match before {
            Some(sample) if sample.is_ticket() => note_arrival(block, new_size),
            before => count(Change::new(block.addr().get(), size, new_size), before),
        }
    }
    resized
}

/// C's block has been copied to `new`, and is about to be freed.
pub(super) fn note_relocation(block: NonNull<u8>, new: NonNull<u8>) {
    if let Some(sample) = live::lift(block.addr().get()) {
        live::keep(new.addr().get(), sample, free_unseen);
    }
}

/// While this lives, blocks that arrive take over the samples of those that depart.
pub(super) struct Moves(Option<moves::Outer>);

impl Moves {
    pub(super) fn begin() -> Self {
        Self(is_on().then(crate::lifecycle::arena).flatten().map(|mine| mine.front.sampler.begin_moves()))
    }
}

impl Drop for Moves {
    fn drop(&mut self) {
        if let Some((outer, sampler)) = self.0.take().zip(sampler()) {
            sampler.end_moves(outer, free_unseen, |change| count(change, None));
        }
    }
}

/// A thread that is moving blocks has a new one.
pub(super) fn note_arrival(block: NonNull<u8>, size: usize) {
    if is_on() && !sampler().is_some_and(|sampler| sampler.note_arrival(block.addr().get(), size, free_unseen)) {
        note_alloc(block, size);
    }
}

/// A thread that is moving blocks is about to free one.
pub(super) fn note_departure(block: NonNull<u8>, size: usize) {
    match sampler() {
        Some(sampler) => sampler.note_departure(block.addr().get(), size, free_unseen),
        None => note_free(block),
    }
}
