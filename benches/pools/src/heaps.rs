//! One interface over the heaps. None takes a lock.

use std::alloc::Layout;
use std::mem::MaybeUninit;
use std::ptr::NonNull;

use allocator_api2::alloc::Allocator;
use avalloc::Pool;
use avalloc::pool::{AvlBestFit, FirstFit, Policy, RedBlackBestFit};
use bumpalo::Bump;

use crate::traces::{Replay, Run, Trace};

/// A heap under test.
pub trait Heap {
    /// # Safety
    /// `buffer` is the heap's for as long as that lives.
    unsafe fn over(buffer: &'static mut [MaybeUninit<u8>]) -> Self;

    /// # Safety
    /// `layout` is not empty.
    unsafe fn alloc(&mut self, layout: Layout) -> Option<NonNull<u8>>;

    /// # Safety
    /// `block` is live, and has `layout`.
    unsafe fn free(&mut self, block: NonNull<u8>, layout: Layout);

    /// # Safety
    /// As for `free`. `new` is not empty, and has the same alignment.
    #[inline]
    unsafe fn realloc(&mut self, block: NonNull<u8>, old: Layout, new: Layout) -> Option<NonNull<u8>> {
        // SAFETY: the caller's promise.
        unsafe { move_block(self, block, old, new) }
    }
}

/// # Safety
/// As for `Heap::realloc`.
#[inline]
unsafe fn move_block<H: Heap + ?Sized>(
    heap: &mut H,
    block: NonNull<u8>,
    old: Layout,
    new: Layout,
) -> Option<NonNull<u8>> {
    // SAFETY: the caller's promise.
    unsafe {
        let moved = heap.alloc(new)?;
        moved.copy_from_nonoverlapping(block, old.size().min(new.size()));
        heap.free(block, old);
        Some(moved)
    }
}

impl<P: Policy + Default> Heap for Pool<'static, P> {
    unsafe fn over(buffer: &'static mut [MaybeUninit<u8>]) -> Self {
        Pool::with_policy(buffer, P::default()).unwrap()
    }

    #[inline]
    unsafe fn alloc(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        (&*self).allocate(layout).ok().map(NonNull::cast)
    }

    #[inline]
    unsafe fn free(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { (&*self).deallocate(block, layout) }
    }

    #[inline]
    unsafe fn realloc(&mut self, block: NonNull<u8>, old: Layout, new: Layout) -> Option<NonNull<u8>> {
        let pool = &*self;
        // SAFETY: the caller's promise.
        let resized =
            unsafe { if new.size() < old.size() { pool.shrink(block, old, new) } else { pool.grow(block, old, new) } };
        resized.ok().map(NonNull::cast)
    }
}

type Talc = talc::base::Talc<talc::source::Manual, talc::DefaultBinning>;

impl Heap for Talc {
    unsafe fn over(buffer: &'static mut [MaybeUninit<u8>]) -> Self {
        let mut talc = Self::new(talc::source::Manual);
        // SAFETY: the caller's promise.
        unsafe { talc.claim(buffer.as_mut_ptr().cast(), buffer.len()) }.unwrap();
        talc
    }

    #[inline]
    unsafe fn alloc(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        // SAFETY: the caller's promise.
        unsafe { self.allocate(layout) }
    }

    #[inline]
    unsafe fn free(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { self.deallocate(block.as_ptr(), layout) }
    }

    #[inline]
    unsafe fn realloc(&mut self, block: NonNull<u8>, old: Layout, new: Layout) -> Option<NonNull<u8>> {
        // SAFETY: the caller's promise.
        unsafe {
            if self.try_realloc_in_place(block.as_ptr(), old, new.size()) {
                return Some(block);
            }
            move_block(self, block, old, new)
        }
    }
}

/// 16 steps in each doubling, like the pool's trees, up to 512 MiB.
type Rlsf = rlsf::Tlsf<'static, u32, u16, 24, 16>;

impl Heap for Rlsf {
    unsafe fn over(buffer: &'static mut [MaybeUninit<u8>]) -> Self {
        let mut tlsf = Self::new();
        tlsf.insert_free_block(buffer);
        tlsf
    }

    #[inline]
    unsafe fn alloc(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        self.allocate(layout)
    }

    #[inline]
    unsafe fn free(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { self.deallocate(block, layout.align()) }
    }

    #[inline]
    unsafe fn realloc(&mut self, block: NonNull<u8>, _old: Layout, new: Layout) -> Option<NonNull<u8>> {
        // SAFETY: the caller's promise.
        unsafe { self.reallocate(block, new) }
    }
}

impl Heap for linked_list_allocator::Heap {
    unsafe fn over(buffer: &'static mut [MaybeUninit<u8>]) -> Self {
        Self::from_slice(buffer)
    }

    #[inline]
    unsafe fn alloc(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        self.allocate_first_fit(layout).ok()
    }

    #[inline]
    unsafe fn free(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { self.deallocate(block, layout) }
    }
}

/// It cannot borrow a buffer, and gives back only its newest block.
impl Heap for Bump {
    unsafe fn over(buffer: &'static mut [MaybeUninit<u8>]) -> Self {
        Self::with_capacity(buffer.len())
    }

    #[inline]
    unsafe fn alloc(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        self.try_alloc_layout(layout).ok()
    }

    /// Its blocks have no padding only if their sizes are multiples of their alignment, as in the traces.
    #[inline]
    unsafe fn free(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { (&*self).deallocate(block, layout) }
    }
}

/// A heap by name.
pub struct Contender {
    pub name: &'static str,
    /// Sets a trace up in a budget of so many bytes.
    pub start: fn(&Trace, usize) -> Box<dyn Run + '_>,
}

const fn contender<H: Heap + 'static>(name: &'static str) -> Contender {
    Contender { name, start: |trace, budget| Box::new(Replay::<H>::new(trace, budget)) }
}

/// The heaps that can free in any order.
pub const GENERAL: [Contender; 6] = [
    contender::<Pool<'static, AvlBestFit>>("AvlBestFit"),
    contender::<Pool<'static, RedBlackBestFit>>("RedBlackBestFit"),
    contender::<Pool<'static, FirstFit>>("FirstFit"),
    contender::<Talc>("talc"),
    contender::<Rlsf>("rlsf"),
    contender::<linked_list_allocator::Heap>("linked_list_allocator"),
];

/// For stack order alone.
pub const BUMPALO: Contender = contender::<Bump>("bumpalo");
