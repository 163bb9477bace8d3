//! A pool behind a lock.

use core::alloc::Layout;
use core::fmt;
use core::ptr::NonNull;

use allocator_api2::alloc::Allocator;
use parking_lot::Mutex;

use super::allocator::Allocated;
use super::{AvlBestFit, BlockInfo, Corruption, Policy, Pool};

/// A [`Pool`] that threads can share. Each call takes a `parking_lot` lock.
///
/// Use it, too, for a block that lives across an `.await` in a task that must be `Send`. Its lock may
/// allocate, so it cannot serve a global allocator.
///
/// ```
/// use allocator_api2::boxed::Box;
/// use avalloc::pool::{Pool, SharedPool};
///
/// let tenant = SharedPool::new(Pool::with_capacity(1 << 20)?);
/// let answer = std::thread::scope(|scope| scope.spawn(|| Box::new_in(42, &tenant)).join().unwrap());
/// assert_eq!(*answer, 42);
/// drop(answer);
/// assert_eq!(tenant.used_bytes(), 0);
/// # Ok::<(), avalloc::pool::CreateError>(())
/// ```
pub struct SharedPool<'buffer, P: Policy = AvlBestFit> {
    pool: Mutex<Pool<'buffer, P>>,
}

impl<'buffer, P: Policy> SharedPool<'buffer, P> {
    /// Puts `pool` behind a lock.
    pub fn new(pool: Pool<'buffer, P>) -> Self {
        Self { pool: Mutex::new(pool) }
    }

    /// Takes the pool out again.
    pub fn into_inner(self) -> Pool<'buffer, P> {
        self.pool.into_inner()
    }

    /// See [`Pool::reset`].
    pub fn reset(&mut self) {
        self.pool.get_mut().reset();
    }

    /// See [`Pool::capacity`].
    pub fn capacity(&self) -> usize {
        self.pool.lock().capacity()
    }

    /// See [`Pool::used_bytes`].
    pub fn used_bytes(&self) -> usize {
        self.pool.lock().used_bytes()
    }

    /// See [`Pool::free_bytes`].
    pub fn free_bytes(&self) -> usize {
        self.pool.lock().free_bytes()
    }

    /// See [`Pool::largest_free_block`].
    pub fn largest_free_block(&self) -> usize {
        self.pool.lock().largest_free_block()
    }

    /// What [`Pool::blocks`] lists at one moment. The vector is the global allocator's.
    pub fn blocks(&self) -> Vec<BlockInfo> {
        self.pool.lock().blocks().collect()
    }

    /// See [`Pool::check`].
    ///
    /// # Errors
    /// The first broken invariant.
    pub fn check(&self) -> Result<(), Corruption> {
        self.pool.lock().check()
    }
}

impl<P: Policy> fmt::Debug for SharedPool<'_, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The formatter may write into this very pool, so the lock is not held meanwhile.
        let (capacity, used_bytes) = (self.capacity(), self.used_bytes());
        f.debug_struct("SharedPool").field("capacity", &capacity).field("used_bytes", &used_bytes).finish()
    }
}

// SAFETY: as for `&Pool`, to which every method passes its caller's promises, under the lock.
unsafe impl<P: Policy> Allocator for &SharedPool<'_, P> {
    #[inline]
    fn allocate(&self, layout: Layout) -> Allocated {
        (&*self.pool.lock()).allocate(layout)
    }

    #[inline]
    unsafe fn deallocate(&self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the caller's contract is the pool's.
        unsafe { (&*self.pool.lock()).deallocate(block, layout) }
    }

    #[inline]
    unsafe fn grow(&self, block: NonNull<u8>, old: Layout, new: Layout) -> Allocated {
        // SAFETY: the caller's contract is the pool's.
        unsafe { (&*self.pool.lock()).grow(block, old, new) }
    }

    #[inline]
    unsafe fn grow_zeroed(&self, block: NonNull<u8>, old: Layout, new: Layout) -> Allocated {
        // SAFETY: the caller's contract is the pool's.
        unsafe { (&*self.pool.lock()).grow_zeroed(block, old, new) }
    }

    #[inline]
    unsafe fn shrink(&self, block: NonNull<u8>, old: Layout, new: Layout) -> Allocated {
        // SAFETY: the caller's contract is the pool's.
        unsafe { (&*self.pool.lock()).shrink(block, old, new) }
    }
}
